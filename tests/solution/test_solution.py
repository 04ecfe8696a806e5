import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import covnum as cn
from tests.solution.problems import STEPS, cart


@pytest.fixture(scope="module")
def solution():
    return cn.solve(cart())


def test_control_is_the_stated_policy_for_one_state_and_for_a_batch(solution):
    batch = np.array([[1.0, 2], [3, -1], [0, 0]])
    wanted = [solution.feedforward[4] - solution.gains[4] @ (x - solution.means[4]) for x in batch]
    assert_allclose(solution.control(4, batch), wanted, strict=True)
    assert_allclose(solution.control(np.int64(4), [1, 2]), wanted[0], strict=True)


@pytest.mark.parametrize(
    ("k", "x", "cause"),
    [
        (-1, [0, 0], "k must be from 0 to 11"),
        (STEPS, [0, 0], "k must be from 0 to 11"),
        (1.5, [0, 0], "k must be an integer"),
        (0, 1.0, r"shape \(2,\)"),
        (0, [[1], [2], [3]], r"shape \(2,\)"),
        (0, [0, np.nan], "finite"),
        (0, [0, 1j], "complex"),
    ],
)
def test_control_refuses_a_wrong_step_or_state(solution, k, x, cause):
    with pytest.raises(cn.ProblemError, match=cause):
        solution.control(k, x)


def test_the_step_costs_sum_to_the_cost(solution):
    assert solution.step_costs.sum() == pytest.approx(solution.cost, rel=1e-12)


def test_a_solution_is_an_immutable_value_also_after_pickling(solution):
    copy = pickle.loads(pickle.dumps(solution))
    assert copy == solution != replace(solution, gains=2 * solution.gains)
    for each in (solution, copy):
        with pytest.raises(ValueError, match="read-only"):
            each.gains[0] = 0


def test_a_column_in_gives_a_column_out():
    system = cn.System(np.eye(2), np.eye(2), steps=3)
    spread = cn.Gaussian([1, 2], np.eye(2))
    solution = cn.solve(cn.Problem(system, spread, cn.Gaussian(0, np.eye(2) / 4)))
    column = solution.control(0, [3, -1])[:, None]
    assert_allclose(solution.control(0, [[3], [-1]]), column, strict=True)
    assert_allclose(solution.controller()([[3], [-1]]), column, strict=True)


def test_what_a_method_keeps_for_a_warm_start_is_no_part_of_the_value(solution):
    kept = replace(solution, _restart=lambda: None)
    assert kept == solution
    assert pickle.loads(pickle.dumps(kept))._restart is None


def test_a_large_problem_reports_progress_before_any_work():
    def stop(line):
        raise InterruptedError(line)

    problem = cn.Problem(cn.System(1, 1, steps=10**6), cn.Gaussian(0, 4), cn.Gaussian(0, 1))
    with pytest.raises(InterruptedError, match="solving: 1000000 steps"):
        cn.solve(problem, progress=stop)


@pytest.mark.parametrize("limits", [(), cn.InputBall(0.5, 0.1)])
def test_a_solution_with_a_free_end_serves_as_a_warm_start(limits):
    system = cn.System(1, 1, 0.1, steps=3)
    problem = cn.Problem(system, cn.Gaussian(2, 0.01), None, QF=10, sensor=cn.Sensor(1, 0.01))
    cold = cn.solve(problem := replace(problem, chance=limits))
    assert cn.solve(problem, warm_start=cold).cost == pytest.approx(cold.cost, rel=1e-5)
    assert "multiplier" not in str(cold)
