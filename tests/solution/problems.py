"""A small problem that uses weights, drift and time-varying matrices."""

import numpy as np

import covnum as cn

STEPS = 12
SENSOR = cn.Sensor([[[1, 0.02 * k]] for k in range(STEPS)], 0.01)


def cart(*, target=None, initial=None, **options):
    A = [[[1, 0.3], [-0.01 * k, 1]] for k in range(STEPS)]
    system = cn.System(A, [0.05, 0.3], [[0.02, 0], [0.01, 0.05]], drift=[0.02, -0.1])
    initial = initial or cn.Gaussian([2, 0], [[0.5, 0.1], [0.1, 0.3]])
    target = target or cn.Gaussian([0, 0.5], 0.1 * np.eye(2))
    return cn.Problem(system, initial, target, Q=np.diag([0.2, 0.1]), R=2, **options)
