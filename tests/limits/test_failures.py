"""What is raised when the limits cannot be met."""

import subprocess
import sys

import pytest

import covnum as cn
from tests.limits import peer
from tests.limits.plain import quantile
from tests.limits.problems import POSITION, SMALL, VELOCITY, box, cart, crossing


def trip(*chance, kind=cn.Gaussian, cov0=SMALL, end=3, **options):
    initial, target = cn.Gaussian([0, 0], cov0), kind([end, 0], SMALL)
    return cn.Problem(cart(), initial, target, chance=chance, **options)


def refused(problem):
    with pytest.raises(cn.InfeasibleError) as caught:
        cn.solve(problem)
    assert caught.value.reason == "chance"
    return str(caught.value)


def blamed(problem):
    """Return the limits that the error names, in its message and in its `limits`."""
    with pytest.raises(cn.InfeasibleError) as caught:
        cn.solve(problem)
    assert all(name in str(caught.value) for name in caught.value.limits)
    return set(caught.value.limits) - {"the target"}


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


def test_a_thrust_ball_is_refused_just_where_it_becomes_impossible():
    def limited(radius):
        return crossing(cn.StateBall(50, 0.01, M=VELOCITY), cn.InputBall(radius, 0.01), steps=6)

    least = 0.5 + peer.least_widening(limited(0.5))
    assert blamed(limited(0.995 * least)) == {"chance[1]"}
    assert cn.solve(limited(1.005 * least)).certificate.risk_ratio <= 1


def test_only_the_limits_in_conflict_are_named():
    roomy = cn.InputBall(50, 0.01)
    near = cn.StateBall(0.5, 0.01, M=POSITION, centre=[0, 3], at=10)
    cone = cn.StateCone([0.3, 0, 0, 0], 2, 0.01, M=POSITION[1])
    assert blamed(crossing(near, roomy, cone)) == {"chance[0]", "chance[2]"}
    assert cn.solve(crossing(near, roomy)).binding
    assert cn.solve(crossing(roomy, cone)).certificate.optimal


def test_a_waypoint_beyond_a_wall_is_named_with_the_wall():
    points = [cn.Waypoint(k, mean=y, D=POSITION[1]) for k, y in ((5, 0.5), (12, 2))]
    problem = crossing(cn.StateChance(POSITION[1], 1.5, 0.01), waypoints=points)
    assert blamed(problem) == {"chance[0]", "waypoints[1]"}


def test_a_waypoint_narrower_than_the_last_noise_is_refused():
    def gate(width):
        return trip(waypoints=[cn.Waypoint(5, cov=width**2, D=[1, 0])])

    assert blamed(gate(0.999 * 0.02)) == {"waypoints[0]"}
    assert cn.solve(gate(1.001 * 0.02)).certificate.optimal


def test_two_waypoints_that_no_input_can_join_are_refused():
    points = [cn.Waypoint(4, mean=[1, 0]), cn.Waypoint(5, mean=[2, 0])]
    assert blamed(trip(waypoints=points)) == {"waypoints[0]", "waypoints[1]"}


def test_limits_that_bind_need_no_convex_solver():
    script = """
import sys, covnum as cn
solution = cn.solve(cn.examples.rendezvous())
print(bool(solution.binding), {"cvxpy", "clarabel"} & set(sys.modules))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.strip() == "True set()", result.stderr
