"""The dual function about a centre, batched over time.

With Wₖ the Gramian from step k, Eₖ a factor of what enters at step k carried to the end, and
Mₖ = (I + Wₖ Δ)⁻¹, the dual at the centre's multiplier plus Δ is, up to a constant,

    Σₖ ± tr(Eₖᵀ Δ Mₖ Eₖ).

The goal is the last term of that sum, and the only one with a minus sign. Its E is a factor of
the target covariance and its W is minus the goal's softness.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from covnum._frozen import Array
from covnum._solver.centre import Centre
from covnum._solver.linalg import identity, inner, inverse, square, symmetric


class Frame(NamedTuple):
    """Coordinates in which both the target and the whole Gramian are diagonal.

    A whitened z has the coordinates `axes @ z / scale`. The first `moved` of them have a unit
    Gramian, and no input moves the rest. An ill-conditioned Gramian then only makes the
    matrices graded, which costs no digits.
    """

    axes: Array
    scale: Array
    moved: int

    @property
    def rows(self) -> Array:
        return self.axes / self.scale[:, None]

    @property
    def columns(self) -> Array:
        """The inverse of `rows`."""
        return self.axes.T * self.scale

    def fitted(self, centre: Centre) -> "Frame":
        """Return the frame for a centre's Gramian, with the same unmoved directions."""
        axes, scale, moved = self.axes.copy(), self.scale.copy(), self.moved
        if moved:
            effects = (centre.reach.mT.reshape(-1, len(axes)) @ axes[:moved].T).astype(float)
            _, scale[:moved], turn = np.linalg.svd(effects, full_matrices=False)
            axes[:moved] = turn @ axes[:moved]
        return Frame(axes, scale, moved)

    def reach(self, centre: Centre) -> Array:
        """Return the effect of each step's inputs of unit cost, in this frame."""
        reach = (self.rows @ centre.reach).astype(float, copy=False)
        reach[:, self.moved :] = 0
        return reach


def first_frame(centre: Centre, unmoved: Array) -> Frame:
    """Return a centre's frame, given an orthonormal basis of the unmoved directions."""
    count, p = unmoved.shape
    axes = np.linalg.qr(unmoved.T, mode="complete").Q.T[::-1] if count else identity(p)
    return Frame(axes, np.ones(p), p - count).fitted(centre)


class Point(NamedTuple):
    """The dual at the shift Δ: stacks of Mₖ, Mₖ Eₖ and Sₖ = Mₖ Eₖ Eₖᵀ Mₖᵀ.

    The gradient is the covariance `reached` less the goal's term, `wanted`.
    """

    shift: Array
    M: Array
    E: Array
    S: Array
    reached: Array
    wanted: Array
    gradient: Array

    def rise_to(self, other: "Point") -> float:
        """Return how much higher the dual is at another point, free of cancellation."""
        moved = (other.shift - self.shift) @ other.E
        return inner(moved[:-1], self.E[:-1]) - inner(moved[-1], self.E[-1])


@dataclass(frozen=True)
class Dual:
    """The stacks of Wₖ and Eₖ about one centre, in its frame."""

    centre: Centre
    frame: Frame
    transitions: Array
    reach: Array
    W: Array
    E: Array

    def at(self, shift: Array | None = None) -> Point:
        """Evaluate the dual at a shift of the multiplier, or at the centre."""
        p = self.W.shape[-1]
        if shift is None:
            shift, M, E = np.zeros((p, p)), np.broadcast_to(identity(p), self.W.shape), self.E
        else:
            M = inverse((self.W.reshape(-1, p) @ shift).reshape(-1, p, p) + identity(p))
            E = M @ self.E
        S = square(E)
        reached = S[:-1].sum(axis=0)
        return Point(shift, M, E, S, reached, S[-1], reached - S[-1])

    def curvature(self, point: Point) -> Array:
        """Return the stack of Yₖ, with which the Hessian is −Σₖ (Yₖ Δ Sₖ + Sₖ Δ Yₖ)."""
        Y = point.M @ self.W
        Y[-1] *= -1
        return Y

    def centre_at(self, point: Point) -> Centre:
        """Return the centre at a point, by adding to the gains and never restarting from Λ."""
        centre, reach, rows = self.centre, self.reach, self.frame.rows
        weight = point.shift @ point.M[:-1]
        costates = weight @ self.transitions
        left = identity(reach.shape[-1]) - reach.mT @ (weight[:-1] @ reach)
        return replace(
            centre,
            K=centre.K + centre.J @ (reach.mT @ costates[:-1]),
            J=centre.J @ np.linalg.cholesky(left),
            P=centre.P + symmetric(self.transitions.mT @ costates),
            multiplier=centre.multiplier + symmetric(rows.T @ point.shift @ rows),
        )

    def moved_to(self, centre: Centre, point: Point) -> tuple["Dual", Array]:
        """Return the dual about the centre at a point, and the change of frame."""
        frame = self.frame.fitted(centre)
        change, moved = frame.rows @ self.frame.columns, frame.moved
        change[moved:] = identity(len(change))[moved:]
        change[:moved, moved:] = 0
        softness = -symmetric(change @ point.M[-1] @ self.W[-1] @ change.T)
        return expand(centre, frame, softness, change @ point.E[-1, :, : len(change)]), change


def expand(centre: Centre, frame: Frame, softness: Array, root: Array) -> Dual:
    """Return the dual about a centre, given the goal's softness and factor there, in the frame."""
    sources = centre.model.sources
    p, (count, _, width) = len(root), sources.shape
    transitions = (frame.rows @ centre.whitened).astype(float, copy=False)
    reach = frame.reach(centre)
    W = np.zeros((count + 1, p, p))
    np.cumsum(square(reach)[::-1], axis=0, out=W[-3::-1])
    W[-1] = -softness
    E = np.zeros((count + 1, p, max(width, p)))
    E[:-1, :, :width] = transitions @ sources
    E[-1, :, :p] = root
    return Dual(centre, frame, transitions, reach, W, E)
