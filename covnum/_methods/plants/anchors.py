"""Two ways to keep the mean path from wandering between one linear problem and the next.

A `Problem` charges for the distance from zero. To charge for the distance from a path, pose the
problem in deviations from that path. Only the cost changes, so every answer is still feasible.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import inner, times
from covnum._problem import Problem, Wasserstein
from covnum._solution.costs import final_costs, fuel_costs, mean_costs
from covnum._solution.solution import Solution


class Centre(NamedTuple):
    """The tangent model's cheapest mean path without chance constraints, for a quadratic cost.

    Fitted slopes describe the spread of the state, and are no guide to a cheaper mean path. Left
    to itself, the optimum follows them a long way, to where they no longer fit.

    On the tangent model, any mean path costs as much as this one, plus the same quadratic in the
    deviation from it. So charging only for the deviation leaves that problem as it is. But when
    the slopes change, the cheapest deviation is still a small one.
    """

    origin: Array

    def posed(self, problem: Problem) -> Problem:
        """Return a linear problem in deviations from the origin, which has every mean asked for."""
        return replace(
            _in_deviations(problem, self.origin),
            initial=_about_zero(problem.initial),
            target=None if problem.target is None else _about_zero(problem.target),
            waypoints=tuple(_about_zero(point) for point in problem.waypoints),
        )


class Spring(NamedTuple):
    """A further weight on the distance of the states from a path: a soft trust region.

    Fuel has no curvature, so its optimum can jump between far paths when the model hardly changes.
    """

    origin: Array
    weights: Array

    @classmethod
    def towards(cls, problem: Problem, path: Array, stiffness: Array) -> Self:
        """Return the spring with one stiffness for each state, slack where the mean is given."""
        n, steps = problem.system.n_states, problem.system.steps
        weights = np.tile(np.diag(stiffness), (steps, 1, 1))
        given = {0, *(k for w in problem.waypoints if w.mean is not None for k in w.at)}
        # Q pulls towards zero and the spring towards the path, so together they pull to a mix.
        origin = np.zeros_like(path)
        pulls = times(weights, path[:-1, :n])[..., None]
        origin[:-1, :n] = np.linalg.solve(problem.Q + weights, pulls)[..., 0]
        origin[list(given)], weights[list(given - {steps})] = 0, 0
        return cls(origin, weights)

    def posed(self, problem: Problem) -> Problem:
        """Return a linear problem in deviations from the origin, with the spring in its cost."""
        return replace(_in_deviations(problem, self.origin), Q=problem.Q + self.weights)


def shifted(solution: Solution, by: Array) -> Solution:
    """Return a solution with a path added to its mean path."""
    states, inputs = np.split(by, [solution.means.shape[1]], axis=1)
    return replace(
        solution, means=solution.means + states, feedforward=solution.feedforward + inputs[:-1]
    )


def restored(problem: Problem, deviations: Solution, origin: Array) -> Solution:
    """Return a solution in the problem's own coordinates and cost. It misses and risks the same."""
    solution, target = shifted(deviations, origin), problem.target
    means, inputs, covariances = solution.means, solution.feedforward, solution.covariances
    cost = mean_costs(problem, means, inputs).sum()
    cost += fuel_costs(problem, inputs, solution.input_covariances)[0].sum()
    cost += final_costs(problem, means[-1], covariances[-1])[0]
    if isinstance(target, Wasserstein):
        offset = problem.D @ means[-1] - target.mean
        cost += target.weight * inner(offset, offset)
    added = inner(deviations.problem.Q - problem.Q, covariances[:-1])
    return replace(
        solution,
        problem=problem,
        mean_cost=float(cost),
        covariance_cost=solution.covariance_cost - added,
    )


def _in_deviations(problem: Problem, origin: Array) -> Problem:
    """Return the problem with its system and its chance constraints moved to a new origin."""
    system = problem.system
    states, inputs = np.split(origin, [system.n_states], axis=1)
    drift = system.drift + times(system.A, states[:-1]) + times(system.B, inputs[:-1]) - states[1:]
    paths = {"state": states, "input": inputs}
    return replace(
        problem,
        system=replace(system, drift=drift),
        chance=tuple(_moved(limit, paths[limit.on][list(limit.at)]) for limit in problem.chance),
    )


def _about_zero(part: Any) -> Any:
    return part if part.mean is None else replace(part, mean=np.zeros_like(part.mean))


def _moved(limit: Any, origins: Array) -> Any:
    """Return a limit as seen from one origin at each of its steps."""
    data = {}
    if limit.kind != "plane":
        data["centre"] = limit.each("centre") - origins @ limit.M.T
    if limit.kind in ("plane", "cone"):
        data["b"] = limit.each("b") - np.sum(limit.each("a") * origins, axis=1)
    return replace(limit, **data)
