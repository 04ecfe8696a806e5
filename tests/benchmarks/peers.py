"""What covnum is timed against, besides the semidefinite program."""

import numpy as np
from scipy import optimize

import covnum as cn
from covnum._linalg.extended import extended, rounded


def lqr_pass(problem, multiplier):
    """Run Riccati backward and the covariance forward: the work left once Λ is known."""
    system = problem.system
    P, gains = problem.D.T @ multiplier @ problem.D, []
    for A, B, Q, R in zip(
        *(X[::-1] for X in (system.A, system.B, problem.Q, problem.R)), strict=True
    ):
        gains.append(K := np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))
        P = Q + A.T @ P @ (A - B @ K)
    cov = problem.initial.cov
    for A, B, G, K in zip(system.A, system.B, system.G, gains[::-1], strict=True):
        F = A - B @ K
        cov = F @ cov @ F.T + G @ G.T
    return cov


def find_root(problem, start):
    """Give Theorem 1's equation, batched over time, to a general root finder. Return its Λ."""
    carried, W = cn.paper.transitions(problem.system)[0], cn.paper.gramians(problem.system)
    G, p = problem.system.G, len(start)
    C = carried @ np.concatenate([[problem.initial.cov], G @ G.mT]) @ carried.mT
    upper = np.triu_indices(p)

    def unpack(entries):
        multiplier = np.zeros((p, p))
        multiplier[upper] = multiplier.T[upper] = entries
        return multiplier

    def equation(entries):
        M = np.linalg.inv(np.eye(p) + W @ unpack(entries))
        return ((M @ C @ M.mT).sum(axis=0) - problem.target.cov)[upper]

    return unpack(optimize.root(equation, start[upper]).x)


def covariance_miss(problem, cov):
    """Return the error of a final state covariance, in units of the target's."""
    whiten = np.linalg.inv(np.linalg.cholesky(problem.target.cov))
    error = whiten @ (problem.D @ cov @ problem.D.T - problem.target.cov) @ whiten.T
    return float(abs(np.linalg.eigvalsh(rounded(error))).max())


def policy_miss(problem, policy):
    """Return any method's miss of an exact target, from one loop in extended precision."""
    system = problem.system
    mean, cov = problem.initial.mean, problem.initial.cov
    for k, K in enumerate(map(extended, policy.gains)):
        A, B, G = system.A[k], system.B[k], system.G[k]
        mean = (
            A @ mean + B @ (policy.feedforward[k] - K @ (mean - policy.means[k])) + system.drift[k]
        )
        cov = (A - B @ K) @ cov @ (A - B @ K).mT + G @ G.T
    offset = rounded(problem.D @ mean - problem.target.mean)
    distance = np.sqrt(offset @ np.linalg.solve(problem.target.cov, offset))
    return max(covariance_miss(problem, cov), float(distance))
