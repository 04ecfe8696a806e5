from dataclasses import replace

import numpy as np
import pytest

import covnum as cn
from covnum import paper

BASE = cn.Problem(cn.System(1, 1, steps=2), cn.Gaussian(0, 4), cn.Gaussian(0, 1))
ROUND = cn.Gaussian(0, np.eye(2))
OF_PROBLEM = [paper.mean_inputs, paper.noiseless_gains, paper.noiseless_multiplier]
OF_MULTIPLIER = [
    paper.riccati_residual,
    paper.final_covariance,
    paper.is_minimum,
    paper.disturbance_gains,
    paper.PlanController,
    paper.lqg,
]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"Q": 1}, "Q"),
        ({"R": 2}, "R"),
        ({"system": cn.System(1, 1, steps=2, drift=1)}, "drift"),
        ({"target": cn.AtMost(0, 1)}, "AtMost"),
        ({"target": cn.Wasserstein(0, 1, 1)}, "Wasserstein"),
        ({"sensor": cn.Sensor(1, 1)}, "sensor"),
        ({"chance": [cn.InputChance(1, 9, 0.1)]}, "chance"),
        ({"chance": [cn.InputBall(9, 0.1)]}, "chance"),
        ({"target": None}, "free end"),
        ({"QF": 1}, "QF"),
        ({"Q": 1, "cross": 0.5}, "cross"),
        ({"fuel": cn.Fuel(1)}, "fuel"),
        ({"waypoints": cn.Waypoint(1, mean=0)}, "waypoints"),
        ({"system": cn.Plant(lambda x, u: x + u, steps=2, n_inputs=1)}, "Plant"),
    ],
)
def test_every_formula_refuses_what_the_paper_does_not_cover(change, named):
    problem = replace(BASE, **change)
    for formula in OF_PROBLEM + OF_MULTIPLIER:
        with pytest.raises(cn.ProblemError, match=f"do not cover .*{named}"):
            formula(problem, *[1.0] * (formula in OF_MULTIPLIER))


@pytest.mark.parametrize("formula", OF_PROBLEM)
def test_an_uncontrollable_system_is_refused(formula):
    with pytest.raises(cn.ProblemError, match="not controllable"):
        formula(cn.Problem(cn.System(np.eye(2), [1, 1], steps=5), ROUND, ROUND))


@pytest.mark.parametrize("formula", [paper.noiseless_gains, paper.noiseless_multiplier])
def test_the_closed_forms_refuse_noise_and_a_singular_start(formula):
    with pytest.raises(cn.ProblemError, match="G is not zero"):
        formula(replace(BASE, system=cn.System(1, 1, 0.1, steps=2)))
    flat = cn.Gaussian(0, np.outer([0.1, 0.7], [0.1, 0.7]))
    with pytest.raises(cn.ProblemError, match=r"cov0.* singular"):
        formula(cn.Problem(cn.System(np.eye(2), np.eye(2), steps=2), flat, ROUND))


@pytest.mark.parametrize("formula", OF_MULTIPLIER)
@pytest.mark.parametrize(
    ("multiplier", "cause"),
    [(1, "shape"), ([[1, 2], [0, 1]], "symmetric"), ([[np.nan, 0], [0, 1]], "finite")],
)
def test_a_malformed_multiplier_is_refused(formula, multiplier, cause):
    problem = cn.Problem(cn.System(np.eye(2), np.eye(2), steps=2), ROUND, ROUND)
    with pytest.raises(cn.ProblemError, match=f"multiplier.*{cause}"):
        formula(problem, multiplier)


@pytest.mark.parametrize("multiplier", [-0.5, -0.5 + 1e-15])
def test_a_multiplier_on_a_pole_is_refused(multiplier):
    with pytest.raises(cn.ProblemError, match="singular"):
        paper.final_covariance(BASE, multiplier)


def test_a_formula_that_rounding_would_decide_is_refused():
    problem = cn.Problem(cn.System([[1.5, 1], [1, 1]], [1, 0], steps=40), ROUND, ROUND)
    with pytest.raises(cn.ProblemError, match="condition number"):
        paper.mean_inputs(problem)
    with pytest.raises(cn.ProblemError, match="condition number"):
        paper.final_covariance(problem, np.eye(2))


def test_a_problem_is_not_taken_for_a_system():
    with pytest.raises(cn.ProblemError, match="must be a System, not Problem"):
        paper.gramians(BASE)


def test_the_plan_controller_stops_at_the_horizon():
    controller = paper.PlanController(BASE, 0.5)
    controller(1), controller(1)
    with pytest.raises(cn.ProblemError, match="all 2 of its inputs"):
        controller(1)
