"""A small problem that uses weights, drift and time-varying matrices."""

from dataclasses import replace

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


def posed(solution, **changes):
    """Return the same policy as if for a changed problem, to see what is made of it."""
    return replace(solution, problem=replace(solution.problem, **changes))


def as_plant(solution, f=lambda x, u: x + 0.3 * np.sin(x[:, ::-1]) + [0, 0.3] * u, G=0.01):
    """Return the same policy as if its system had been fitted to this plant."""
    plant = cn.Plant(f, G * np.eye(2) if np.isscalar(G) else G, steps=STEPS, n_inputs=1)
    names = "cost", "mean_miss", "variance_ratio", "risk_ratio"
    figures = dict.fromkeys(names, 0.02) | {f"{name}_error": 0.01 for name in names}
    sampled = cn.SampledEvidence(runs=5000, **figures)
    return replace(posed(solution, system=plant), model=solution.problem.system, sampled=sampled)
