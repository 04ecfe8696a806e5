"""A spacecraft's final approach to a station, in the orbit's plane and in three dimensions."""

import numpy as np

from covnum._frozen import Array
from covnum._problem import (
    AtMost,
    Fuel,
    Gaussian,
    InputBall,
    InputChance,
    Problem,
    Sensor,
    StateChance,
    StateCone,
    System,
)

ORBITAL_RATE = 1.131e-3  # rad/s, in a circular orbit 400 km up
MASS = 500.0  # kg
DISTURBANCE = 5e-4  # m/s per √s, on each axis
HALF_ANGLE = np.radians(10)
RISK = 0.01


def rendezvous() -> Problem:
    """Return a spacecraft's approach to a station, from 200 m behind to 10 m in ten minutes.

    The model is the Clohessy–Wiltshire equations in the plane of a 400 km circular orbit,
    sampled for 30 steps of 20 s. The state is the distance ahead of the station and above it,
    in metres, and the rates of both. The input is the thrust forward and upward, in newtons,
    on a craft of 500 kg.

    The craft starts with standard deviations of 5 m and 5 cm/s, and must arrive at rest with at
    most 0.5 m and 1 cm/s. It must stay in a corridor that opens 10° either side of the station's
    track, and use at most 1.6 N on each axis. Each of these six limits may be broken with
    probability 1% at each step. The cheapest unconstrained policy breaks both kinds.
    :func:`docking` is the same approach in three dimensions, and for the least fuel.

    Examples
    --------
    >>> import covnum as cn
    >>> problem = cn.examples.rendezvous()
    >>> problem.system, len(problem.chance)
    (System(steps=30, n_states=4, n_inputs=2), 6)
    """
    in_plane = [0, 1, 3, 4]
    A = _clohessy_wiltshire()[np.ix_(in_plane, in_plane)]
    accelerations = np.eye(4, 2, -2)
    system = System.from_continuous(
        A, accelerations / MASS, DISTURBANCE * accelerations, dt=20, steps=30
    )
    initial = Gaussian([-200, -10, 0, 0], np.diag([5, 5, 0.05, 0.05]) ** 2)
    target = AtMost([-10, 0, 0, 0], np.diag([0.5, 0.5, 0.01, 0.01]) ** 2)
    corridor = [StateChance([np.tan(HALF_ANGLE), side, 0, 0], 0, RISK) for side in (1, -1)]
    thrust = [InputChance(side * axis, 1.6, RISK) for axis in np.eye(2) for side in (1, -1)]
    return Problem(system, initial, target, chance=[*corridor, *thrust])


def docking() -> Problem:
    """Return a spacecraft's approach in three dimensions, for the least ΔV99.

    The craft, the orbit and the 30 steps of 20 s are those of :func:`rendezvous`. The state is the
    distance ahead of the station, above it and across its orbit, in metres, and the rates of all
    three. The input is the thrust along those axes, in newtons.

    Navigation measures the position alone, to 5 cm on each axis. The craft must stay in a cone of
    10° about the station's track, and use at most 4 N in any direction. Each limit may be broken
    with probability 1% at each step. The cost is the fuel that suffices in 99% of the runs, in m/s.

    Examples
    --------
    >>> import covnum as cn
    >>> problem = cn.examples.docking()
    >>> problem.system.n_states, [limit.kind for limit in problem.chance]
    (6, ['cone', 'ball'])
    """
    accelerations, position, dt = np.eye(6, 3, -3), np.eye(3, 6), 20
    axes = "ahead", "above", "across"
    system = System.from_continuous(
        _clohessy_wiltshire(),
        accelerations / MASS,
        DISTURBANCE * accelerations,
        dt=dt,
        steps=30,
        state_names=[f"{axis} ({unit})" for unit in ("m", "m/s") for axis in axes],
        input_names=[f"thrust {axis} (N)" for axis in axes],
    )
    cone = StateCone(np.tan(HALF_ANGLE) * position[0], 0, RISK, M=position[1:])
    return Problem(
        system,
        Gaussian([-200, -10, 12, 0, 0, 0], np.diag([4, 4, 4, 0.02, 0.02, 0.02]) ** 2),
        AtMost([-10, 0, 0, 0, 0, 0], np.diag([0.5, 0.5, 0.5, 0.01, 0.01, 0.01]) ** 2),
        R=0,
        fuel=Fuel(dt / MASS, RISK),
        sensor=Sensor(position, 0.05**2 * np.eye(3)),
        chance=[cone, InputBall(4, RISK)],
    )


def _clohessy_wiltshire() -> Array:
    """Return A for the distances ahead of a station, above it and across, and their rates."""
    w, A = ORBITAL_RATE, np.eye(6, k=3)
    A[3, 4], A[4, 1], A[4, 3], A[5, 2] = -2 * w, 3 * w**2, 2 * w, -(w**2)
    return A
