"""The concave dual of the covariance problem, with a barrier at every edge of its domain.

With P from the Riccati recursion that ends in QF + DᵀΛD, and C[k] the covariance entering at k,

    g(Λ) = Σₖ tr(P[k] C[k]) − tr(Λ covF).

The barrier is Σₖ log det(R + BᵀPB). A bound adds log det Λ to it. A Wasserstein target adds
log det(wI − Λ), and has w² tr((wI − Λ)⁻¹ covF) in place of tr(Λ covF).

The unknown is X, in Λ = axesᵀ X axes. In a tight direction, as where covF is singular, the policy
must remove all that it can, which takes an infinite Λ. There X has a huge and fixed part, ``pin``.
"""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from covproofs._reference.linalg import (
    Matrix,
    NotDefinite,
    eigh,
    identity,
    invert,
    largest,
    root,
    tiny,
    triangle_places,
    zeros,
)
from covproofs._reference.model import Model
from covproofs._reference.riccati import Sweep, sweep


@dataclass(frozen=True)
class Dual:
    """The data of g in the coordinates of X, either as ``Decimal`` or as floats."""

    terminal: str
    A: Matrix
    B: Matrix
    Q: Matrix
    R: Matrix
    cross: Matrix
    QF: Matrix
    entering: Matrix
    output: Matrix  # axes D
    pin: Matrix
    target: Matrix  # axes covF axesᵀ
    ceiling: Matrix  # wI, for a Wasserstein target

    @property
    def free(self) -> Matrix:
        """Which axes are not tight. An entry of X is unknown if its row or its column is free."""
        return self.pin.diagonal() == 0

    def at(self, X: Matrix) -> "Point | None":
        """Return g at X, or None outside its domain."""
        try:
            return Point(self, X)
        except NotDefinite:
            return None

    def in_floats(self) -> "Dual":
        arrays = {key: value for key, value in vars(self).items() if key != "terminal"}
        return replace(self, **{key: value.astype(float) for key, value in arrays.items()})


def build_dual(model: Model) -> tuple[Dual, Matrix, Decimal]:
    """Return the dual, its axes, and the size that a cost is expected to have."""
    p = len(model.D)
    if model.weight is None:
        axes, pin = _axes(model)
        ceiling = identity(0)
    else:
        # The distance is Euclidean, so all directions must be scaled alike.
        scale = largest(model.scales)
        axes, pin, ceiling = identity(p) / scale, zeros(p, p), identity(p) * model.weight * scale**2
    unit = _unit_of_cost(model, axes @ model.D)
    dual = Dual(
        terminal=model.terminal,
        A=model.A,
        B=model.B,
        Q=model.Q,
        R=model.R,
        cross=model.cross,
        QF=model.QF,
        entering=model.entering,
        output=axes @ model.D,
        pin=pin * (unit / tiny()),
        target=axes @ model.covF @ axes.T,
        ceiling=ceiling,
    )
    return dual, axes, unit


def _axes(model: Model) -> tuple[Matrix, Matrix]:
    """Return axes that end with the tight directions, and the diagonal weight on those.

    Along the other axes the last noise leaves the target a room of I.
    """
    p = len(model.D)
    tight = sum((np.outer(v, v) for v in model.tight), zeros(p, p))
    weights, rows = eigh(tight * np.outer(model.scales, model.scales))
    weights[weights <= tiny()] = Decimal(0)
    axes, free = rows / model.scales, weights == 0
    if free.any():
        room = model.covF - model.D @ model.entering[-1] @ model.D.T
        variances, turn = eigh(axes[free] @ room @ axes[free].T)
        axes[free] = turn @ axes[free] / root(variances)[:, None]
    return axes, identity(p) * weights


def _unit_of_cost(model: Model, T: Matrix) -> Decimal:
    """Return about what it costs to move T x[steps] by 1 in the last steps that can move it."""
    reaches: list[Decimal] = []
    for k in reversed(range(len(model.A))):
        moved = T @ model.B[k]
        if largest(moved) > tiny() * largest(np.abs(T) @ np.abs(model.B[k])):
            reaches.append(np.sum(moved @ invert(model.R[k])[0] * moved))
        if len(reaches) == T.shape[1]:
            break
        T = T @ model.A[k]
    return 1 / sum(reaches, Decimal(0)) if reaches else Decimal(1)


@dataclass(frozen=True)
class Slopes:
    """A function's gradient, and minus its Hessian, on the upper triangle of X."""

    gradient: Matrix
    curvature: Matrix


class Point:
    """The dual and its barrier at one X."""

    def __init__(self, dual: Dual, X: Matrix) -> None:
        self.dual, self.X = dual, X
        X = X + dual.pin
        # Each wall is a sign s and the inverse of a matrix, constant + s X, that must be definite.
        self._walls: list[tuple[int, Matrix]] = []
        determinants = []
        if dual.terminal in ("at_most", "wasserstein"):
            sign, inside = (1, X) if dual.terminal == "at_most" else (-1, dual.ceiling - X)
            inverse, pivots = invert(inside)
            self._walls.append((sign, inverse))
            determinants.append(pivots)
        final = dual.QF + dual.output.T @ X @ dual.output
        self.sweep: Sweep = sweep(dual.A, dual.B, dual.Q, dual.R, dual.cross, final)
        self.barrier = _log_product(np.concatenate([*determinants, *self.sweep.pivots]))

        # A Wasserstein target acts as an exact one with covariance pull covF pull.
        soft = dual.terminal == "wasserstein"
        self._pull = dual.ceiling @ inverse if soft else np.eye(len(X), dtype=int)
        self.value = np.sum(self.sweep.P * dual.entering) - np.sum(X @ self._pull * dual.target)

    def objective(self, weight: Any) -> Any:
        return self.value + weight * self.barrier

    @cached_property
    def transitions(self) -> Matrix:
        """For each step, the map from its state to z under the closed loop."""
        carried = [self.dual.output]
        for closed in self.sweep.closed[::-1]:
            carried.append(carried[-1] @ closed)
        return np.array(carried[::-1])

    @cached_property
    def shares(self) -> tuple[Matrix, Matrix]:
        """For each step, the closed loop's Gramian Y from there on, and its part S of cov z."""
        dual, T = self.dual, self.transitions
        moved = T[1:] @ dual.B
        Y = np.cumsum((moved @ self.sweep.inverses @ moved.mT)[::-1], axis=0)[::-1]
        return Y, T @ dual.entering @ T.mT

    @cached_property
    def slopes(self) -> tuple[Slopes, Slopes]:
        """The derivatives of g, and those of the barrier."""
        Y, S = self.shares
        aim = self._pull @ self.dual.target @ self._pull
        gradient, bend = S.sum(axis=0) - aim, curvature(Y, S[:-1])
        if self.dual.terminal == "wasserstein":
            bend += curvature(self._walls[0][1][None], aim[None])
        walls = [(1, Y[0]), *self._walls]
        push = np.sum([sign * inverse for sign, inverse in walls], axis=0)
        inverses = np.array([inverse for _, inverse in walls])
        return Slopes(gradient, bend), Slopes(push, curvature(inverses, inverses / 2))


def curvature(Y: Any, S: Any) -> Any:
    """Return the matrix of Σₖ tr(Y[k] E S[k] F), for E and F of the form eᵢeⱼᵀ + eⱼeᵢᵀ, i ≤ j."""
    i, j = np.triu_indices(Y.shape[-1])
    products = Y[..., i, j].mT @ S[..., i, j]
    place = triangle_places(Y.shape[-1])
    orders = ((i, j), (j, i))
    return sum(
        products[..., place[np.ix_(a, c)], place[np.ix_(b, d)]]
        for a, b in orders
        for c, d in orders
    )


def _log_product(factors: Matrix) -> Any:
    # A Decimal has the range for the product, and one logarithm is far cheaper than many.
    return (
        math.prod(factors, start=Decimal(1)).ln()
        if factors.dtype == object
        else np.log(factors).sum()
    )
