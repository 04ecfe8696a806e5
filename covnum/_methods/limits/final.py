"""The condition on the final covariance of an exact or a Wasserstein target.

A bound is a limit like any other. These two targets are equations instead, which tie the final
covariance to the multiplier Λ, and Newton's method solves them along with everything else.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import diagonal, identity, square
from covnum._methods.limits.packing import pack, pairs
from covnum._model.goal import Goal


class Equations(NamedTuple):
    """residual + δZ = compliance × δprice, entry by entry, for Z = Cov(rows z).

    The price of Z is `turn` price `turn`ᵀ, and `unit` is the size of each entry of Z.
    """

    rows: Array
    turn: Array
    residual: Array
    compliance: Array
    unit: Array


class FinalCovariance(Protocol):
    """A target's condition, in terms of a `price` from which its multiplier follows."""

    def price(self, multiplier: Array, root: Array) -> Array:
        """Return the price of an optimum with this multiplier and this root of z's covariance."""

    def weight(self, price: Array) -> Array:
        """Return the multiplier Λ, which is the LQR's final weight on the whitened z."""

    def equations(self, price: Array, root: Array) -> Equations:
        """Return the condition to first order, given a square root of z's covariance."""


def final_covariance(goal: Goal) -> FinalCovariance:
    """Return a goal's condition. A bound's is exact in no direction."""
    if goal.softness:
        return Penalised(goal.root[:, goal.root.any(axis=0)].T, 1 / goal.softness)
    rows = identity(len(goal.mean))[len(goal.mean) if goal.bounded else goal.pinned :]
    return Exact(rows, rows @ goal.cov @ rows.T)


@dataclass(frozen=True)
class Exact:
    """Cov(rows z) = cov."""

    rows: Array
    cov: Array

    def price(self, multiplier: Array, root: Array) -> Array:
        return self.rows @ multiplier @ self.rows.T

    def weight(self, price: Array) -> Array:
        return self.rows.T @ price @ self.rows

    def equations(self, price: Array, root: Array) -> Equations:
        residual = pack(square(self.rows @ root) - self.cov)
        same = identity(len(price))
        return Equations(self.rows, same, residual, 0 * residual, np.ones_like(residual))


@dataclass(frozen=True)
class Penalised:
    """The penalty w (tr Cov z − 2 tr Z^½ + constant), with Z = Cov(rows z).

    The target's covariance is rowsᵀ rows. Λ is the slope of the penalty, so the price of Z must
    be −w Z^-½.
    """

    rows: Array
    w: float

    def price(self, multiplier: Array, root: Array) -> Array:
        back = np.linalg.pinv(self.rows, rcond=0)
        return back.T @ (multiplier - self.w * identity(len(multiplier))) @ back

    def weight(self, price: Array) -> Array:
        return self.w * identity(self.rows.shape[1]) + self.rows.T @ price @ self.rows

    def equations(self, price: Array, root: Array) -> Equations:
        padded = np.hstack([self.rows @ root, np.zeros_like(price)])
        axes, spreads, _ = np.linalg.svd(padded, full_matrices=False)
        turned, (i, j, _) = axes.T @ price @ axes, pairs(len(price))
        # Linearising price × Z^½ = −w, rather than the root itself, treats both sides alike.
        sizes = abs(diagonal(turned))
        stiffness = (sizes[i] / spreads[j] + sizes[j] / spreads[i]) / (spreads[i] + spreads[j]) / 2
        residual = -pack(turned + np.diag(self.w / spreads)) / stiffness
        return Equations(axes.T @ self.rows, axes, residual, 1 / stiffness, spreads[i] * spreads[j])
