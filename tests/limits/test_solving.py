"""Policies that meet chance constraints, judged by plain loops and by independent optima."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import covnum as cn
from tests.limits.plain import check, quantile, risk_ratios
from tests.limits.problems import KINDS, SMALL, TWISTS, box, cart, fenced, rescaled

START = cn.Gaussian([0, 0], SMALL)
LIMITS = [*box(1.8, 0.01), cn.StateChance([0, 1], 1.5, 0.01)]
TARGETS = {
    "equal": cn.Gaussian([3, 0], SMALL),
    "at_most": cn.AtMost([3, 0], SMALL),
    "wasserstein": cn.Wasserstein([3, 0], SMALL, 3000),
}
few = settings(max_examples=settings().max_examples // 3)
seeds = st.integers(0, 2**32 - 1)


def dash(kind="at_most", **changes):
    """A cart that must cover 3 m in 3 s, with limits on its thrust and speed that both bind."""
    return replace(cn.Problem(cart(), START, TARGETS[kind], chance=LIMITS), **changes)


@cache
def dashed(kind):
    return cn.solve(dash(kind))


def test_the_fast_solution_is_returned_when_it_meets_the_constraints():
    problem = dash(chance=box(2.02, 0.01))
    solution, free = cn.solve(problem), cn.solve(dash(chance=()))
    assert np.array_equal(solution.gains, free.gains)
    assert solution.certificate.optimal
    assert solution.certificate.margin == free.certificate.margin
    assert not solution.binding
    assert 0 < check(problem, solution).max() < 1


@pytest.mark.parametrize("kind", KINDS)
def test_binding_constraints_use_their_risk_and_the_policy_is_proved_optimal(kind):
    problem, solution = dash(kind), dashed(kind)
    certificate, free = solution.certificate, cn.solve(dash(kind, chance=()))
    assert check(problem, solution)[-1] > 0.999
    thrust = abs(solution.feedforward) + quantile(0.01) * np.sqrt(solution.input_covariances[:, 0])
    assert thrust.max() == pytest.approx(1.8, rel=1e-5)
    assert certificate.risk_ratio <= 1
    assert free.cost < certificate.lower_bound == pytest.approx(solution.cost, rel=1e-6)
    assert certificate.optimal
    assert [limit.limit for limit in solution.binding] == ["chance[0]", "chance[1]", "chance[2]"]
    assert pickle.loads(pickle.dumps(solution)) == solution


def test_each_iteration_is_reported():
    free, limited = [], []
    cn.solve(dash(chance=()), progress=free.append)
    cn.solve(dash(), progress=limited.append)
    assert len(set(limited)) > len(free) + 3


def test_a_loose_tolerance_does_not_loosen_the_risk():
    problem = dash(chance=box(2.0, 0.01))
    assert 1 < risk_ratios(problem, cn.solve(dash(chance=()))).max() < 1.9
    assert cn.solve(problem, tol=0.9).certificate.risk_ratio <= 1


def test_the_miss_can_be_brought_near_rounding():
    assert cn.solve(dash("equal"), tol=1e-11).certificate.miss <= 1e-11


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("twist", [twist for twist in TWISTS if twist not in ("plain", "units")])
def test_every_kind_of_problem_beats_a_policy_known_to_be_feasible(kind, twist):
    problem, known = fenced(0, kind, twist, steps=6)
    solution = cn.solve(problem)
    assert solution.binding
    assert solution.cost <= known
    check(problem, solution)


@few
@given(seeds, st.sampled_from(KINDS), st.sampled_from(["plain", "partial", "sensor", "units"]))
def test_the_cost_lies_between_the_free_optimum_and_any_feasible_policy(seed, kind, twist):
    problem, known = fenced(seed, kind, twist, steps=6)
    solution = cn.solve(problem)
    check(problem, solution)
    free = cn.solve(replace(problem, chance=())).cost
    assert free * (1 - 1e-7) <= solution.cost <= known * (1 + 1e-6)


@few
@given(st.lists(st.floats(-6, 6), min_size=3, max_size=3), st.sampled_from(KINDS))
def test_a_change_of_units_changes_nothing(exponents, kind):
    units, problem = 10 ** np.array(exponents), dash(kind)
    scaled = cn.solve(rescaled(problem, units[:2], units[2:]))
    assert scaled.cost == pytest.approx(dashed(kind).cost, rel=1e-5)


@pytest.mark.parametrize("weight", [None, 30.0])
def test_a_scalar_problem_agrees_with_direct_optimisation(weight):
    A, G, Q, steps, z = 1.1, 0.2, 0.3, 3, quantile(0.05)

    def outcome(policy):
        mean, spread, cost, spare = 2.0, 0.5, 0.0, []
        for u, gain in policy.reshape(steps, 2):
            cost += Q * (mean**2 + spread**2) + u**2 + (gain * spread) ** 2
            spare += [1.35 + u - z * gain * spread, 1.35 + u + z * gain * spread]
            mean, spread = A * mean + u + 0.1, np.hypot((A - gain) * spread, G)
        off = np.array([mean, spread - 0.4])
        return cost + (weight or 0) * off @ off, spare, off

    constraints = [{"type": "ineq", "fun": lambda policy: outcome(policy)[1]}]
    if weight is None:
        constraints.append({"type": "eq", "fun": lambda policy: outcome(policy)[2]})
    guess = np.tile([-0.9, 0.3], steps)
    direct = minimize(lambda policy: outcome(policy)[0], guess, constraints=constraints, tol=1e-12)
    target = cn.Gaussian(0, 0.16) if weight is None else cn.Wasserstein(0, 0.16, weight)
    system = cn.System(A, 1, G, steps=steps, drift=0.1)
    limit = cn.InputChance(-1, 1.35, 0.05)
    solution = cn.solve(cn.Problem(system, cn.Gaussian(2, 0.25), target, Q=Q, chance=[limit]))
    assert direct.success
    assert solution.binding
    assert solution.cost == pytest.approx(direct.fun, rel=1e-5)
    assert solution.gains.ravel() == pytest.approx(direct.x[1::2], abs=1e-2)


@pytest.mark.parametrize("sensor", [None, cn.Sensor([[1, 0]], 1e-4)])
def test_simulated_runs_cross_each_limit_as_often_as_allowed(sensor):
    runs, problem = 40_000, dash(sensor=sensor)
    crossed = cn.solve(problem).simulate(runs, 0).violations.max(axis=0)
    error = 4.5 * np.sqrt(0.01 / runs)
    assert crossed.max() <= 0.01 + error
    assert crossed[[0, 2]] == pytest.approx(0.01, abs=error)


@pytest.mark.parametrize("kind", KINDS)
def test_the_multiplier_is_the_price_of_the_targets_covariance(kind):
    change = 2e-4 * np.array([[1, 0.3], [0.3, 0.5]])
    solution = dashed(kind)
    if kind == "wasserstein":
        # Here it is the slope of the penalty, so (I − Λ/w) carries z to the target.
        transport = np.eye(2) - solution.multiplier / 3000
        assert transport @ solution.covariances[-1] @ transport == pytest.approx(
            SMALL, abs=1e-6 * SMALL.max()
        )
    else:
        targets = [type(TARGETS[kind])([3, 0], SMALL + sign * change) for sign in (-1, 1)]
        narrow, wide = (cn.solve(dash(target=target)).cost for target in targets)
        assert (narrow - wide) / 2 == pytest.approx(np.sum(solution.multiplier * change), rel=0.02)


CERTAIN = np.zeros((2, 2))
UNUSUAL = {
    "nothing is random": dash(
        system=cart(noise=0),
        initial=cn.Gaussian([0, 0], CERTAIN),
        target=cn.AtMost([3, 0], CERTAIN),
    ),
    "a certain path ends on its bound": cn.Problem(
        cart(noise=0),
        cn.Gaussian([3, 0], CERTAIN),
        cn.Gaussian([0, 0], CERTAIN),
        Q=np.diag([30, 0]),
        chance=[cn.StateChance([-1, 0], 0, 0.01)],
    ),
    "the free policy costs nothing": dash(
        target=cn.AtMost([0, 0], 9 * np.eye(2)), chance=[cn.StateChance([-1, 0], -1, 0.01, at=5)]
    ),
    "only the mean is limited": dash(chance=box(1.5, 0.5)),
    "the risk is tiny": dash(chance=[cn.StateChance([0, 1], 1.3, 1e-9)]),
    "the spread is a ten-millionth of the path": dash(
        system=cart(noise=1e-8),
        initial=cn.Gaussian([0, 0], 1e-12 * SMALL),
        target=cn.Gaussian([3, 0], 1e-12 * SMALL),
        chance=box(1.5, 0.01),
    ),
    "inputs are almost free": dash(Q=1, R=1e-9, chance=box(3, 0.01)),
    "the system is unstable": cn.Problem(
        cn.System([[1.3, 0.3], [0, 1.2]], [0, 1], 0.02 * np.eye(2), steps=40),
        cn.Gaussian([1, 0], SMALL),
        cn.Gaussian([0, 0], 2 * SMALL),
        chance=box(1.0, 0.01),
    ),
    "a narrow slit leaves almost no spread to widen again": dash(
        system=cart(noise=1e-7),
        target=cn.Gaussian([3, 0], SMALL),
        R=1e3,
        chance=[cn.StateChance([1, 0], 0.5, 0.01, at=[4, 5]), *box(4, 0.01)],
    ),
    "without the limit, only rounding error has a cost": dash(
        initial=cn.Gaussian([0.1 + 0.2, 0], SMALL),
        target=cn.AtMost([0.3, 0], 100 * SMALL),
        chance=[cn.StateChance([1, 0], 0.6, 0.01)],
    ),
    "a slit is narrower than the start": dash(
        target=cn.Gaussian([0, 0], SMALL),
        chance=[cn.StateChance([side, 0], 0.05, 0.01, at=5) for side in (1, -1)],
    ),
}


@pytest.mark.parametrize("name", UNUSUAL)
@pytest.mark.filterwarnings("ignore:.*fragile")
def test_unusual_problems_are_solved(name):
    problem = UNUSUAL[name]
    solution = cn.solve(problem)
    assert solution.binding
    assert solution.certificate.miss <= 1e-6
    check(problem, solution)


def test_dither_widens_a_noiseless_state_again_after_a_slit():
    squeezed = UNUSUAL["a narrow slit leaves almost no spread to widen again"]
    with pytest.warns(UserWarning, match="drives the spread to nothing"):
        solution = cn.solve(replace(squeezed, system=cart(noise=0)), dither=True)
    assert solution.certificate.miss <= 1e-6
    assert solution.certificate.risk_ratio <= 1 + 1e-6
    assert solution.dither[5:].max() > 1e-4 > solution.dither[:4].max()


def test_the_iterations_do_not_grow_with_the_horizon():
    def iterations(steps):
        system, lines = cart(steps, 3 / steps, 0.06 / steps**0.5), []
        problem = cn.Problem(system, START, TARGETS["at_most"], chance=LIMITS)
        cn.solve(problem, progress=lines.append)
        return sum(line.startswith("limits") for line in lines)

    assert iterations(1000) <= iterations(10) + 3


def test_the_rendezvous_is_held_by_its_corridor_and_by_its_thrust():
    problem = cn.examples.rendezvous()
    ratios = check(problem, cn.solve(problem))
    for kind in (cn.StateChance, cn.InputChance):
        assert ratios[[isinstance(limit, kind) for limit in problem.chance]].max() > 0.999
