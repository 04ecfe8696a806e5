"""No other policy is cheaper, and a refusal means that there is none."""

from dataclasses import replace

import numpy as np
import pytest
from cvxpy import SolverError
from hypothesis import assume, given, reject
from hypothesis import strategies as st

import covnum as cn
from covproofs import reference
from tests.properties import plain
from tests.properties.strategies import (
    TERMINALS,
    covariance,
    every_kind,
    fewer_examples,
    generators,
    planted,
    plants,
)
from tests.sdp import information, solve_sdp

hard_targets = pytest.mark.parametrize("terminal", ["equal", "at_most"])


def cost_tolerance(case):
    return case.tolerance * (case.sizes["mean_cost"] + case.sizes["covariance_cost"])


@every_kind
@given(data=st.data(), rng=generators, size=st.sampled_from([1e-2, 1e-4, 0.1]))
def test_no_other_feasible_policy_is_cheaper(terminal, sensor, data, rng, size):
    case = data.draw(planted(terminal, sensor))
    problem, target = case.problem, case.problem.target
    outcome = plain.spread(problem, case.gains + size * rng.normal(size=case.gains.shape))
    inputs = case.feedforward + size * rng.normal(size=case.feedforward.shape)
    means, mean_cost = plain.travel(problem, inputs)
    mean, rival = problem.D @ means[-1], mean_cost + outcome.cost
    if terminal == "wasserstein":
        distance = np.sum((mean - target.mean) ** 2) + plain.bures(outcome.final, target.cov)
        rival += target.weight * distance
    else:  # A policy is feasible for the target at which it arrives.
        problem = replace(problem, target=replace(target, mean=mean, cov=outcome.final))
    try:
        assert cn.solve(problem).cost <= rival + cost_tolerance(case)
    except cn.ConvergenceError:
        # The one good excuse is that the cheapest policy is not linear, but adds noise.
        with pytest.raises(cn.ConvergenceError, match="on the edge"):
            reference(problem, digits=5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@every_kind
@fewer_examples
@given(data=st.data())
def test_the_semidefinite_program_finds_the_same_optimum(terminal, sensor, data):
    case = data.draw(planted(terminal, sensor).filter(lambda case: case.condition < 1e3))
    solution, target = cn.solve(case.problem), case.problem.target
    try:
        peer = solve_sdp(case.problem)
    except SolverError:
        reject()  # Clarabel gives up now and then, which says nothing about covnum.
    # Clarabel stops at a relative error of 1e-8 in the cost, and so at its root in the policy.
    error = 1e-8 * 100 * case.condition
    size = 1 + case.sizes["mean_cost"] + case.sizes["covariance_cost"]
    if terminal == "wasserstein":  # which the program finds as a difference of terms this large
        size += target.weight * np.trace(target.cov)
    assert abs(solution.cost - peer.cost) <= error * size
    for found, name in (
        (peer.feedforward, "feedforward"),
        (plain.spread(case.problem, peer.gains).covariances, "covariances"),
    ):
        assert np.abs(found - getattr(solution, name)).max() <= error**0.5 * case.sizes[name]


@given(
    st.booleans().flatmap(lambda sensor: planted("equal", sensor)), st.sampled_from([1, 1e-3, 1e3])
)
def test_a_looser_kind_of_target_is_no_dearer(case, weight):
    mean, cov = case.problem.target.mean, case.problem.target.cov
    exact = cn.solve(case.problem).cost + cost_tolerance(case)
    for looser in (cn.AtMost(mean, cov), cn.Wasserstein(mean, cov, weight)):
        assert cn.solve(replace(case.problem, target=looser)).cost <= exact


@hard_targets
@given(data=st.data(), rng=generators, shortfall=st.sampled_from([0.5, 1e-6]))
def test_a_target_below_the_last_noise_is_refused_by_both(terminal, data, rng, shortfall):
    problem = data.draw(planted(terminal, data.draw(st.booleans()))).problem
    floor = problem.D @ information(problem)[1][-1] @ problem.D.T
    assume(floor.any())
    # Shrink the target along v until its variance there is just below the floor's.
    v, cov = rng.normal(size=len(floor)), problem.target.cov
    excess = 1 - (1 - shortfall) * (v @ floor @ v) / (v @ cov @ v)
    lowered = cov - excess * np.outer(cov @ v, cov @ v) / (v @ cov @ v)
    problem = replace(problem, target=replace(problem.target, cov=lowered))
    for solver in (cn.solve, reference):
        with pytest.raises(cn.InfeasibleError) as caught:
            solver(problem)
        error = caught.value
        assert error.reason == "noise"
        assert error.requested == pytest.approx(error.direction @ lowered @ error.direction)
        assert error.requested < error.possible
        assert error.possible <= error.direction @ cov @ error.direction * (1 + 1e-9)


@pytest.mark.parametrize("terminal", TERMINALS)
@fewer_examples
@given(data=st.data(), rng=generators)
def test_a_singular_target_costs_what_the_reference_says(terminal, data, rng):
    regular = plants(features=("time-varying", "D", "Q", "R", "drift"))
    case = data.draw(planted(terminal, problems=regular))
    p = len(case.problem.D)
    cov = covariance(rng, p, data.draw(st.integers(0, p - 1)))
    problem = replace(case.problem, target=replace(case.problem.target, cov=cov))
    exact = reference(problem, digits=12, rounding=1e-13)
    # Rounding leaves eigenvalues of 1e-16 in place of zeros, and the cost feels their roots.
    assert cn.solve(problem).cost == pytest.approx(float(exact.cost), rel=1e-6)
