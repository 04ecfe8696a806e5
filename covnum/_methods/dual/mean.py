"""Steering the mean: a linear-quadratic problem, solved about a tame centre."""

import numpy as np

from covnum._frozen import Array
from covnum._judge.mean import Residuals, residuals
from covnum._judge.proposal import MeanPath as Path
from covnum._linalg.dense import square, times
from covnum._linalg.extended import rounded
from covnum._linalg.recursions import backward, forward
from covnum._methods.dual.centre import Centre
from covnum._methods.dual.dual import Frame
from covnum._problem import Problem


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
    model, K, P = centre.model, centre.K, rounded(centre.P)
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
