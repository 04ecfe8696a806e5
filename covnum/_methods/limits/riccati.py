"""A finite-horizon LQR with linear terms and a few equalities, factorised once and solved often.

It minimises Σ ½ ξᵀ H ξ + gᵀ ξ over ξ = (input, state), where the first state is zero and the next
is `dynamics` ξ. H may be indefinite, as long as the whole cost is convex.
"""

from typing import NamedTuple

import numpy as np

from covnum._frozen import EPS, Array
from covnum._linalg.dense import diagonal, inverse, times
from covnum._linalg.recursions import backward, forward
from covnum._model.limits.lqr import riccati_gains
from covnum._model.limits.rows import Indices


class Ties(NamedTuple):
    """Equalities: residual + rows · ξ[step] = compliance × multiplier. The rows act on states."""

    step: Indices
    rows: Array
    compliance: Array


class Factorised:
    """The gains of the LQR, and the Gramian of its equalities."""

    def __init__(self, dynamics: Array, K: Array, J: Array, ties: Ties) -> None:
        self._inputs = inputs = K.shape[1]
        self._soft = ties.compliance
        B, self._K, self._J = dynamics[:, :, :inputs], K, J
        self._F, self._BJ = dynamics[:, :, inputs:] - B @ K, B @ J
        pulls = np.zeros((len(K) + 1, K.shape[2], len(ties.step)))
        pulls[ties.step, :, np.arange(len(ties.step))] = ties.rows[:, inputs:]
        costates = backward(self._F, pulls[-1], pulls[:-1]) if pulls.size else pulls
        self._reach = (self._BJ.mT @ costates[1:]).reshape(len(K) * inputs, -1)
        gramian = self._reach.T @ self._reach
        self._tied = inverse(gramian + np.diag(ties.compliance + 8 * EPS * diagonal(gramian)))

    def solve(self, gradient: Array, residuals: Array) -> tuple[Array, Array]:
        """Return the minimiser, and the multipliers of the equalities."""
        of_inputs, of_states = gradient[:-1, : self._inputs], gradient[:, self._inputs :]
        costates = backward(self._F, of_states[-1], of_states[:-1] - times(self._K.mT, of_inputs))
        effort = -(times(self._J.mT, of_inputs) + times(self._BJ.mT, costates[1:])).ravel()
        multipliers = np.zeros_like(residuals)
        for _ in range(2):  # the second pass removes the rounding error of the first
            more = self._tied @ (residuals + effort @ self._reach - self._soft * multipliers)
            effort, multipliers = effort - self._reach @ more, multipliers + more
        efforts = effort.reshape(of_inputs.shape)
        step = np.zeros_like(gradient)
        states = forward(self._F, step[0, self._inputs :], times(self._BJ, efforts))
        step[:-1, : self._inputs] = times(self._J, efforts) - times(self._K, states[:-1])
        step[:, self._inputs :] = states
        return step, multipliers


def factorise(dynamics: Array, H: Array, ties: Ties) -> Factorised | None:
    """Run the Riccati recursion, overwriting H. Return None if the cost is not convex."""
    gains = riccati_gains(dynamics, H)
    return None if gains is None else Factorised(dynamics, *gains, ties)
