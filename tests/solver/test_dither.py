"""Targets that are wider than feedback can best make them."""

import numpy as np
import pytest

import covnum as cn
import covproofs

I2 = np.eye(2)
TARGETS = [cn.Gaussian([0, 0], I2), cn.Wasserstein([0, 0], I2, 50)]


def from_known_start(target, noise=0.1, steps=6, **options):
    system = cn.System([[1, 0.5], [0, 1]], [0.125, 0.5], noise * I2, steps=steps)
    return cn.Problem(system, cn.Gaussian([1, 0], 0 * I2), target, **options)


@pytest.mark.parametrize(
    ("target", "variance", "cost"),
    [
        # x = 2 u + w, so u must supply the variance 9 − 1.
        (cn.Gaussian(0, 9), 2, 2),
        # With σ² = 4 d + 1, the cost d + (3 − σ)² is least at σ = 2.4.
        (cn.Wasserstein(0, 9, 1), 1.19, 1.19 + 0.6**2),
    ],
)
def test_one_step_of_dither_is_what_it_is_by_hand(target, variance, cost):
    problem = cn.Problem(cn.System(1, 2, 1, steps=1), cn.Gaussian(0, 0), target)
    solution = cn.solve(problem, dither=True)
    assert (solution.dither.item(), solution.cost) == pytest.approx((variance, cost), rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"Q": I2}, {"sensor": cn.Sensor([1, 0], 0.01)}])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("target", TARGETS)
def test_the_dithered_optimum_passes_an_independent_check(target, noise, options):
    solution = cn.solve(from_known_start(target, noise, **options), dither=True)
    assert solution.dither.any()
    assert covproofs.verify(solution).holds
    # Nothing can have deviated yet, and no gain is the huge one of a singular R + BᵀPB.
    assert not solution.gains[0].any()
    assert abs(solution.gains).max() < 100


def test_simulated_runs_reach_the_target_with_the_dither():
    solution = cn.solve(from_known_start(TARGETS[0]), dither=True)
    assert solution.simulate(20_000, seed=0).covariances[-1] == pytest.approx(I2, abs=0.05)


@pytest.mark.parametrize("target", TARGETS)
def test_without_the_flag_the_error_names_it_and_its_cost(target):
    problem = from_known_start(target)
    with pytest.raises(cn.ConvergenceError, match="dither=True") as caught:
        cn.solve(problem)
    assert f"{cn.solve(problem, dither=True).cost:.6g}" in str(caught.value)
    assert "ounding" not in str(caught.value)


@pytest.mark.parametrize("target", [cn.Gaussian([0, 0], 0.05 * I2), cn.AtMost([0, 0], I2), None])
def test_the_flag_changes_nothing_where_no_dither_is_needed(target):
    problem = from_known_start(target, Q=I2)
    allowed = cn.solve(problem, dither=True)
    assert np.array_equal(allowed.dither, np.zeros((6, 1, 1)))
    assert allowed.gains == pytest.approx(cn.solve(problem).gains, abs=1e-8)
