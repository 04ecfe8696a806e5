"""The chance constraints as one table, with a row for each constraint at each of its steps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from covnum._frozen import EPS, Array
from covnum._problem import Problem, StateChance

# A limit holds if its risk is exceeded by no more than this share, whatever the tolerance.
LEEWAY = 1e-6


class Standing(NamedTuple):
    """How a policy stands against each limit, which holds if `need` ≤ `room`.

    `room` is the distance from the mean to the bound, and `need` is the standard deviation times
    the quantile of the risk. `risk_ratio` is the probability of crossing over the risk allowed.
    """

    room: Array
    need: Array
    risk_ratio: Array

    @property
    def excess(self) -> Array:
        """How far the mean would have to move back for the limit to hold."""
        return self.need - self.room


@dataclass(frozen=True)
class Limits:
    """The limits P(on_state · x[step] + on_input · u[step] > bound) ≤ risk.

    `owner` is the place of each row's constraint in `problem.chance`.
    """

    owner: NDArray[np.intp]
    step: NDArray[np.intp]
    on_state: Array
    on_input: Array
    bound: Array
    risk: Array

    @property
    def quantile(self) -> Array:
        """How many standard deviations each mean must keep from its bound."""
        return abs(ndtri(self.risk))

    @property
    def normals(self) -> Array:
        """Each limit's row on the state and the input together."""
        return np.hstack([self.on_state, self.on_input])

    def name(self, row: int) -> str:
        """Return the words by which a user finds a row."""
        return f"chance[{self.owner[row]}] at step {self.step[row]}"

    def rows(self, of_state: Array, of_input: Array) -> Array:
        """Return each limit's row, for states and inputs that are these matrices times a vector."""
        states = np.einsum("ci,cij->cj", self.on_state, of_state[self.step])
        return states + np.einsum("ci,cij->cj", self.on_input, self._at_steps(of_input))

    def totals(self, values: Array, steps: int) -> Array:
        """Return the sum of the limits' values at each step, from 0 to `steps`."""
        totals = np.zeros((steps + 1, *values.shape[1:]))
        np.add.at(totals, self.step, values)
        return totals

    def variances(self, covariances: Array, input_covariances: Array | None = None) -> Array:
        """Return the variance of each limited quantity."""
        variances = _quadratic(self.on_state, covariances[self.step])
        if input_covariances is not None:
            variances += _quadratic(self.on_input, self._at_steps(input_covariances))
        return np.maximum(variances, 0)

    def size(self, means: Array, feedforward: Array) -> Array:
        """Return how large the terms of each limited quantity get along a path."""
        return abs(self.normals) @ np.append(abs(means).max(axis=0), abs(feedforward).max(axis=0))

    def standing(
        self, means: Array, feedforward: Array, covariances: Array, input_covariances: Array
    ) -> Standing:
        """Measure the moments of a policy against every limit."""
        room = self.bound - self.rows(means[..., None], feedforward[..., None])[:, 0]
        spread = np.sqrt(self.variances(covariances, input_covariances))
        # A quantity without spread may rest on its bound, give or take the path's rounding.
        certain = np.where(room >= -8 * EPS * self.size(means, feedforward), np.inf, -np.inf)
        distance = np.divide(room, spread, out=certain, where=spread != 0)
        return Standing(room, self.quantile * spread, ndtr(-distance) / self.risk)

    def _at_steps(self, of_input: Array) -> Array:
        # The last step has no input, and its rows put no weight on one.
        return of_input[np.minimum(self.step, len(of_input) - 1)]


def limits_of(problem: Problem) -> Limits:
    """Return the table of a problem's chance constraints."""
    chance, n = problem.chance, problem.system.n_states
    normals = np.zeros((len(chance), n + problem.system.n_inputs))
    for normal, constraint in zip(normals, chance, strict=True):
        normal[slice(n) if isinstance(constraint, StateChance) else slice(n, None)] = constraint.a
    owner = np.repeat(np.arange(len(chance)), [len(constraint.at) for constraint in chance])
    return Limits(
        owner=owner,
        step=np.concatenate([constraint.at for constraint in chance]),
        on_state=normals[owner, :n],
        on_input=normals[owner, n:],
        bound=np.array([constraint.b for constraint in chance])[owner],
        risk=np.array([constraint.risk for constraint in chance])[owner],
    )


def _quadratic(rows: Array, matrices: Array) -> Array:
    return np.einsum("ci,cij,cj->c", rows, matrices, rows)
