"""With limits, the judge passes no policy that breaks one, and no prices make its bound false."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import covnum as cn
from covnum._judge.limits import is_feasible, risks
from tests.judge.priced import TOL, judged, proposal_for, refuted, repriced
from tests.limits.plain import chi_quantile, quantile
from tests.limits.problems import POSITION, SMALL, VELOCITY, box, cart, crossing


def dash(thrust=1.8, risk=0.01, end=3.0, cov=SMALL, kind=cn.AtMost, **options):
    start, target = cn.Gaussian([0, 0], SMALL), kind([end, 0], cov)
    return cn.Problem(cart(), start, target, chance=box(thrust, risk), **options)


def slit(width, **changes):
    walls = [cn.StateChance([side, 0], width, 0.01, at=5) for side in (1, -1)]
    return replace(dash(end=0, **changes), chance=walls)


def gate(mean=1.0, spread=0.05):
    return dash(9, waypoints=[cn.Waypoint(4, mean=mean, cov=spread**2, D=[1, 0])])


# Each is a function of how much tighter than usual its limits are.
FAMILIES = {
    "planes": lambda by: dash(1.9 - by),
    "spreads alone": lambda by: slit(0.2 - by / 2),
    "a waypoint": lambda by: gate(spread=0.08 - by / 5),
    "a ball": lambda by: crossing(cn.InputBall(1.7 - by, 0.01), steps=8),
    "a cone": lambda by: crossing(
        cn.StateCone([0, 0, 1, 0], 2.9 - by, 0.01, M=VELOCITY[1]), steps=8
    ),
    "fuel": lambda by: dash(3 - 4 * by, R=0, fuel=cn.Fuel(1)),
    "fuel and R": lambda by: dash(3 - 4 * by, fuel=cn.Fuel(1)),
    "a wide exact target": lambda by: slit(0.3 - by, kind=cn.Gaussian, cov=30 * SMALL),
    "a wide Wasserstein target": lambda by: replace(
        slit(0.3 - by), target=cn.Wasserstein([0, 0], 30 * SMALL, 30)
    ),
}


@cache
def family(name):
    """Return a problem, its least cost, and the optimum of a tighter one, which is wasteful."""
    problem = FAMILIES[name](0)
    return problem, cn.solve(problem).cost, proposal_for(FAMILIES[name](0.2))


def assert_caught(name, **factors):
    problem, least, wasteful = family(name)
    solution = judged(problem, repriced(wasteful, **factors))
    assert is_feasible(solution, TOL)
    assert solution.cost > least * (1 + 1e-4), "the test's policy is not wasteful"
    assert solution.certificate.lower_bound <= least * (1 + 1e-12)
    assert not solution.certificate.optimal


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(
    "factors",
    [
        {},
        {"means": 0, "offsets": 0},
        {"means": 0, "offsets": 0, "equalities": 0},
        {"means": 0, "offsets": 0, "spreads": 1e-6},
        {"means": -1},
        {"means": 0, "spreads": 1e-6},
        {"offsets": 1.5, "equalities": 1.5},
        {"offsets": 0, "equalities": 1.5},
        {"spreads": 3},
        {"final": 3, "spreads": 3},
    ],
    ids=str,
)
def test_a_wasteful_policy_is_not_called_optimal_whatever_it_claims(name, factors):
    assert_caught(name, **factors)


@given(st.sampled_from(list(FAMILIES)), st.integers(0, 2**32 - 1), st.floats(-3, 0.5))
def test_no_prices_at_all_give_a_false_bound(name, seed, exponent):
    rng = np.random.default_rng(seed)

    def noise(shape):
        return 1 + 10**exponent * rng.standard_normal(shape)

    kinds = ("means", "spreads", "equalities", "offsets")
    assert_caught(name, final=noise(()), **dict.fromkeys(kinds, noise))


def test_a_root_of_the_wrong_sign_is_not_called_optimal():
    # x[1] = 2 x[0] + u[0] + w[0]. The gains 1.5 and 2.5 both give the variance 1.25. With Λ = −5
    # and a price of 6 on x[1]², the LQR has a minimum, but the cost with Λ alone has none.
    start, target = cn.Gaussian(0, 1), cn.Gaussian(0, 5)
    wall = cn.StateChance(1, 100, 0.01, at=1)
    problem = cn.Problem(cn.System(A=2, B=1, G=1, steps=1), start, target, chance=wall)
    best = proposal_for(problem)
    (rows,) = best.prices.batches
    for price in (0.3, 1, 6):
        priced = rows._replace(of_spreads=[np.full((1, 1, 1), price**0.5)])
        prices = best.prices._replace(batches=[priced], final=np.array([[-5.0 * (price + 0.9)]]))
        solution = judged(problem, best._replace(gains=np.full((1, 1, 1), 4.0), prices=prices))
        assert solution.certificate.miss < 1e-12
        assert solution.certificate.lower_bound <= 1e-12 < solution.cost


def test_the_gap_decides_whether_a_policy_is_optimal():
    best = proposal_for(dash())
    assert judged(dash(), best).certificate.optimal
    found = judged(dash(1.8001), best).certificate
    assert TOL < found.gap < 100 * TOL
    assert not found.optimal


@pytest.mark.parametrize("excess", [1.05, 1.002])
def test_a_little_too_much_risk_is_not_feasible(excess):
    lax = dash(risk=0.01 * excess)
    proposal = proposal_for(lax)
    used, solution = judged(lax, proposal).certificate.risk_ratio, judged(dash(), proposal)
    assert 1 / excess < used <= 1
    assert solution.certificate.risk_ratio == pytest.approx(excess * used)
    assert not is_feasible(solution, TOL)


@pytest.mark.parametrize(
    ("asked", "solved", "miss"),
    [
        (dash(), dash(end=2.9999), 1e-3),
        (dash(), dash(cov=1.001 * SMALL), 1e-3),
        (dash(kind=cn.Gaussian), dash(kind=cn.Gaussian, cov=0.999 * SMALL), 1e-3),
        (gate(), gate(mean=1.00005), 1e-3),
        (gate(), gate(spread=0.05 * 1.001), 2e-3),
    ],
)
def test_a_miss_of_the_target_or_a_waypoint_is_not_feasible(asked, solved, miss):
    solution = judged(asked, proposal_for(solved))
    assert solution.certificate.risk_ratio <= 1
    assert solution.certificate.miss == pytest.approx(miss, rel=0.02)
    assert not is_feasible(solution, TOL)


@given(st.floats(-12, -0.4), st.floats(-4, 4), st.integers(1, 3))
def test_the_risk_of_a_cone_is_the_one_at_which_its_condition_is_tight(exponent, ratio, size):
    risk, along = 10**exponent, 10**ratio
    b = chi_quantile(risk / 2, size) + quantile(risk / 2) * along
    cone = cn.StateCone(along * np.eye(4)[3], b, 0.01, M=np.eye(size, 4), at=0)
    (entry,) = crossing(cone).chance
    assert risks(entry, np.zeros((1, 4)), np.eye(4)[None]) == pytest.approx([risk], rel=1e-6)


NOISE_FLOOR = 0.02 * quantile(0.01)
# Each is a function of how much room it has, and is feasible from 1 on.
EDGES = {
    "thrust": lambda room: dash(room * 4 / 3, risk=0.5, cov=100 * SMALL),
    "a slit": lambda room: slit(room * NOISE_FLOOR),
    "a waypoint": lambda room: gate(spread=room * 0.02),
    "a ball": lambda room: replace(
        crossing(steps=4),
        chance=[cn.StateBall(room, 0.01, M=POSITION[0], centre=side, at=2) for side in (1, -1)],
        system=replace(crossing(steps=4).system, G=np.zeros((4, 1))),
    ),
}


@pytest.mark.parametrize("name", EDGES)
def test_prices_that_prove_a_conflict_prove_nothing_once_there_is_room(name):
    prices = proposal_for(EDGES[name](0.9))
    with pytest.raises(cn.InfeasibleError):
        refuted(EDGES[name](0.9), prices)
    for spreads in (0, 1, 10):
        for means in (0, 1):
            refuted(EDGES[name](1.0001), repriced(prices, spreads=spreads, means=means))


@pytest.mark.parametrize("weakness", [1e-6, 1e-12, 1e-18, 1e-100])
def test_an_input_however_weak_spoils_a_proof(weakness):
    def walled(B, wall):
        system = cn.System(A=1, B=np.reshape([B, B, 1], (3, 1, 1)), G=0.01)
        walls = [cn.StateChance(side, wall, 0.01, at=2) for side in (1, -1)]
        return cn.Problem(system, cn.Gaussian(0, 1), None, QF=1, chance=walls)

    def pulled(B):
        problem = walled(B, 3)
        return replace(problem, initial=cn.Gaussian(5, 1e-4))

    for problem in (pulled, lambda B: walled(B, 1)):
        prices = proposal_for(problem(0))
        with pytest.raises(cn.InfeasibleError):
            refuted(problem(0), prices)
        refuted(problem(weakness), prices)


def test_two_inputs_that_all_but_cancel_spoil_a_proof():
    def problem(difference):
        system = cn.System(np.eye(2), [[1, 1], [1, 1 + difference]], steps=2)
        wall = cn.StateChance([1, -1], -1, 0.01, at=2)
        return cn.Problem(system, cn.Gaussian([0, 0], SMALL), None, QF=1, chance=wall)

    prices = proposal_for(problem(0))
    with pytest.raises(cn.InfeasibleError):
        refuted(problem(0), prices)
    refuted(problem(1e-11), prices)
