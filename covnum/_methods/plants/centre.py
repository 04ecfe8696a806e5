"""Solve in deviations from a fixed path, so that fitting the model does not move the plan.

Fitted slopes describe the spread of the state, and are no guide to a cheaper mean path. Left to
itself, the optimum follows them a long way, to where they no longer fit and the cost is higher.

Let the *centre* be the tangent model's cheapest mean path without chance constraints. On that
model, the cost of any mean path is the centre's plus the same quadratic in the deviation from it.
So charging only for the deviation leaves the tangent problem as it is. But when the slopes change,
the cheapest deviation is still a small one.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import inner, times
from covnum._problem import Chance, Problem, Wasserstein
from covnum._solution.costs import final_costs, mean_costs
from covnum._solution.solution import Solution


def in_deviations(problem: Problem, centre: Array) -> Problem:
    """Return a linear problem in deviations from a path that has every mean asked for."""
    system, target = problem.system, problem.target
    states, inputs = np.split(centre, [system.n_states], axis=1)
    drift = system.drift + times(system.A, states[:-1]) + times(system.B, inputs[:-1]) - states[1:]
    paths = {"state": states, "input": inputs}
    return replace(
        problem,
        system=replace(system, drift=drift),
        initial=_about_zero(problem.initial),
        target=None if target is None else _about_zero(target),
        chance=[_moved(limit, paths[limit.on][list(limit.at)]) for limit in problem.chance],
        waypoints=[_about_zero(point) for point in problem.waypoints],
    )


def shifted(solution: Solution, by: Array) -> Solution:
    """Return a solution with a path added to its mean path."""
    states, inputs = np.split(by, [solution.means.shape[1]], axis=1)
    return replace(
        solution, means=solution.means + states, feedforward=solution.feedforward + inputs[:-1]
    )


def restored(problem: Problem, deviations: Solution, centre: Array) -> Solution:
    """Return the solution in the problem's own coordinates. Its misses and risks are the same."""
    solution = shifted(deviations, centre)
    last, target = solution.means[-1], problem.target
    cost = mean_costs(problem, solution.means, solution.feedforward).sum()
    cost += final_costs(problem, last, solution.covariances[-1])[0]
    if isinstance(target, Wasserstein):
        offset = problem.D @ last - target.mean
        cost += target.weight * inner(offset, offset)
    return replace(solution, problem=problem, mean_cost=float(cost))


def _about_zero(part: Any) -> Any:
    return part if part.mean is None else replace(part, mean=np.zeros_like(part.mean))


def _moved(limit: Chance, origins: Array) -> Any:
    """Return a limit as seen from one origin at each of its steps."""
    data = {}
    if limit.kind != "plane":
        data["centre"] = limit.each("centre") - origins @ limit.M.T
    if limit.kind in ("plane", "cone"):
        data["b"] = limit.each("b") - np.sum(limit.each("a") * origins, axis=1)
    return replace(limit, **data)  # type: ignore[type-var]
