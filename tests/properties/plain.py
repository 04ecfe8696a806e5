"""Textbook loops over time, from which the planted answers are built."""

from typing import NamedTuple

import numpy as np

from tests.sdp import information


class Outcome(NamedTuple):
    """What a feedback law does to the covariance."""

    covariances: np.ndarray
    final: np.ndarray  # the covariance of z
    cost: float


def symmetric(M):
    return (M + M.mT) / 2


def power(M, exponent):
    values, vectors = np.linalg.eigh(M)
    return vectors * np.maximum(values, 0) ** exponent @ vectors.T


def lqg(problem, multiplier):
    """Return the gains for the terminal weight Λ, and the Gramian of z in that closed loop."""
    system, T = problem.system, problem.D
    P, gains, gramian = T.T @ multiplier @ T, [], 0
    for k in reversed(range(system.steps)):
        A, B = system.A[k], system.B[k]
        H = problem.R[k] + B.T @ P @ B
        K = np.linalg.solve(H, B.T @ P @ A)
        gramian = gramian + T @ B @ np.linalg.solve(H, B.T @ T.T)
        P = symmetric(problem.Q[k] + K.T @ problem.R[k] @ K + (A - B @ K).T @ P @ (A - B @ K))
        T = T @ (A - B @ K)
        gains.insert(0, K)
    return np.array(gains), symmetric(gramian)


def spread(problem, gains):
    """Return the covariances under the given gains, and their running cost."""
    system, (seen, unseen) = problem.system, information(problem)
    known, covariances, cost = 0, [], 0
    for k, K in enumerate(gains):
        known = known + seen[k]
        covariances.append(known + unseen[k])
        cost += np.trace(problem.Q[k] @ covariances[k]) + np.trace(problem.R[k] @ K @ known @ K.T)
        closed = system.A[k] - system.B[k] @ K
        known = closed @ known @ closed.T
    covariances.append(known + unseen[-1])
    return Outcome(
        np.array(covariances), symmetric(problem.D @ covariances[-1] @ problem.D.T), cost
    )


def travel(problem, inputs):
    """Return the means under the given mean inputs, and their running cost."""
    system, means, cost = problem.system, [problem.initial.mean], 0
    for k, u in enumerate(inputs):
        cost += means[k] @ problem.Q[k] @ means[k] + u @ problem.R[k] @ u
        means.append(system.A[k] @ means[k] + system.B[k] @ u + system.drift[k])
    return np.array(means), cost


def cheapest_inputs(problem, price):
    """Return the mean inputs that minimise the running cost plus 2 priceᵀz, all at once."""
    system = problem.system
    steps, n, m = system.B.shape
    coasting, _ = travel(problem, np.zeros((steps, m)))
    response = np.zeros((n, steps * m))  # of x[k] to all the inputs
    hessian, slope = np.zeros((steps * m, steps * m)), np.zeros(steps * m)
    for k in range(steps):
        now = slice(k * m, (k + 1) * m)
        hessian += response.T @ problem.Q[k] @ response
        hessian[now, now] += problem.R[k]
        slope += response.T @ problem.Q[k] @ coasting[k]
        response = system.A[k] @ response
        response[:, now] = system.B[k]
    slope += response.T @ problem.D.T @ price
    return -np.linalg.solve(hessian, slope).reshape(steps, m)


def bures(first, second):
    """Return the squared 2-Wasserstein distance between centred normal distributions."""
    root = power(second, 0.5)
    return np.trace(first + second - 2 * power(root @ first @ root, 0.5))
