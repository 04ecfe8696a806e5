"""One risk for the whole run, shared among limits and steps."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import log_ndtr

import covnum as cn
from tests.limits.plain import check, quantile
from tests.limits.problems import POSITION, SMALL, VELOCITY, cart, crossing


def with_risks(problem, risks):
    chance = [replace(limit, risk=risk) for limit, risk in zip(problem.chance, risks, strict=True)]
    return replace(problem, chance=chance, joint_risk=None)


def evenly(problem):
    share = problem.joint_risk / sum(len(limit.at) for limit in problem.chance)
    return with_risks(problem, [share] * len(problem.chance))


def trip(*chance, joint_risk=0.01):
    start, target = cn.Gaussian([0, 0], SMALL), cn.AtMost([3, 0], SMALL)
    return cn.Problem(cart(), start, target, chance=chance, joint_risk=joint_risk)


def test_two_steps_get_the_split_that_a_direct_search_finds():
    problem = trip(cn.StateChance([1, 0], 0.5, at=3), cn.StateChance([0, 1], 1.1, at=7))
    direct = minimize_scalar(
        lambda risk: cn.solve(with_risks(problem, [risk, 0.01 - risk]), tol=1e-8).cost,
        bounds=(1e-5, 0.00999),
        options={"xatol": 1e-5},
    )
    solution = cn.solve(problem)
    assert solution.cost == pytest.approx(direct.fun, rel=1e-5)
    assert solution.risks[0] == pytest.approx([direct.x], rel=0.05)
    assert solution.certificate.lower_bound <= direct.fun


def test_many_steps_get_the_cost_that_a_direct_search_over_policies_finds():
    steps, noise, weight = 8, 0.1, 2.0

    # The search is over the means, not the inputs. Each input moves every later mean, which
    # scales the search so badly that rounding decides whether it ends.
    def outcome(policy):
        mean, spread, cost, log_risk = 3.0, 0.3, 0.0, -np.inf
        for next_mean, gain in policy.reshape(steps, 2):
            cost += mean**2 + spread**2 + (next_mean - mean) ** 2 + (gain * spread) ** 2
            mean, spread = next_mean, np.hypot((1 - gain) * spread, noise)
            log_risk = np.logaddexp(log_risk, log_ndtr((0.5 - mean) / spread))
        return cost + weight * (mean**2 + spread**2), np.log(0.02) - log_risk

    direct = minimize(
        lambda policy: outcome(policy)[0],
        np.full(2 * steps, 0.8),
        jac="3-point",
        constraints={"type": "ineq", "fun": lambda policy: outcome(policy)[1]},
        tol=1e-9,
        options={"maxiter": 1000},
    )
    system, floor = cn.System(1, 1, noise, steps=steps), cn.StateChance(-1, -0.5)
    options = {"Q": 1, "QF": weight, "chance": [floor], "joint_risk": 0.02}
    problem = cn.Problem(system, cn.Gaussian(3, 0.3**2), None, **options)
    assert direct.success
    assert cn.solve(problem).cost == pytest.approx(direct.fun, rel=1e-5)
    assert cn.solve(evenly(problem)).cost > 1.001 * direct.fun


def test_the_whole_risk_is_used_and_the_split_is_one_that_the_policy_keeps_to():
    problem = trip(cn.StateChance([0, 1], 1.4), cn.InputChance(1, 2), cn.InputChance(-1, 2))
    solution = cn.solve(problem)
    assert check(problem, solution) == pytest.approx([1, 1, 1], abs=1e-3)
    assert sum(risk.sum() for risk in solution.risks) == pytest.approx(0.01)
    kept = with_risks(problem, [np.maximum(risk, 1e-14) for risk in solution.risks])
    assert cn.solve(kept).cost == pytest.approx(solution.cost, rel=1e-4)
    assert solution.cost < cn.solve(evenly(problem)).cost
    assert 0.005 < solution.simulate(40_000, 0).any_violation < 0.012


def test_a_start_close_to_a_wall_gets_more_than_an_even_share():
    problem = trip(cn.StateChance([-1, 0], 0.1 * quantile(0.004)), cn.StateChance([0, 1], 1.4))
    with pytest.raises(cn.InfeasibleError):
        cn.solve(evenly(problem))
    solution = cn.solve(problem)
    check(problem, solution)
    assert solution.risks[0][0] == pytest.approx(0.004, rel=0.01)


def test_a_slit_that_needs_most_of_the_risk_gets_it():
    half = 0.02 * quantile(0.004)
    slit = [cn.StateChance([side, 0], half + 1.5 * side, at=5) for side in (1, -1)]
    problem = trip(*slit, cn.InputChance(1, 6), cn.StateChance([0, 1], 2.5))
    with pytest.raises(cn.InfeasibleError):
        cn.solve(evenly(problem))
    check(problem, cn.solve(problem))


def test_every_kind_can_share_beside_a_limit_with_its_own_risk():
    problem = crossing(
        cn.StateObstacle([0, 0.2], 1, M=POSITION),
        cn.StateBall(2.6, M=VELOCITY),
        cn.StateCone([0.5, 0, 0, 0], 3, M=POSITION[1]),
        cn.InputBall(2, 0.05),
        steps=12,
        joint_risk=0.02,
    )
    solution = cn.solve(problem)
    assert check(problem, solution) == pytest.approx([1] * 4, abs=1e-3)
    assert solution.risks[3].tolist() == [0.05] * 12


def test_a_risk_that_is_not_needed_leaves_a_proved_optimum():
    solution = cn.solve(trip(cn.StateChance([0, 1], 2.5)))
    assert solution.certificate.optimal
    assert solution.risks[0].sum() == pytest.approx(0.01)


def test_risks_that_cannot_be_avoided_add_up_to_a_proof():
    walls = [cn.StateChance([0, side], 0.1 * quantile(0.006), at=0) for side in (1, -1)]
    with pytest.raises(cn.InfeasibleError, match=r"chance\[0\] at step 0.*chance\[1\].*joint_risk"):
        cn.solve(trip(*walls))


def test_a_limit_that_the_whole_risk_would_not_meet_is_infeasible():
    with pytest.raises(cn.InfeasibleError, match=r"chance\[0\]"):
        cn.solve(trip(cn.StateChance([0, 1], 1.0)))
