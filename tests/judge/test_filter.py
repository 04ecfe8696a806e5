"""The Kalman filter, where readings are exact and rounding could pass for news."""

import numpy as np
import pytest

import covnum as cn
from covnum._model.model import model_of
from tests.hard_problems import dynamics, rotation


@pytest.mark.parametrize("seed", range(5))
def test_an_exact_sensor_never_learns_what_it_cannot_see(seed):
    """The hidden mode dies faster than the residue that rounding leaves in the seen one."""
    turn = rotation(np.random.default_rng(seed), 2)
    system = cn.System(turn @ np.diag([1.5, 0.9]) @ turn.T, np.eye(2), steps=30)
    start = cn.Gaussian(0, np.eye(2))
    found = model_of(cn.Problem(system, start, start, sensor=cn.Sensor(turn[:, 0], 0))).filter
    assert np.trace(found.errors[29]) == pytest.approx(0.81**29, rel=1e-6)


def test_a_state_known_exactly_stays_known_though_it_is_unstable():
    rng = np.random.default_rng(0)
    system = cn.System(dynamics(rng, 3, 2.0), np.eye(3), steps=200)
    start, target = cn.Gaussian(0, np.eye(3)), cn.AtMost(0, np.eye(3))
    solution = cn.solve(cn.Problem(system, start, target, sensor=cn.Sensor([1, 2, 3], 0)))
    assert abs(solution.simulate(100, seed=0).final_states).max() < 6


def test_an_unseen_mode_that_overflows_is_named():
    system = cn.System(np.diag([1, 10]), np.eye(2), np.eye(2), steps=400)
    start, target = cn.Gaussian(0, np.eye(2)), cn.AtMost(0, np.eye(2))
    with pytest.raises(cn.ConvergenceError, match="the sensor does not see"):
        cn.solve(cn.Problem(system, start, target, sensor=cn.Sensor([1, 0], 1)))
