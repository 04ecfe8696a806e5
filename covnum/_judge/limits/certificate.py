"""From a proposed policy and its prices to a solution with its certificate."""

from dataclasses import replace

import numpy as np

from covnum._frozen import Array
from covnum._judge.limits.binding import binding_limits
from covnum._judge.limits.bound import lower_bound
from covnum._judge.limits.fixed import LEEWAY
from covnum._judge.limits.prices import Proposal
from covnum._judge.limits.risks import risks
from covnum._judge.rollout import roll_out
from covnum._model.goal import Final
from covnum._model.limits.lqr import Stages
from covnum._model.limits.table import Table, waypoint_goal
from covnum._problem import Problem
from covnum._solution.certificate import Certificate
from covnum._solution.costs import fuel_costs
from covnum._solution.solution import Solution


def is_feasible(solution: Solution, tol: float) -> bool:
    """Return whether a solution meets its target, its waypoints and its limits."""
    return solution.certificate.miss <= tol and solution.certificate.risk_ratio <= 1 + LEEWAY


def admit(free: Solution, tol: float) -> Solution | None:
    """Return the optimum without limits, if it meets them anyway and burns no fuel."""
    problem = free.problem
    if problem.fuel is not None and (free.feedforward.any() or free.input_covariances.any()):
        return None
    if (solution := _against_limits(free, free.means, free.feedforward)) is None:
        return None
    return solution if is_feasible(solution, tol) else None


def certify(
    problem: Problem, stages: Stages, table: Table, proposal: Proposal, tol: float, known: float
) -> Solution | None:
    """Return the proposal as a solution however good it turns out, or None if it overflows.

    `known` is a lower bound that the judge has already given for the problem without limits.
    """
    model, m = stages.model, stages.model.B.shape[2]
    gains, path, prices, dither = proposal
    inputs, states = path[:-1, :m], path[:, m:]
    rollout = roll_out(problem, model, gains, inputs, states, True, dither)
    if not np.isfinite(rollout.mean_cost + rollout.covariance_cost):
        return None
    fuel = fuel_costs(problem, rollout.input_means, rollout.input_covariances)
    mean_cost = rollout.mean_cost + float(fuel[0].sum())
    covariance_cost = rollout.covariance_cost + float(fuel[1].sum())
    cost, taken = mean_cost + covariance_cost, stages.path(rollout.input_means, rollout.means)
    # A policy that uses its tolerance can cost a little less than any that does not.
    bound = min(max(lower_bound(stages, table, prices, taken, cost), known), cost)
    gap = 1 - bound / cost if cost > 0 else 0.0
    solution = Solution(
        problem=problem,
        gains=gains,
        feedforward=inputs,
        means=states,
        covariances=rollout.covariances,
        input_covariances=rollout.input_covariances,
        multiplier=prices.multiplier(model.goal, table),
        mean_cost=mean_cost,
        covariance_cost=covariance_cost,
        filter_gains=None if model.filter is None else model.filter.gains,
        dither=dither,
        binding=binding_limits(problem, stages, table, prices, taken, rollout, cost),
        certificate=Certificate(
            miss=rollout.miss,
            gap=gap,
            lower_bound=bound,
            margin=None,
            risk_ratio=0.0,
            optimal=gap <= tol,
        ),
    )
    return _against_limits(solution, rollout.means, rollout.input_means)


def _against_limits(solution: Solution, means: Array, input_means: Array) -> Solution | None:
    """Add the waypoints to a solution's miss, and the chance constraints to its risk ratio."""
    problem, ratios, misses = solution.problem, [0.0], [solution.certificate.miss]
    moments = {
        "state": (means, solution.covariances),
        "input": (input_means, solution.input_covariances),
    }
    for entry in problem.chance:
        at = list(entry.at)
        used = risks(entry, *(moment[at] for moment in moments[entry.on]))
        ratios.append((used / entry.each("risk")).max())
    for point in problem.waypoints:
        goal = waypoint_goal(problem, point)
        rows = goal.whiten @ point.D
        for k in point.at:
            offset = 0 * goal.mean if point.mean is None else rows @ means[k] - goal.mean
            cov = 0 * goal.cov if point.cov is None else rows @ solution.covariances[k] @ rows.T
            misses.append(goal.judge(offset, Final(cov)).miss)
    if np.isnan([*ratios, *misses]).any():
        return None
    measured = replace(solution.certificate, miss=max(misses), risk_ratio=float(max(ratios)))
    return replace(solution, certificate=measured)
