"""What is raised when the limits cannot be met."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import covnum as cn
from tests.limits import peer
from tests.limits.plain import chi_quantile, quantile
from tests.limits.problems import POSITION, SMALL, VELOCITY, box, cart, crossing


def trip(*chance, kind=cn.Gaussian, cov0=SMALL, end=3, **options):
    initial, target = cn.Gaussian([0, 0], cov0), kind([end, 0], SMALL)
    return cn.Problem(cart(), initial, target, chance=chance, **options)


def refused(problem):
    with pytest.raises(cn.InfeasibleError) as caught:
        cn.solve(problem)
    assert caught.value.reason == "chance"
    return str(caught.value)


def test_a_start_that_breaks_a_constraint_is_refused_with_the_bound_that_would_do():
    message = refused(trip(*box(9, 0.01), cn.StateChance([-1, 0], 0.1, 0.01)))
    assert "chance[2] at step 0" in message
    assert "initial distribution" in message
    assert f"at least {0.1 * quantile(0.01):.6g}" in message


def test_an_exact_target_that_breaks_a_constraint_is_refused_but_a_bound_is_not():
    wall = cn.StateChance([1, 0], 3.1, 0.01)
    assert "at step 10 cannot hold: the target" in refused(trip(wall))
    assert cn.solve(trip(wall, kind=cn.AtMost)).certificate.risk_ratio <= 1


def test_thrust_too_weak_for_the_distance_is_refused():
    # Full thrust for half of the 3 s, and full braking after, covers 9/4 of the limit.
    assert "keeps to chance[0] in steps 0 to" in refused(trip(*box(0.999 * 4 / 3, 0.5)))
    assert cn.solve(trip(*box(1.001 * 4 / 3, 0.5))).certificate.risk_ratio <= 1


def test_a_slit_narrower_than_the_last_noise_is_refused():
    def slit(width):
        return trip(*(cn.StateChance([side, 0], width, 0.01, at=5) for side in (1, -1)), end=0)

    least = 0.02 * quantile(0.01)
    assert "chance[0] at step 5 and chance[1] at step 5" in refused(slit(0.999 * least))
    assert cn.solve(slit(1.001 * least)).certificate.risk_ratio <= 1


def test_what_a_sensor_cannot_see_counts_as_unavoidable():
    slit = [cn.StateChance([side, 0], 0.08, 0.01, at=5) for side in (1, -1)]
    assert cn.solve(trip(*slit, end=0)).certificate.risk_ratio <= 1
    refused(trip(*slit, end=0, sensor=cn.Sensor([[1, 0]], 1e-3)))


def test_thrust_too_weak_for_the_spread_is_refused_just_where_it_becomes_impossible():
    def limited(most):
        return trip(*box(most, 0.01), kind=cn.AtMost, cov0=30 * SMALL, end=1)

    least = 0.1 + peer.least_widening(limited(0.1))
    assert "no linear policy" in refused(limited(0.99 * least))
    assert cn.solve(limited(1.03 * least)).certificate.risk_ratio <= 1


