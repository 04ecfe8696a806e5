"""Theorem 1's equation for two states, in floating-point, rational or interval arithmetic.

A symmetric 2 × 2 matrix is given by its three entries (11, 12, 22). Every function of Λ takes
any number of leading axes, to treat many values at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_IDENTITY = np.eye(2, dtype=int)


def matrix(entries: Array) -> Array:
    return entries[..., [[0, 1], [1, 2]]]


def entries(symmetric: Array) -> Array:
    return symmetric[..., [0, 0, 1], [0, 1, 1]]


def trace(X: Array) -> Any:
    return X[..., 0, 0] + X[..., 1, 1]


def determinant(X: Array) -> Any:
    return X[..., 0, 0] * X[..., 1, 1] - X[..., 0, 1] * X[..., 1, 0]


def inverse(X: Array) -> Array:
    adjugate = X[..., [[1, 0], [1, 0]], [[1, 1], [0, 0]]] * np.array([[1, -1], [-1, 1]])
    return adjugate / np.asarray(determinant(X))[..., None, None]


@dataclass(frozen=True)
class Equation:
    """Σₖ MₖCₖMₖᵀ = target, where Mₖ = (I + WₖΛ)⁻¹.

    Wₖ is the Gramian from step k to the end. Cₖ is the covariance that enters at step k, carried
    to the end without control. Both have the shape (steps + 1, 2, 2).
    """

    W: Array
    C: Array
    target: Array

    @classmethod
    def of(
        cls, A: Array, B: Array, G: Array, initial: Array, target: Array, steps: int
    ) -> "Equation":
        transition, W, C = _IDENTITY, [0 * A], []
        for _ in range(steps):
            W.append(W[-1] + transition @ B @ (transition @ B).T)
            C.append(transition @ G @ (transition @ G).T)
            transition = transition @ A
        C.append(transition @ initial @ transition.T)
        return cls(np.array(W[::-1]), np.array(C[::-1]), target)

    def converted(self, number: Callable[[Any], Any]) -> "Equation":
        convert = np.vectorize(number)
        return Equation(convert(self.W), convert(self.C), convert(self.target))

    def covariance(self, Lambda: Array) -> Array:
        """The final covariance under Theorem 1's controller."""
        return entries(self._terms(Lambda)[1].sum(axis=-3))

    def residual(self, Lambda: Array) -> Array:
        return self.covariance(Lambda) - entries(self.target)

    def jacobian(self, Lambda: Array) -> Array:
        """The derivative of the residual: Δ ↦ −Σₖ(YₖΔSₖ + SₖΔYₖ), by dual-derivatives."""
        M, S = self._terms(Lambda)
        Y = M @ self.W
        # products[i][j] is Σₖ YₖΔSₖ for the Δ with a single 1, at (i, j).
        products = [[Y[..., i].swapaxes(-1, -2) @ S[..., j, :] for j in (0, 1)] for i in (0, 1)]
        halves = products[0][0], products[0][1] + products[1][0], products[1][1]
        return -np.stack([entries(X + X.swapaxes(-1, -2)) for X in halves], axis=-1)

    def cost(self, Lambda: Array) -> Any:
        """The covariance cost, Σₖ tr(ΛWₖΛSₖ)."""
        S, Lambda = self._terms(Lambda)[1], matrix(Lambda)
        return trace(Lambda @ (self.W @ Lambda[..., None, :, :] @ S).sum(axis=-3))

    def second_order(self, Lambda: Array) -> tuple[Any, Any]:
        """Two numbers that are both positive exactly when I + B̄ᵀΛB̄ ≻ 0.

        That matrix has the eigenvalues of I + W₀Λ, which are therefore real, and otherwise ones.
        So the numbers are the trace and the determinant of I + W₀Λ.
        """
        X = _IDENTITY + self.W[0] @ matrix(Lambda)
        return trace(X), determinant(X)

    def _terms(self, Lambda: Array) -> tuple[Array, Array]:
        M = inverse(_IDENTITY + self.W @ matrix(Lambda)[..., None, :, :])
        return M, M @ self.C @ M.swapaxes(-1, -2)


def newton(equation: Equation, starts: Array) -> Array:
    """The roots that Newton's method reaches in floating point, from starts of shape (count, 3).

    Like any general root finder, it pays no attention to the second-order condition.
    """
    points = starts
    for _ in range(40):
        inverses = np.linalg.pinv(equation.jacobian(points))
        steps = (inverses @ equation.residual(points)[..., None])[..., 0]
        # The equation has poles, near which a full step goes anywhere.
        lengths = np.linalg.norm(steps, axis=1) / np.linalg.norm(points, axis=1)
        points = points - steps / np.maximum(1, 2 * lengths)[:, None]
    return points[np.abs(equation.residual(points)).max(axis=1) < 1e-8]
