import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import covnum as cn
from tests.solution.problems import SENSOR, STEPS, cart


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


def test_the_summary_gives_the_sizes_and_the_cost_in_ascii(solution):
    text = str(solution)
    assert text.startswith("Optimal policy: 12 steps, 2 states, 1 input\n")
    assert f"{solution.cost:.10g}" in text
    assert text.isascii()


def test_the_summary_claims_no_more_than_the_certificate(solution):
    unproved = replace(solution.certificate, optimal=False, margin=None)
    text = str(replace(solution, certificate=unproved))
    assert "not proved optimal" in text
    assert "margin" not in text


def test_the_summary_of_a_large_problem_is_short():
    spread = cn.Gaussian(0, np.eye(20))
    problem = cn.Problem(cn.System(2 * np.eye(20), np.eye(20), steps=2), spread, spread)
    assert len(str(cn.solve(problem))) < 800


def test_without_a_sensor_the_controller_is_the_policy(solution):
    controller = solution.controller()
    for k, x in enumerate(np.random.default_rng(0).standard_normal((STEPS, 2))):
        assert controller.step == k
        assert_allclose(controller(x), solution.control(k, x))
    with pytest.raises(cn.ProblemError, match="make a new one"):
        controller(x)


def test_the_estimate_is_the_conditional_mean_given_all_measurements():
    problem = cart(sensor=SENSOR)
    system, controller = problem.system, cn.solve(problem).controller()
    # The joint distribution of the measurements so far and the state, which comes last.
    mean, cov = problem.initial.mean, problem.initial.cov
    readings = np.random.default_rng(0).standard_normal(STEPS)
    for k in range(STEPS):
        grow = np.insert(np.eye(k + 2), k, np.pad(SENSOR.C[k, 0], (k, 0)), axis=0)
        mean, cov = grow @ mean, grow @ cov @ grow.T
        cov[k, k] += SENSOR.V.item()
        surprise = np.linalg.solve(cov[:-2, :-2], readings[: k + 1] - mean[:-2])
        u = controller(readings[k])
        assert_allclose(controller.estimate, mean[-2:] + cov[-2:, :-2] @ surprise, atol=1e-9)
        move = np.eye(k + 3)
        move[-2:, -2:] = system.A[k]
        mean, cov = move @ mean, move @ cov @ move.T
        mean[-2:] += system.B[k] @ u + system.drift[k]
        cov[-2:, -2:] += system.G[k] @ system.G[k].T


def test_a_refused_measurement_leaves_the_controller_as_it_was():
    solution = cn.solve(cart(sensor=SENSOR))
    disturbed, clean = solution.controller(), solution.controller()
    disturbed([1]), clean([1])
    for wrong, cause in (([1, 2], r"shape \(1,\)"), ([[1], [2]], "keep"), ([np.inf], "finite")):
        with pytest.raises(cn.ProblemError, match=cause):
            disturbed(wrong)
    assert_allclose(disturbed([2]), clean([2]))


def test_measurements_are_never_taken_for_states(solution):
    blind = replace(solution, problem=cart(sensor=cn.Sensor(np.eye(2), 0.01)))
    with pytest.raises(cn.ProblemError, match="no filter_gains"):
        blind.controller()
