"""A car that drives between obstacles, and knows its position only from a noisy receiver."""

import numpy as np

from covnum._frozen import Array
from covnum._problem import AtMost, Gaussian, InputChance, Plant, Problem, Sensor, StateObstacle

WHEELBASE = 2.5  # m
DT, STEPS = 0.25, 40
# The centre and the radius of each obstacle, in metres, with the car's own size included.
OBSTACLES = ((12, 1), 3), ((26, -2), 3.5), ((25, 7), 3), ((38, 2.5), 2.5)


def vehicle() -> Problem:
    """Return a car that must pass four obstacles, with a 1% risk of touching any in a whole run.

    The model is the kinematic bicycle, with the acceleration and the steering angle as inputs.
    The car covers 50 m in 10 s, and a receiver gives its position to 0.2 m four times a second.

    Examples
    --------
    >>> import covnum as cn
    >>> cn.examples.vehicle().system
    Plant(steps=40, n_states=4, n_inputs=2)
    """
    plant = Plant.from_continuous(
        _bicycle,
        np.eye(4, 2, -2) * [0.01, 0.1],
        dt=DT,
        steps=STEPS,
        n_inputs=2,
        state_names=["east (m)", "north (m)", "heading (rad)", "speed (m/s)"],
        input_names=["push (m/s²)", "steer (rad)"],
    )
    position = np.eye(2, 4)
    obstacles = [StateObstacle(centre, radius, M=position) for centre, radius in OBSTACLES]
    steering = [InputChance([0, side], 0.45, risk=0.01) for side in (1, -1)]
    return Problem(
        plant,
        Gaussian([0, 0, 0, 5], np.diag([0.5, 0.5, 0.05, 0.2]) ** 2),
        AtMost([50, 0, 0, 5], np.diag([0.3, 0.3, 0.05, 0.2]) ** 2),
        R=DT * np.diag([1, 20]),
        sensor=Sensor(position, 0.2**2),
        chance=[*obstacles, *steering],
        joint_risk=0.01,
    )


def _bicycle(x: Array, u: Array) -> Array:
    _, _, heading, speed = x.T
    acceleration, steering = u.T
    turn = speed * np.tan(steering) / WHEELBASE
    return np.array([speed * np.cos(heading), speed * np.sin(heading), turn, acceleration]).T
