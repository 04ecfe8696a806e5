"""An independent answer: the best affine policy on the whole history, as one convex program.

With feedback on the disturbances, each standard deviation is a norm of the unknowns, so there are
no tangents and the optimum is global. The program grows as steps², and needs a bounded target.
"""

import cvxpy as cp
import numpy as np

import covnum as cn
from tests.chance.problems import quantile


def least_cost(problem):
    """Return the least cost of any affine policy."""
    cost, constraints, excesses = _program(problem)
    return _minimum(cost, [*constraints, cp.hstack(excesses) <= 0])


def least_widening(problem):
    """Return the least number that, added to every b, makes the problem feasible."""
    _, constraints, excesses = _program(problem)
    return _minimum(cp.max(cp.hstack(excesses)), constraints)


def _minimum(objective, constraints):
    program = cp.Problem(cp.Minimize(objective), constraints)
    program.solve(solver=cp.CLARABEL, tol_gap_abs=1e-7, tol_gap_rel=1e-7, tol_feas=1e-7)
    assert program.status == cp.OPTIMAL
    return program.value


def _program(problem):
    system, target = problem.system, problem.target
    # Column 0 is the mean, and the others multiply the white noise seen so far.
    x = cp.Constant(np.column_stack([problem.initial.mean, _root(problem.initial.cov)]))
    cost, states, inputs = 0, [x], []
    for k in range(system.steps):
        u = cp.Variable((system.n_inputs, x.shape[1]))
        cost += cp.sum_squares(_root(problem.Q[k]) @ x) + cp.sum_squares(_root(problem.R[k]) @ u)
        drift = np.outer(system.drift[k], np.eye(x.shape[1])[0])
        x = cp.hstack([system.A[k] @ x + system.B[k] @ u + drift, system.G[k]])
        states.append(x)
        inputs.append(u)
    z = problem.D @ x
    whitened = np.linalg.inv(_root(target.cov)) @ z[:, 1:]
    constraints = [z[:, 0] == target.mean, cp.sigma_max(whitened) <= 1]
    excesses = []
    for limit in problem.chance:
        for k in limit.at:
            row = limit.a @ (states if isinstance(limit, cn.StateChance) else inputs)[k]
            excesses.append(row[0] + quantile(limit.risk) * cp.norm(row[1:]) - limit.b)
    return cost, constraints, excesses


def _root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
