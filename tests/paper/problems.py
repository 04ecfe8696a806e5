"""Time-varying problems of the paper's kind whose answer is known."""

from dataclasses import replace

import numpy as np

import covnum as cn


def planted(*, p=3, noise=0.2, steps=9, seed=0):
    """Return a problem with 3 states and 2 inputs, and the Λ that solves it.

    The target is where a plain LQG loop ends, so no formula under test has a part in it.
    """
    rng = np.random.default_rng(seed)
    A = np.eye(3) + 0.2 * rng.standard_normal((steps, 3, 3))
    B = 0.4 * rng.standard_normal((steps, 3, 2))
    G = noise * rng.standard_normal((steps, 3, 2))
    D = np.eye(3) if p == 3 else rng.standard_normal((p, 3))
    root = rng.standard_normal((p, p))
    multiplier = root @ root.T + 0.1 * np.eye(p)

    P, loops = D.T @ multiplier @ D, []
    for k in reversed(range(steps)):
        K = np.linalg.solve(np.eye(2) + B[k].T @ P @ B[k], B[k].T @ P @ A[k])
        loops.insert(0, A[k] - B[k] @ K)
        P = A[k].T @ P @ loops[0]
    initial = cn.Gaussian(rng.standard_normal(3), [[2, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 1.5]])
    cov = initial.cov
    for loop, entering in zip(loops, G, strict=True):
        cov = loop @ cov @ loop.T + entering @ entering.T
    target = cn.Gaussian(rng.standard_normal(p), D @ cov @ D.T)
    return cn.Problem(cn.System(A, B, G), initial, target, D=D), multiplier


def in_units(problem, scale):
    """Return the same problem, with a whole target, for the state scale * x."""
    T, system = np.diag(scale), problem.system

    def moved(old):
        return cn.Gaussian(T @ old.mean, T @ old.cov @ T)

    scaled = cn.System(T @ system.A / scale, T @ system.B, T @ system.G)
    return replace(
        problem, system=scaled, initial=moved(problem.initial), target=moved(problem.target)
    )
