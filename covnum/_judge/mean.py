"""How far a mean path is from meeting the conditions of optimality."""

from typing import NamedTuple

import numpy as np

from covnum._frozen import Array
from covnum._judge.proposal import MeanPath
from covnum._linalg.blocks import blockwise
from covnum._linalg.dense import times
from covnum._linalg.extended import product, rounded
from covnum._model.model import Model
from covnum._problem import Problem


class Slips(NamedTuple):
    """The `defects` and the `final_offset` of a planned path."""

    defects: Array
    offset: Array


class Residuals(NamedTuple):
    """What a path leaves over in the dynamics, the target and the two stationarity conditions."""

    dynamics: Array
    target: Array
    states: Array
    inputs: Array


def defects(problem: Problem, states: Array, inputs: Array) -> Array:
    """Return how far each state is from following the last, down to the rounding of the path."""

    def defect(A: Array, B: Array, drift: Array, x: Array, u: Array, later: Array) -> tuple[Array]:
        # One product does the whole sum, so that no part of it is rounded on its own.
        matrix = np.concatenate([A, B, drift[..., None], -later[..., None]], axis=2)
        vector = np.concatenate([x, u, np.ones((len(x), 2))], axis=1)
        return (rounded(product(matrix, vector[..., None]))[..., 0],)

    system = problem.system
    return blockwise(defect, system.A, system.B, system.drift, states[:-1], inputs, states[1:])[0]


def final_offset(problem: Problem, model: Model, state: Array) -> Array:
    """Return the whitened distance from the target's mean to a final state."""
    if problem.target is None:
        return np.zeros(0)
    # Only the difference needs extra digits. Whitening it loses few of its own.
    matrix = np.concatenate([model.D, -problem.target.mean[:, None]], axis=1)
    return model.goal.whiten @ rounded(product(matrix, np.append(state, 1)[:, None]))[:, 0]


def slips(problem: Problem, model: Model, states: Array, inputs: Array) -> Slips:
    """Return by how much a planned path breaks the dynamics and misses the target."""
    return Slips(defects(problem, states, inputs), final_offset(problem, model, states[-1]))


def residuals(
    problem: Problem, model: Model, path: MeanPath, known: Slips | None = None
) -> Residuals:
    """Return the path's residuals. Its slips take most of the time, and may be `known`."""
    dynamics, offset = known or slips(problem, model, path.states, path.inputs)
    goal, x, u, later = model.goal, path.states[:-1], path.inputs, path.costates[1:]
    pull = times(model.Q, x) + times(model.cross, u) + times(model.A.mT, later)
    final = model.QF @ path.states[-1] + path.multiplier @ goal.whiten @ model.D
    return Residuals(
        dynamics=dynamics,
        target=offset - goal.softness * path.multiplier,
        states=np.concatenate([pull, final[None]]) - path.costates,
        inputs=times(model.R, u) + times(model.cross.mT, x) + times(model.B.mT, later),
    )
