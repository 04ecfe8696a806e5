"""Runs of the true plant have the predicted moments, within sampling error."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import covnum as cn
from tests.properties.strategies import every_kind, fewer_examples, planted

RUNS = 10_000
# A normal error passes this once in 10¹¹ draws, and the deep profile makes about 10⁶.
STANDARD_ERRORS = 6.8


def assert_sampled(found_means, found_covariances, means, covariances):
    variances = covariances.diagonal(axis1=1, axis2=2).clip(0)
    of_means = np.sqrt(variances / RUNS)
    products = variances[:, :, None] * variances[:, None, :]
    of_covariances = np.sqrt((products + covariances**2) / (RUNS - 1))
    rounding = 1e-10 * (1 + np.abs(means).max())
    assert (abs(found_means - means) <= STANDARD_ERRORS * of_means + rounding).all()
    assert (
        abs(found_covariances - covariances) <= STANDARD_ERRORS * of_covariances + rounding
    ).all()


@every_kind
@fewer_examples
@given(data=st.data(), seed=st.integers(0, 2**32 - 1))
def test_simulation_matches_the_predicted_moments(terminal, sensor, data, seed):
    solution = cn.solve(data.draw(planted(terminal, sensor)).problem)
    runs = solution.simulate(RUNS, seed)
    assert_sampled(runs.means, runs.covariances, solution.means, solution.covariances)
    assert_sampled(
        runs.input_means, runs.input_covariances, solution.feedforward, solution.input_covariances
    )
    running = solution.step_costs.sum()
    assert abs(runs.cost - running) <= STANDARD_ERRORS * runs.cost_error + 1e-10 * running
