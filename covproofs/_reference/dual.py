"""The concave dual of the covariance problem, with a barrier at every edge of its domain.

With P from the Riccati recursion that ends in DᵀΛD, and C the covariance entering at each step,

    g(Λ) = Σₖ tr(P[k] C[k]) − tr(Λ covF).

The barrier is Σₖ log det(R + BᵀPB). A bound adds log det Λ to it. A Wasserstein target adds
log det(wI − Λ), and has w² tr((wI − Λ)⁻¹ covF) in place of tr(Λ covF).

The unknown is X, in Λ = freeᵀ X free + (a huge weight) heldᵀ held. The rows of ``held`` are the
directions in which the last noise already fills the target, as with a singular covF and no noise.
There the state before that noise must be certain, which takes an infinite Λ.
"""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from covproofs._reference.linalg import Matrix, NotDefinite, identity, invert, largest, root, tiny
from covproofs._reference.model import Model, principal_axes
from covproofs._reference.riccati import Sweep, sweep


@dataclass(frozen=True)
class Dual:
    """The data of g in the coordinates of X, either as ``Decimal`` or as floats."""

    terminal: str
    A: Matrix
    B: Matrix
    Q: Matrix
    R: Matrix
    entering: Matrix
    output: Matrix  # free D
    pinned: Matrix  # what the held directions add to P[steps]
    target: Matrix  # free covF freeᵀ
    ceiling: Matrix  # wI, for a Wasserstein target

    def at(self, X: Matrix) -> "Point | None":
        """Return g at X, or None outside its domain."""
        try:
            return Point(self, X)
        except NotDefinite:
            return None

    def in_floats(self) -> "Dual":
        arrays = {key: value for key, value in vars(self).items() if key != "terminal"}
        return replace(self, **{key: value.astype(float) for key, value in arrays.items()})


@dataclass(frozen=True)
class Coordinates:
    """The rows ``free`` and ``held``, and the size ``unit`` that a cost is expected to have."""

    free: Matrix
    held: Matrix
    unit: Decimal


def build_dual(model: Model) -> tuple[Dual, Coordinates]:
    """Return the dual in coordinates where the target leaves a room of about I."""
    p, D = len(model.D), model.D
    if model.weight is None:
        room, rows = principal_axes(model.covF - D @ model.entering[-1] @ D.T, model.scales)
        open_ = room > tiny()
        free, held = rows[open_] / root(room[open_])[:, None], rows[~open_]
        ceiling = identity(0)
    else:
        # The distance is Euclidean, so all directions must be scaled alike.
        scale = largest(model.scales)
        free, held, ceiling = identity(p) / scale, identity(p)[:0], identity(p) * scale**2
        ceiling *= model.weight
    unit = _unit_of_cost(model, np.concatenate([free, held]) @ D)
    dual = Dual(
        terminal=model.terminal,
        A=model.A,
        B=model.B,
        Q=model.Q,
        R=model.R,
        entering=model.entering,
        output=free @ D,
        pinned=(held @ D).T @ (held @ D) * (unit / tiny()),
        target=free @ model.covF @ free.T,
        ceiling=ceiling,
    )
    return dual, Coordinates(free, held, unit)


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
        # Each wall is a sign s and the inverse of a matrix, constant + s X, that must be definite.
        self._walls: list[tuple[int, Matrix]] = []
        determinants = []
        if dual.terminal != "equal":
            sign, inside = (1, X) if dual.terminal == "at_most" else (-1, dual.ceiling - X)
            inverse, pivots = invert(inside)
            self._walls.append((sign, inverse))
            determinants.append(pivots)
        final = dual.output.T @ X @ dual.output + dual.pinned
        self.sweep: Sweep = sweep(dual.A, dual.B, dual.Q, dual.R, final)
        self.barrier = _log_product(np.concatenate([*determinants, *self.sweep.pivots]))

        # A Wasserstein target acts as an exact one with covariance pull covF pull.
        soft = dual.terminal == "wasserstein"
        self._pull = dual.ceiling @ inverse if soft else np.eye(len(X), dtype=int)
        self.value = np.sum(self.sweep.P * dual.entering) - np.sum(X @ self._pull * dual.target)

    def objective(self, weight: Any) -> Any:
        return self.value + weight * self.barrier

    @cached_property
    def shares(self) -> tuple[Matrix, Matrix]:
        """For each step, the closed loop's Gramian Y from there on, and its part S of cov z."""
        dual, carried = self.dual, [self.dual.output]
        for closed in self.sweep.closed[::-1]:
            carried.append(carried[-1] @ closed)
        T = np.array(carried[::-1])
        moved = T[1:] @ dual.B
        Y = np.cumsum((moved @ self.sweep.inverses @ moved.mT)[::-1], axis=0)[::-1]
        return Y, T @ dual.entering @ T.mT

    @cached_property
    def slopes(self) -> tuple[Slopes, Slopes]:
        """The derivatives of g, and those of the barrier."""
        Y, S = self.shares
        aim = self._pull @ self.dual.target @ self._pull
        gradient, curvature = S.sum(axis=0) - aim, _curvature(Y, S[:-1])
        if self.dual.terminal == "wasserstein":
            curvature += _curvature(self._walls[0][1][None], aim[None])
        walls = [(1, Y[0]), *self._walls]
        push = np.sum([sign * inverse for sign, inverse in walls], axis=0)
        inverses = np.array([inverse for _, inverse in walls])
        return Slopes(gradient, curvature), Slopes(push, _curvature(inverses, inverses / 2))


def _curvature(Y: Matrix, S: Matrix) -> Matrix:
    """Return the matrix of Σₖ tr(Y[k] E S[k] F), for E and F of the form eᵢeⱼᵀ + eⱼeᵢᵀ, i ≤ j."""
    i, j = np.triu_indices(Y.shape[-1])
    products = Y[:, i, j].T @ S[:, i, j]
    place = np.zeros(Y.shape[1:], dtype=int)
    place[i, j] = place[j, i] = range(len(i))
    orders = ((i, j), (j, i))
    terms = [
        products[place[np.ix_(a, c)], place[np.ix_(b, d)]] for a, b in orders for c, d in orders
    ]
    return np.sum(terms, axis=0)


def _log_product(factors: Matrix) -> Any:
    # A Decimal has the range for the product, and one logarithm is far cheaper than many.
    return (
        math.prod(factors, start=Decimal(1)).ln()
        if factors.dtype == object
        else np.log(factors).sum()
    )
