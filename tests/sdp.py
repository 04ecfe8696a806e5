"""Covariance steering as a semidefinite program, sharing no code with covnum's solver.

This is the lossless relaxation of arXiv 2211.00618. Each step has one variable, the joint
covariance [[Σ, Uᵀ], [U, Y]] of the state and the input, in which the dynamics and the cost are
linear. It covers every causal policy, and at the optimum Y = U Σ⁻¹ Uᵀ, which is a linear one.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

import covnum as cn


class Result(NamedTuple):
    """The policy u[k] = feedforward[k] − gains[k] (x[k] − means[k]), and what Clarabel said."""

    gains: np.ndarray
    feedforward: np.ndarray
    means: np.ndarray
    cost: float
    status: str
    solver_seconds: float


def solve_sdp(problem, **options):
    """Solve a problem that has no chance constraints. ``options`` go to Clarabel.

    Raises ``cvxpy.SolverError`` if Clarabel fails or finds the program infeasible.
    """
    if problem.chance:
        raise ValueError("this program has no chance constraints")
    system, D = problem.system, problem.D
    steps, n, m = system.B.shape
    seen, unseen = information(problem)
    x, u = cp.Variable((steps + 1, n)), cp.Variable((steps, m))
    joints = [cp.Variable((n + m, n + m), PSD=True) for _ in range(steps)]

    constraints, costs, carried = [x[0] == problem.initial.mean], [], 0
    for k, joint in enumerate(joints):
        A, B, Q, R = system.A[k], system.B[k], problem.Q[k], problem.R[k]
        constraints += [
            x[k + 1] == A @ x[k] + B @ u[k] + system.drift[k],
            same(joint[:n, :n], carried + seen[k]),
        ]
        costs += [cp.quad_form(u[k], R, assume_PSD=True), cp.trace(R @ joint[n:, n:])]
        if Q.any():
            costs += [cp.quad_form(x[k], Q, assume_PSD=True), cp.trace(Q @ joint[:n, :n])]
            costs += [np.trace(Q @ unseen[k])]
        both = np.hstack([A, B])
        carried = both @ joint @ both.T
    penalty, arrival = terminal(problem.target, D @ x[steps], D @ (carried + unseen[steps]) @ D.T)

    program = cp.Problem(cp.Minimize(cp.sum(costs) + penalty), constraints + arrival)
    program.solve(solver=cp.CLARABEL, **options)
    if x.value is None:
        raise cp.SolverError(f"Clarabel reports {program.status}")
    values = np.array([joint.value for joint in joints])
    gains = -values[:, n:, :n] @ np.linalg.pinv(values[:, :n, :n], rtol=1e-12, hermitian=True)
    seconds = program.solver_stats.solve_time
    return Result(gains, u.value, x.value, program.value, program.status, seconds)


def same(first, second):
    """Equate symmetric matrices by one triangle, since repeated equations trouble the solver."""
    return (first - second)[np.triu_indices(first.shape[0])] == 0


def terminal(target, mean, cov):
    """Return the target's cost and its constraints."""
    if isinstance(target, cn.Wasserstein):
        # The distance is that of the best joint distribution of z and the target.
        cross = cp.Variable(target.cov.shape)
        distance = cp.sum_squares(mean - target.mean) + cp.trace(cov + target.cov - 2 * cross)
        return target.weight * distance, [cp.bmat([[cov, cross], [cross.T, target.cov]]) >> 0]
    spread = cov << target.cov if isinstance(target, cn.AtMost) else same(cov, target.cov)
    return 0, [mean == target.mean, spread]


def information(problem):
    """Return the covariance that the controller learns at each step, and that which it does not."""
    system, sensor = problem.system, problem.sensor
    seen, unseen, unknown = [], [], problem.initial.cov
    for k, (A, G) in enumerate(zip(system.A, system.G, strict=True)):
        learned = unknown
        if sensor is not None:
            C = sensor.C[k]
            learned = unknown @ C.T @ np.linalg.solve(C @ unknown @ C.T + sensor.V[k], C @ unknown)
        seen.append(learned)
        unseen.append(unknown - learned)
        unknown = A @ unseen[k] @ A.T + G @ G.T
    return seen, [*unseen, unknown]
