"""Hard and degenerate problems, each judged by a high-precision rollout or by hand."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import covnum as cn
from tests.benchmarks.census_checks import holds
from tests.hard_problems import (
    KINDS,
    benchmark_problem,
    hard_problem,
    lqg_moments,
    plain,
    rotation,
    spread,
)

I2 = np.eye(2)
CART = cn.System([[1, 0.1], [0, 1]], [0.005, 0.1], 0.05 * I2, steps=50)


# Seeds 2, 3 and 4 give an exact target, a bound and a Wasserstein target.
@pytest.mark.parametrize("seed", [2, 3, 4])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "infeasible"])
def test_each_hard_kind_is_solved(kind, seed):
    problem = hard_problem(kind, seed)
    solution = cn.solve(problem)
    assert holds(problem, solution)


@pytest.mark.parametrize(
    ("system", "start", "target", "cost"),
    [
        # The old state is forgotten, so it serves as the randomness that the input needs.
        (cn.System(0, 1, steps=1), (0, 1), cn.Gaussian(0, 4), 4),
        (cn.System(0, 1, 0.1, steps=5), (0, 1), cn.Gaussian(1, 2), 1 + 2 - 0.01),
        # On the floor itself every source must be cancelled: Λ is infinite.
        (cn.System(1, 1, 1, steps=3), (0, 1), cn.Gaussian(0, 1), 1 / 3 + 1 / 2 + 1),
        (cn.System(1, 1, 1, steps=3), (0, 1), cn.AtMost(0, 1), 1 / 3 + 1 / 2 + 1),
        (cn.System(1, 1, steps=4), (0, 1), cn.Gaussian(2, 0), (4 + 1) / 4),
        (cn.System(1, 1, steps=4), (0, 0), cn.Gaussian(2, 0), 1),
        (cn.System(1, 1, steps=4), (0, 0), cn.AtMost(2, 1), 1),
        (cn.System(1, 1, steps=1), (0, 1), cn.Wasserstein(0, 0, 3), 3 / 4),
        (cn.System(1, 0, 1, steps=3), (0, 1), cn.Wasserstein(1, 9, 2), 2 * (1 + 1)),
    ],
)
def test_degenerate_scalar_problems_cost_what_they_do_by_hand(system, start, target, cost):
    solution = cn.solve(cn.Problem(system, cn.Gaussian(*start), target))
    assert solution.cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize(("A", "steps"), [(1, 5), (2, 20)])
@pytest.mark.parametrize("target", [cn.Gaussian, cn.AtMost])
def test_a_target_that_happens_anyway_gets_no_feedback(A, steps, target):
    variance = sum(A ** (2 * k) for k in range(steps + 1))
    problem = cn.Problem(cn.System(A, 1, 1, steps=steps), cn.Gaussian(0, 1), target(0, variance))
    assert not cn.solve(problem).gains.any()


@pytest.mark.parametrize("seed", [2, 3, 4, 9, 11])
@pytest.mark.parametrize("target", [cn.Gaussian, cn.AtMost, partial(cn.Wasserstein, weight=1e4)])
def test_a_target_that_happens_anyway_but_for_rounding_costs_nothing(seed, target):
    rng = np.random.default_rng(seed)
    radius, steps, noise = rng.uniform(0.7, 1.1), int(rng.integers(1, 25)), rng.choice([0, 0.1])
    draft = plain(rng, radius=radius, steps=steps, noise=noise)
    start = cn.Gaussian(rng.standard_normal(len(draft.A)), draft.cov0)
    ending = lqg_moments(replace(draft, Q=0 * draft.Q), 0 * draft.Q, start.mean)
    system = cn.System(draft.A, draft.B, draft.G, steps=steps)
    assert cn.solve(cn.Problem(system, start, target(*ending))).cost < 1e-9


def test_a_bound_that_is_slack_in_one_direction_is_a_partial_target_there():
    start = cn.Gaussian([0, 0], I2)
    bound = cn.solve(cn.Problem(CART, start, cn.AtMost([0, 0], np.diag([0.1, 1e20]))))
    partial = cn.solve(cn.Problem(CART, start, cn.Gaussian(0, 0.1), D=[1, 0]))
    assert bound.gains == pytest.approx(partial.gains, abs=1e-11)


def test_repeated_rows_and_repeated_exact_measurements_add_nothing():
    def solve(rows):
        target, D = cn.Gaussian(np.zeros(rows), np.ones((rows, rows))), [[1, 0]] * rows
        sensor = cn.Sensor(D, np.zeros((rows, rows)))
        return cn.solve(cn.Problem(CART, cn.Gaussian([1, 0], I2), target, D=D, sensor=sensor))

    assert solve(2).cost == pytest.approx(solve(1).cost, rel=1e-9)


@pytest.mark.parametrize(("scale", "offset"), [(1e-80, 0), (1e80, 0), (1, 1e7)])
def test_the_size_and_origin_of_the_numbers_do_not_matter(scale, offset):
    def cost(scale, offset):
        system = cn.System(CART.A, CART.B, scale * CART.G)
        start = cn.Gaussian([scale + offset, 0], scale**2 * I2)
        return cn.solve(cn.Problem(system, start, cn.Gaussian([offset, 0], scale**2 * I2))).cost

    assert cost(scale, offset) / scale**2 == pytest.approx(cost(1, 0), rel=1e-8)


@pytest.mark.parametrize(
    "kind", [{}, {"target": cn.AtMost}, {"target": cn.Wasserstein, "weight": 9}]
)
def test_a_warm_start_saves_steps_and_a_bad_one_changes_nothing(kind):
    problem, cold, warm = benchmark_problem(4, 60, **kind), [], []
    expected = cn.solve(problem, progress=cold.append)
    cn.solve(problem, warm_start=expected, progress=warm.append)
    assert len(warm) <= 2 < len(cold)
    for seed in range(1, 5):
        other = cn.solve(benchmark_problem(4, 10, seed))
        assert cn.solve(problem, warm_start=other).gains == pytest.approx(expected.gains, abs=1e-9)
    with pytest.raises(cn.ProblemError, match="size 2"):
        cn.solve(problem, warm_start=cn.solve(cn.examples.lti()))


def test_the_cost_reported_is_the_policys_own_when_rounding_is_amplified():
    """Without noise, the policy lets one direction shrink by 1e-13 and then restores it."""
    problem = hard_problem("no noise", 9)
    solution = cn.solve(problem)
    assert holds(problem, solution)


def test_a_tight_bound_is_not_lost_by_crawling_along_the_floor():
    """The multiplier is definite but spans many decades, so the bound acts as an exact target."""
    problem = cn.examples.cartpole()
    mean, cov = problem.target.mean, problem.target.cov / 10
    bound, exact = (
        cn.solve(cn.Problem(problem.system, problem.initial, target(mean, cov)))
        for target in (cn.AtMost, cn.Gaussian)
    )
    assert bound.cost == pytest.approx(exact.cost, rel=1e-7)


@pytest.mark.parametrize("target", [cn.Gaussian, cn.AtMost])
def test_a_multiplier_that_runs_away_excuses_no_gap(target):
    """On the noise floor Λ is infinite. Without the last noise, the target is just singular."""
    solved = 0
    for seed in (16, 50, 80, 132, 193):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(1, 5))
        draft = plain(rng, n=n, m=n, steps=int(rng.integers(2, 20)), noise=10 ** rng.uniform(-1, 0))
        free = rotation(rng, n)[:, : rng.integers(0, n)]
        room = free @ free.T * 10 ** rng.uniform(-1, 1)
        start, noise = cn.Gaussian(rng.standard_normal(n), draft.cov0), [draft.G] * draft.steps
        on_floor, singular = (
            cn.Problem(cn.System(draft.A, draft.B, G), start, target(0, cov), Q=draft.Q)
            for G, cov in [(noise, room + draft.G @ draft.G.T), ([*noise[1:], 0 * draft.G], room)]
        )
        with suppress(cn.ConvergenceError):
            assert cn.solve(on_floor).cost == pytest.approx(cn.solve(singular).cost, rel=1e-5)
            solved += 1
    assert solved >= 3


@pytest.mark.parametrize("seed", [3, 10, 14, 19])
def test_a_wasserstein_target_that_is_a_point_is_lqg(seed):
    draft = plain(np.random.default_rng(seed), n=2, m=2, radius=1.8, steps=40)
    draft = replace(draft, Q=0 * I2, R=1e-3 * I2)
    system, start = cn.System(draft.A, draft.B, draft.G, steps=40), cn.Gaussian(0, draft.cov0)
    solution = cn.solve(cn.Problem(system, start, cn.Wasserstein(0, 0 * I2, 100), R=draft.R))
    _, cov = lqg_moments(draft, 100 * I2, np.zeros(2))
    assert solution.covariances[-1] == pytest.approx(cov, rel=1e-6)


def test_a_heavy_wasserstein_weight_is_paid_on_variances_below_rounding():
    rng = np.random.default_rng(0)
    for _ in range(6):
        draft = plain(rng, n=3, m=2, steps=12, noise=0.0)
        target = cn.Wasserstein(0, spread(rng, 3, 1), 1e7)
        system, start = cn.System(draft.A, draft.B, steps=12), cn.Gaussian(0, draft.cov0)
        problem = cn.Problem(system, start, target, R=1e-6)
        solution = cn.solve(problem)
        assert holds(problem, solution)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_zero_variance_has_a_unit_where_no_randomness_enters(scale):
    def solve(scale):
        system = cn.System([[1, scale], [0, 1]], [0, 1], steps=6)
        start, target = cn.Gaussian(0, np.diag([0, 1])), cn.Gaussian(0, np.diag([0, 0.5]))
        return cn.solve(cn.Problem(system, start, target))

    assert solve(scale).cost == pytest.approx(solve(1).cost, rel=1e-7)


def test_a_climb_that_needed_barriers_still_ends_at_the_rounding_floor():
    draft = plain(np.random.default_rng(74), n=3, m=3, radius=0.5, steps=4, noise=0.0)
    _, cov = lqg_moments(draft, np.eye(3), np.zeros(3))
    # With the weight 10, this target plants Λ = I.
    target, start = cn.Wasserstein(0, 0.81 * cov, 10), cn.Gaussian(0, draft.cov0)
    problem = cn.Problem(cn.System(draft.A, draft.B, steps=4), start, target, Q=draft.Q)
    assert cn.solve(problem).multiplier == pytest.approx(np.eye(3), abs=1e-9)


@pytest.mark.parametrize("excess", [1e-7, 1e-9])
def test_a_bound_that_barely_binds_gets_its_gain_to_the_last_digits(excess):
    variances = np.array([0.25, 1 - excess])
    system, start = cn.System(np.eye(2), np.eye(2), steps=1), cn.Gaussian(0, np.eye(2))
    solution = cn.solve(cn.Problem(system, start, cn.AtMost(0, np.diag(variances))))
    assert solution.gains[0] == pytest.approx(np.diag(1 - np.sqrt(variances)), abs=1e-13)
