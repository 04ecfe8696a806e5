"""Sampled plants, round numbers and weak inputs. Each target is one that LQG reaches."""

from fractions import Fraction

import numpy as np
import pytest

import covnum as cn
from covnum._methods.dual import arithmetic, search
from tests.solver.plants import flexible_arm, heat_rod, planted, spring_chain, stuck_directions

HARD_TARGETS = [cn.Gaussian, cn.AtMost]


def solved_in(problem):
    """Return the solution, and the number of Newton steps that it took."""
    lines = []
    solution = cn.solve(problem, progress=lines.append)
    return solution, sum(line.startswith("Newton") for line in lines)


def assert_optimal(solution, planted_cost):
    if isinstance(solution.problem.target, cn.AtMost):
        assert solution.cost <= planted_cost * (1 + 1e-6)
    else:
        assert solution.cost == pytest.approx(planted_cost, rel=1e-6)


@pytest.mark.parametrize("tiny", [0, 1e-300, 1e-18, 1e-9])
def test_a_tiny_entry_of_b_is_as_good_as_zero(tiny):
    """Only x₀ + x₂ is moved, and its spread must be halved: (1 − 2 K)² = 1/4 for each state."""
    bound = [[1.125, 0, -0.875], [0, 2, 0], [-0.875, 0, 1.125]]
    system = cn.System(np.eye(3), [1, tiny, 1], steps=1)
    solution = cn.solve(cn.Problem(system, cn.Gaussian(0, np.eye(3)), cn.AtMost(0, bound)))
    assert solution.cost == pytest.approx(2 * (1 / 4) ** 2)


@pytest.mark.parametrize("target", HARD_TARGETS)
@pytest.mark.parametrize("plant", [heat_rod, spring_chain, flexible_arm])
def test_a_sampled_plant_is_solved_in_few_steps(plant, target):
    problem, cost = planted(*plant(12), 30, target)
    solution, steps = solved_in(problem)
    assert_optimal(solution, cost)
    assert steps <= 40


@pytest.mark.parametrize("target", HARD_TARGETS)
def test_conjugate_gradients_cope_with_directions_that_are_barely_moved(target):
    problem, cost = planted(*heat_rod(arithmetic.FAST.largest_factorised + 2), 30, target)
    solution, steps = solved_in(problem)
    assert_optimal(solution, cost)
    assert steps <= 40


@pytest.mark.parametrize("steps", [1, 10])
@pytest.mark.parametrize(("A", "B"), list(stuck_directions()))
def test_an_unmoved_direction_may_already_have_the_right_variance(A, B, steps):
    problem, cost = planted(A, B, steps, cn.Gaussian, G=np.eye(2), cov0=1, Q=0, weight=1)
    assert_optimal(cn.solve(problem), cost)


def test_an_axis_that_the_sensor_never_sees_keeps_its_variance():
    system = cn.System(np.eye(2), np.eye(2), 0.1 * np.eye(2), steps=4)
    start, target = cn.Gaussian(0, np.eye(2)), cn.Gaussian(0, np.diag([0.3, 1 + 4 * 0.01]))
    both = cn.solve(cn.Problem(system, start, target, sensor=cn.Sensor([1, 0], 0.04)))
    seen = cn.Problem(
        cn.System(1, 1, 0.1, steps=4),
        cn.Gaussian(0, 1),
        cn.Gaussian(0, 0.3),
        sensor=cn.Sensor(1, 0.04),
    )
    assert both.cost == pytest.approx(cn.solve(seen).cost, rel=1e-8)


@pytest.mark.parametrize("strength", [1e-6, 1e-9, 1e-12])
def test_a_weak_input_moves_the_mean_and_gets_no_feedback(strength):
    end = 1 + strength / 10
    system = cn.System(1, strength, 0.01, steps=40)
    solution = cn.solve(cn.Problem(system, cn.Gaussian(1, 0.01), cn.AtMost(end, 0.02)))
    assert not solution.gains.any()
    assert solution.cost == pytest.approx(((end - 1) / strength) ** 2 / 40, rel=1e-6)


@pytest.mark.parametrize("shift", [3e-14, 1e-13, 1e-9])
def test_a_shift_within_the_tolerance_is_still_paid_for(shift):
    A, steps = 1 - 1e-7, 30
    start, target = cn.Gaussian(1, 0.01), cn.AtMost(A**steps + shift, 0.02)
    solution = cn.solve(cn.Problem(cn.System(A, 1e-8, 0.01, steps=steps), start, target))
    needed = float(Fraction(target.mean[0]) - Fraction(A) ** steps)
    assert solution.cost == pytest.approx((needed / 1e-8) ** 2 / steps, rel=1e-4, abs=0)


def test_a_weak_input_is_not_spent_on_the_rounding_of_the_target():
    A, B = 0.5 * np.eye(3) + 0.1 * np.eye(3, k=1), 1e-14 * np.eye(3)[:, 2:]
    problem, cost = planted(A, B, 5, cn.Gaussian)
    assert_optimal(cn.solve(problem), cost)


def test_a_large_problem_reports_each_stage(monkeypatch):
    monkeypatch.setattr(search, "NOTICEABLE_WORK", 0)
    lines = []
    cn.solve(cn.examples.lti(), progress=lines.append)
    first_step = next(i for i, line in enumerate(lines) if line.startswith("Newton"))
    assert {"steering the mean", "steering the covariance"} <= set(lines[:first_step])
    assert lines[-1] == "checking the policy"
