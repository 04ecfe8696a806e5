"""An optimum that drives a spread to zero and puts the mean on the wall is reported."""

import numpy as np
import pytest

import covnum as cn
from tests.limits.plain import check


def held_back(**options):
    """A cart that must still be 4 m from its dock half way. Noise enters its velocity alone."""
    system = cn.System([[1, 0.1], [0, 1]], [0.005, 0.1], [0, 0.02], steps=40)
    start, dock = cn.Gaussian([-5, 0], np.diag([0.25, 0.09])), cn.AtMost(0, 0.01 * np.eye(2))
    wall = cn.StateChance([1, 0], -4, 0.01, at=20)
    return cn.Problem(system, start, dock, chance=[wall], **options)


def test_a_policy_with_no_margin_gets_a_warning_whose_remedy_works():
    with pytest.warns(UserWarning, match=r"chance\[0\] at step 20.*Sensor"):
        fragile = cn.solve(held_back())
    assert fragile.binding[0].fragile == (20,)
    assert "hazard" in repr(fragile)

    noisy = held_back(sensor=cn.Sensor(np.eye(2), 1e-8 * np.eye(2)))
    robust = cn.solve(noisy)
    check(noisy, robust)
    assert not robust.binding[0].fragile
    assert fragile.cost < robust.cost < 1.001 * fragile.cost
    assert robust.simulate(5000, 0).any_violation < 0.015
    assert robust.simulate(5000, 0, controller=fragile.controller()).any_violation > 0.35


def test_a_limit_met_with_a_spread_is_not_fragile():
    solution = cn.solve(cn.examples.rendezvous())
    assert solution.binding
    assert not any(limit.fragile for limit in solution.binding)
