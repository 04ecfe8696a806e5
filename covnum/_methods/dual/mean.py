"""Steering the mean: a linear-quadratic problem, solved about a tame centre."""

from typing import NamedTuple

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import extended, inner, square, times
from covnum._linalg.recursions import backward, forward
from covnum._methods.dual.centre import Centre
from covnum._methods.dual.dual import Frame
from covnum._model.model import Model
from covnum._problem import Problem
from covnum._solution.costs import mean_costs


class Path(NamedTuple):
    """Mean states and inputs, with the costates and whitened multiplier that show them optimal."""

    states: Array
    inputs: Array
    costates: Array
    multiplier: Array


class Residuals(NamedTuple):
    """What a path leaves over in the dynamics, the target and the two stationarity conditions."""

    dynamics: Array
    target: Array
    states: Array
    inputs: Array


def defects(problem: Problem, states: Array, inputs: Array) -> Array:
    """Return how far each state is from following the last, down to the rounding of the path."""
    system = problem.system
    following = times(system.A, extended(states[:-1])) + times(system.B, extended(inputs))
    return (following + system.drift - states[1:]).astype(float)


def final_offset(problem: Problem, model: Model, state: Array) -> Array:
    """Return the whitened distance from the target's mean to a final state."""
    return (model.goal.whiten @ (model.D @ extended(state) - problem.target.mean)).astype(float)


def residuals(problem: Problem, model: Model, path: Path) -> Residuals:
    """Return the path's residuals."""
    goal, later = model.goal, path.costates[1:]
    pull = times(model.Q, path.states[:-1]) + times(model.A.mT, later)
    final = path.multiplier @ goal.whiten @ model.D
    return Residuals(
        dynamics=defects(problem, path.states, path.inputs),
        target=final_offset(problem, model, path.states[-1]) - goal.softness * path.multiplier,
        states=np.concatenate([pull, final[None]]) - path.costates,
        inputs=times(model.R, path.inputs) + times(model.B.mT, later),
    )


def planned_cost(problem: Problem, model: Model, path: Path) -> float:
    """Return the path's cost, as if it obeyed the dynamics exactly."""
    penalty = model.goal.mean_penalty(final_offset(problem, model, path.states[-1]))
    return float(mean_costs(problem, path.states, path.inputs).sum()) + penalty


def duality_gap(model: Model, path: Path, left: Residuals) -> float:
    """Return the gap between the path's cost and the bound that its costates give."""
    effort = times(model.J.mT, left.inputs)
    softness = model.goal.softness
    final = inner(left.target, left.target / softness if softness else 2 * path.multiplier)
    unmet = inner(left.dynamics, path.costates[1:])
    return inner(effort, effort) + 2 * abs(inner(left.states, path.states) + unmet) + abs(final)


def steer_mean(problem: Problem, centre: Centre, frame: Frame) -> Path:
    """Return the cheapest mean path. In directions that no input moves, it ignores the target."""
    steps, n, m = centre.model.B.shape
    offset = -centre.model.goal.mean
    left = Residuals(problem.system.drift, offset, np.zeros((steps + 1, n)), np.zeros((steps, m)))
    return _cancel(centre, frame, problem.initial.mean, left)


def refine_mean(problem: Problem, centre: Centre, frame: Frame, path: Path) -> Path:
    """Return the path after one step of iterative refinement."""
    left = residuals(problem, centre.model, path)
    return Path(*map(np.add, path, _cancel(centre, frame, np.zeros_like(path.states[0]), left)))


def _cancel(centre: Centre, frame: Frame, start: Array, left: Residuals) -> Path:
    """Return the path from `start` that cancels the residuals."""
    model, K, P = centre.model, centre.K, centre.P.astype(float, copy=False)
    F = centre.closed_loop.astype(float, copy=False)
    carried, rows = centre.whitened.astype(float, copy=False), frame.rows
    # First with the terminal weight of the centre alone: the costate is P x + linear.
    linear, free = np.zeros_like(left.states), np.zeros_like(left.inputs)
    if left.dynamics.any() or left.states.any() or left.inputs.any():
        push = times(P[1:], left.dynamics)
        terms = left.states[:-1] - times(K.mT, left.inputs) + times(F.mT, push)
        linear = backward(F, left.states[-1], terms)
        free = -times(centre.J.mT, left.inputs + times(model.B.mT, push + linear[1:]))
    entering = left.dynamics + times(centre.inputs, free)
    end = rows @ (carried[0] @ start + times(carried[1:], entering).sum(axis=0))
    # Then the linear terminal cost that moves the end to the target.
    moved = np.arange(len(end)) < frame.moved
    error = end + rows @ left.target
    if softness := model.goal.softness:
        kept = 1 - softness * centre.multiplier[0, 0]
        price = np.linalg.solve(
            kept * np.diag(moved) + softness * square(rows), error - (1 - kept) * end
        )
    else:
        price = error * moved
    effort = free - price * moved @ rows @ centre.reach.astype(float, copy=False)
    states = forward(F, start, left.dynamics + times(centre.inputs, effort))
    return Path(
        states=states,
        inputs=times(centre.J, effort) - times(K, states[:-1]),
        costates=times(P, states) + linear + price @ rows @ carried,
        multiplier=centre.multiplier @ model.goal.whiten @ model.D @ states[-1] + price @ rows,
    )
