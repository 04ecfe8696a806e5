"""A spacecraft's final approach, with a corridor and thrust limits."""

import numpy as np

from covnum._problem import AtMost, Gaussian, InputChance, Problem, StateChance, System

ORBITAL_RATE = 1.131e-3  # rad/s, in a circular orbit 400 km up
MASS = 500.0  # kg
DISTURBANCE = 5e-4  # m/s per √s, on each axis
HALF_ANGLE = np.radians(10)
MOST_THRUST = 1.6  # N, on each axis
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
    probability 1% at each step. The cheapest unconstrained policy breaks both kinds, so solving
    this needs the ``chance`` extra.

    Examples
    --------
    >>> import covnum as cn
    >>> problem = cn.examples.rendezvous()
    >>> problem.system, len(problem.chance)
    (System(steps=30, n_states=4, n_inputs=2), 6)
    """
    w = ORBITAL_RATE
    A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, -2 * w], [0, 3 * w**2, 2 * w, 0]])
    accelerations = np.eye(4, 2, -2)
    system = System.from_continuous(
        A, accelerations / MASS, DISTURBANCE * accelerations, dt=20, steps=30
    )
    initial = Gaussian([-200, -10, 0, 0], np.diag([5, 5, 0.05, 0.05]) ** 2)
    target = AtMost([-10, 0, 0, 0], np.diag([0.5, 0.5, 0.01, 0.01]) ** 2)
    corridor = [StateChance([np.tan(HALF_ANGLE), side, 0, 0], 0, RISK) for side in (1, -1)]
    thrust = [InputChance(side * axis, MOST_THRUST, RISK) for axis in np.eye(2) for side in (1, -1)]
    return Problem(system, initial, target, chance=[*corridor, *thrust])
