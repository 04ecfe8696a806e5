"""The first planes and shares, from a guess of the path or from an earlier solution."""

import numpy as np

from covnum._frozen import Array
from covnum._judge.nonconvex import most_risk
from covnum._methods.nonconvex.allocation import EVEN
from covnum._methods.nonconvex.obstacles import Encounter
from covnum._problem import Chance, Problem
from covnum._solution.solution import Solution

Guess = tuple[Array, Array | None]


def guessed_normals(problem: Problem, guess: Guess) -> dict[int, Array]:
    """Return planes that keep to the guess's side of each obstacle."""
    paths, normals = dict(zip(("state", "input"), guess, strict=True)), {}
    for index, entry in enumerate(problem.chance):
        if entry.kind == "obstacle" and (path := paths[entry.on]) is not None:
            certain = np.zeros((*path.shape, path.shape[1]))
            normals[index] = _facing(entry, path, certain, most_risk(problem, entry))
    return normals


def inherited(problem: Problem, earlier: Solution) -> tuple[dict[int, Array], dict[int, Array]]:
    """Return the planes and the shares of the risk that carry over from an earlier solution.

    An obstacle keeps its side if the earlier problem has one at the same place in `chance`. Where
    the horizons differ, their ends are lined up.
    """
    steps, before = problem.system.steps, dict(enumerate(earlier.problem.chance))
    if earlier.gains.shape[1:] != (problem.system.n_inputs, problem.system.n_states):
        return {}, {}
    paths = {
        "state": (_last(earlier.means, steps + 1), _last(earlier.covariances, steps + 1)),
        "input": (_last(earlier.feedforward, steps), _last(earlier.input_covariances, steps)),
    }
    shares = _shares(problem, earlier)
    normals = {
        index: _facing(entry, *paths[entry.on], shares.get(index, most_risk(problem, entry)))
        for index, entry in enumerate(problem.chance)
        if entry.kind == "obstacle" and index in before and before[index].kind == "obstacle"
    }
    heeded = [i for i in shares if i in normals or problem.chance[i].kind != "obstacle"]
    return normals, {index: shares[index] for index in heeded}


def _shares(problem: Problem, earlier: Solution) -> dict[int, Array]:
    """Return the earlier split of the risk, fitted to this problem's steps and total."""
    if problem.joint_risk is None:
        return {}
    risks, shares = dict(enumerate(earlier.risks)), {}
    for index, entry in enumerate(problem.chance):
        if entry.risk is None:
            share = _last(risks.get(index, np.zeros(1)), len(entry.at))
            shares[index] = share + EVEN * problem.joint_risk / len(share) / len(problem.chance)
    total = sum(share.sum() for share in shares.values())
    return {index: share * problem.joint_risk / total for index, share in shares.items()}


def _last(items: Array, count: int) -> Array:
    """Return the last `count` items, with the first repeated if there are too few."""
    return items[np.maximum(np.arange(len(items) - count, len(items)), 0)]


def _facing(obstacle: Chance, means: Array, covariances: Array, risks: Array) -> Array:
    at = list(obstacle.at)
    encounter = Encounter.of(obstacle, means[at], covariances[at], risks)
    return encounter.normals(encounter.nearest_normals())
