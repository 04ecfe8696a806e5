"""Small nonlinear problems, and a Monte Carlo that shares no code with the library's."""

from dataclasses import replace

import numpy as np

import covnum as cn

POSITION = np.eye(2, 3)
NOISE = 0.01 * np.eye(3)


def spread(*deviations):
    return np.diag(np.square(deviations))


def unicycle(x, u):
    heading, speed = x[..., 2], u[..., 0]
    return x + 0.4 * np.stack([speed * np.cos(heading), speed * np.sin(heading), u[..., 1]], -1)


def turn(**changes):
    """A unicycle that turns about."""
    plant = cn.Plant(unicycle, NOISE, steps=10, n_inputs=2)
    start = cn.Gaussian([0, 0, 0], spread(0.1, 0.1, 0.15))
    target = cn.AtMost([1, 3, np.pi], spread(0.05, 0.05, 0.1))
    return replace(cn.Problem(plant, start, target), **changes)


def scalar(f, target=None, G=0.05, steps=5, variance=0.04):
    plant = cn.Plant(f, G, steps=steps, n_inputs=1)
    return cn.Problem(plant, cn.Gaussian(0, variance), target or cn.Gaussian(2, 0.01))


def drive(solution, f=unicycle, noise=lambda x, u, w: w @ NOISE, runs=50_000):
    """Return the states and inputs of many runs, with time first."""
    rng, start = np.random.default_rng(7), solution.problem.initial
    states, inputs = [rng.multivariate_normal(start.mean, start.cov, runs)], []
    for K, mean, feedforward in zip(
        solution.gains, solution.means, solution.feedforward, strict=False
    ):
        x = states[-1]
        inputs.append(u := feedforward - (x - mean) @ K.T)
        states.append(f(x, u) + noise(x, u, rng.standard_normal(x.shape)))
    return np.array(states), np.array(inputs)


def misses(final, target):
    """Return the mean's miss in standard deviations, and the ratios of the variances."""
    white = np.linalg.solve(np.linalg.cholesky(target.cov), (final - target.mean).T)
    return abs(white.mean(axis=1)).max(), np.linalg.eigvalsh(np.atleast_2d(np.cov(white)))


def assert_meets(final, target):
    miss, ratios = misses(final, target)
    assert miss < 0.04
    assert ratios.max() < 1.05
    assert isinstance(target, cn.AtMost) or ratios.min() > 0.95
