"""How the census checks an answer. Nothing here uses covnum's judge."""

import warnings
from dataclasses import replace

import numpy as np
from cvxpy import SolverError

import covnum as cn
import covproofs
from tests.limits.peer import least_cost, least_widening
from tests.sdp import information, solve_sdp

TOL = 1e-6
# The problems are computed in float64, so a singular covariance is singular to about this.
PRECISION = {"digits": 17, "rounding": 1e-13}
# How far Clarabel's optimum is trusted.
PEER_TOL = 1e-4
# An input whose effect is this small beside its terms has none, but for rounding.
NO_EFFECT = 1e-9
# The reference takes too long beyond this many steps.
LONGEST_REFERENCE = 600


def has_limits(problem):
    return bool(problem.chance or problem.waypoints or problem.fuel)


def holds(problem, policy):
    """Return whether a policy in float64 does what the problem asks, at the cost that it claims."""
    if has_limits(problem):
        return covproofs.verify(policy, digits=8, tol=TOL).holds
    parts = (np.array(part, float) for part in (policy.gains, policy.feedforward, policy.means))
    dither = getattr(policy, "dither", None)
    truth = covproofs.evaluate(problem, *parts, dither=dither, **PRECISION)
    return truth.miss <= TOL and abs(float(truth.cost) / float(policy.cost) - 1) <= TOL


def reference(problem):
    """Return the optimum in many digits, or None if the reference declines."""
    try:
        return covproofs.reference(problem, **PRECISION)
    except (cn.InfeasibleError, cn.ConvergenceError):
        return None


def second_opinion(case, solution):
    """Return another solver's optimum and how far to trust it, or None if there is none."""
    problem = case.problem
    if has_limits(problem):
        convex = problem.target is None or isinstance(problem.target, cn.AtMost)
        answer = _ask(least_cost, problem) if convex else None
    elif case.twin is not None and solution.dither is None:
        best = reference(case.twin) if problem.system.steps <= LONGEST_REFERENCE else None
        return best and (float(best.cost), TOL)
    else:
        answer = _ask(solve_sdp, problem) if case.rival is None else None
    return (answer.cost, PEER_TOL) if answer and answer.status == "optimal" else None


def _ask(peer, problem):
    with warnings.catch_warnings(action="ignore"):  # The status says if it is inaccurate.
        try:
            return peer(problem)
        except SolverError:
            return None


def is_beaten(solution, cost, tol):
    """Return whether a feasible policy of this cost contradicts the solution's certificate."""
    certificate = solution.certificate
    least = solution.cost * (1 - TOL) if certificate.optimal else 0.0
    return cost * (1 + tol) < max(least, certificate.lower_bound)


def proves(problem, error):
    """Return whether the evidence in an `InfeasibleError` shows what it says."""
    if error.reason == "chance":
        return _in_conflict(problem, error.limits)
    if error.direction is None:
        return False
    system, v, step = problem.system, error.direction, error.step
    row, size = v @ problem.D, abs(v) @ abs(problem.D)
    mean = variance = 0.0
    for k in reversed(range(step, system.steps)):
        if (abs(row @ system.B[k]) > NO_EFFECT * size @ abs(system.B[k])).any():
            return False
        mean, variance = mean + row @ system.drift[k], variance + np.sum((row @ system.G[k]) ** 2)
        row, size = row @ system.A[k], np.maximum(size, abs(row) @ abs(system.A[k]))
    # This is the part of x[step] that was not known when the last useful input was chosen.
    seen, unseen = information(problem)
    variance += row @ (unseen[step] + (seen[step] if step < system.steps else 0)) @ row
    possible, requested = variance, v @ problem.target.cov @ v
    if error.reason == "mean":
        possible, requested = mean + row @ problem.initial.mean, v @ problem.target.mean
    exact = isinstance(problem.target, cn.Gaussian)
    follows = {
        "noise": possible > requested,
        "spread": step == 0 and exact and possible < requested,
        "mean": step == 0 and possible != requested,
    }[error.reason]
    found, stated = np.array([possible, requested]), np.array([error.possible, error.requested])
    return bool(follows and abs(found - stated).max() < 0.01 * abs(possible - requested))


def _in_conflict(problem, names):
    """Return whether the convex program is infeasible with the target and only the named limits."""
    kept = {
        field: [entry for i, entry in enumerate(entries) if f"{field}[{i}]" in names]
        for field, entries in (("chance", problem.chance), ("waypoints", problem.waypoints))
    }
    problem = replace(problem, **kept)
    if answer := _ask(least_cost, problem):
        return answer.status.startswith("infeasible")
    # Clarabel fails on some infeasible programs. Asked how much room is lacking, it does better.
    return bool(problem.chance) and (_ask(least_widening, problem) or 0) > PEER_TOL
