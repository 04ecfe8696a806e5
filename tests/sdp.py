"""Covariance steering as a semidefinite program, sharing no code with covnum's solver.

This is the lossless relaxation of arXiv 2211.00618. Each step has one variable, the joint
covariance [[Σ, Uᵀ], [U, Y]] of the state and the input, in which the dynamics and the cost are
linear. It covers every causal policy, and at the optimum Y = U Σ⁻¹ Uᵀ, which is a linear one.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import ndtri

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
    return _solved(_program(problem), **options)


def solve_repeatedly(problem, settled=1e-4, most_rounds=50):
    """Solve a problem whose chance constraints are planes, as the literature does.

    A standard deviation is concave in the covariance, so each is replaced by its tangent at the
    last answer, which errs on the safe side. The first tangents may leave no policy, so the limits
    are soft, with a heavy penalty. It stops when the cost changes by less than ``settled``.
    """
    base = _program(problem)
    n, limits = problem.system.n_states, []
    covariances = {"state": base.covariances, "input": [joint[n:, n:] for joint in base.joints]}
    for limit in problem.chance:
        means = (base.x if limit.on == "state" else base.u)[list(limit.at)] @ limit.a
        variances = cp.hstack([limit.a @ covariances[limit.on][k] @ limit.a for k in limit.at])
        limits.append((means - limit.b, -ndtri(limit.risk), variances))
    result = _solved(base)
    weight, seconds = 100 * result.cost, result.solver_seconds
    for _ in range(most_rounds):
        penalty = 0
        for offsets, quantile, variances in limits:
            spreads = np.sqrt(np.maximum(variances.value, 1e-8 * variances.value.max()))
            tangents = (spreads + cp.multiply(variances, 1 / spreads)) / 2
            penalty += weight * cp.sum(cp.pos(offsets + quantile * tangents))
        last, result = result, _solved(base._replace(cost=base.cost + penalty))
        seconds += result.solver_seconds
        if abs(result.cost - last.cost) <= settled * result.cost:
            break
    return result._replace(solver_seconds=seconds)


class Program(NamedTuple):
    cost: cp.Expression
    constraints: list
    x: cp.Variable
    u: cp.Variable
    joints: list
    covariances: list


def _program(problem):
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
    final = carried + unseen[steps]
    penalty, arrival = terminal(problem.target, D @ x[steps], D @ final @ D.T)
    covariances = [*(joint[:n, :n] + unseen[k] for k, joint in enumerate(joints)), final]
    return Program(cp.sum(costs) + penalty, constraints + arrival, x, u, joints, covariances)


def _solved(parts, **options):
    program = cp.Problem(cp.Minimize(parts.cost), parts.constraints)
    program.solve(solver=cp.CLARABEL, **options)
    if parts.x.value is None:
        raise cp.SolverError(f"Clarabel reports {program.status}")
    values, n = np.array([joint.value for joint in parts.joints]), parts.x.shape[1]
    gains = -values[:, n:, :n] @ np.linalg.pinv(values[:, :n, :n], rtol=1e-12, hermitian=True)
    seconds = program.solver_stats.solve_time
    return Result(gains, parts.u.value, parts.x.value, program.value, program.status, seconds)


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
