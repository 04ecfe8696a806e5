"""Problems of the kinds that engineers write down: sampled plants and round numbers.

Each target is what some LQG policy achieves, so every problem is feasible, and that policy's cost
is the optimum if the target is exact.
"""

from itertools import product

import numpy as np
from scipy.linalg import block_diag, expm

import covnum as cn


def sampled(A, B, dt):
    """Return the zero-order hold of dx/dt = A x + B u."""
    n, m = B.shape
    held = expm(dt * np.block([[A, B], [np.zeros((m, n + m))]]))
    return held[:n, :n], held[:n, n:]


def second_difference(n):
    return np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)


def heat_rod(n, dt=0.1):
    """A rod of n cells, heated at one end. B falls by decades from each cell to the next."""
    return sampled(second_difference(n), np.eye(n)[:, :1], dt)


def spring_chain(n, dt=0.1):
    """A chain of n / 2 lightly damped masses, pushed at one end."""
    springs = second_difference(n // 2)
    A = np.block([[0 * springs, np.eye(n // 2)], [springs, 0.05 * springs]])
    return sampled(A, np.eye(n)[:, [n // 2]], dt)


def flexible_arm(n, dt=0.01):
    """n / 2 modes of vibration whose frequencies span three decades, with two actuators."""
    rng = np.random.default_rng(n)
    modes = [[[-0.02 * w, w], [-w, -0.02 * w]] for w in np.geomspace(2, 4e3, n // 2)]
    return sampled(
        block_diag(*modes), rng.standard_normal((n, 2)) * 10 ** rng.uniform(0, 2, (n, 1)), dt
    )


def planted(A, B, steps, target, *, G=None, cov0=0.01, Q=1.0, weight=10.0, mean0=1.0, wider=1.0):
    """Return the problem whose target LQG reaches with the terminal `weight`, and LQG's cost."""
    (n, m), eye = B.shape, np.eye(len(B))
    G, P, gains = 0.01 * eye if G is None else G, weight * eye, []
    for _ in range(steps):
        gains.append(K := np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A))
        P = Q * eye + K.T @ K + (A - B @ K).T @ P @ (A - B @ K)
    start = cn.Gaussian(np.full(n, mean0), cov0 * eye)
    mean, cov, cost = start.mean, start.cov, 0.0
    for K in reversed(gains):
        cost += np.vdot(Q * eye + K.T @ K, cov + np.outer(mean, mean))
        mean, cov = (A - B @ K) @ mean, (A - B @ K) @ cov @ (A - B @ K).T + G @ G.T
    end = target(mean, wider * (cov + cov.T) / 2)
    return cn.Problem(cn.System(A, B, G, steps=steps), start, end, Q=Q * eye), cost


def stuck_directions():
    """Yield two-state plants (A, B) in which the input leaves some direction alone, or nearly."""
    for a, b in product([0.5, 1.0, 2.0], [0.0, 1.0]):
        # A white disturbance, a coloured one, a duplicated state, and a lag too fast to see.
        yield np.array([[a, 1], [0, 0.5 * b]]), np.array([[1.0], [0]])
        yield np.array([[a, b], [a, b]]), np.ones((2, 1))
        yield sampled(np.array([[-a, 1], [b, -1e3]]), np.array([[0], [1e3]]), 0.1)
