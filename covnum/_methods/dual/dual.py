"""The dual function about a centre, batched over time.

With Wₖ the Gramian from step k, Eₖ a factor of what enters at step k carried to the end, and
Mₖ = (I + Wₖ Δ)⁻¹, the dual at the centre's multiplier plus Δ is, up to a constant,

    Σₖ ± tr(Eₖᵀ Δ Mₖ Eₖ).

The goal is the last term of that sum, and the only one with a minus sign. Its E is a factor of
the target covariance and its W is minus the goal's softness.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from covnum._frozen import Array, repeat
from covnum._linalg.blocks import blocks, blockwise, spans
from covnum._linalg.dense import identity, inner, inverse, square, symmetric, triangle
from covnum._linalg.extended import rounded
from covnum._methods.dual.centre import Centre
from covnum._methods.dual.hessian import Terms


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
            _, scale[:moved], turn = np.linalg.svd(triangle(effects))
            axes[:moved] = turn @ axes[:moved]
        return Frame(axes, scale, moved)


def first_frame(centre: Centre, unmoved: Array) -> Frame:
    """Return a centre's frame, given an orthonormal basis of the unmoved directions."""
    count, p = unmoved.shape
    axes = np.linalg.qr(unmoved.T, mode="complete").Q.T[::-1] if count else identity(p)
    return Frame(axes, np.ones(p), p - count).fitted(centre)


class Point(NamedTuple):
    """The dual at the shift Δ, with the stacks of Mₖ and of Mₖ Eₖ.

    The gradient is the covariance `reached` less the goal's term, `wanted`.
    """

    shift: Array
    M: Array
    E: Array
    reached: Array
    wanted: Array
    gradient: Array

    def rise_to(self, other: "Point") -> float:
        """Return how much higher the dual is at another point, free of cancellation."""
        step = other.shift - self.shift
        rise = sum(inner(step @ new, old) for new, old in blocks(other.E[:-1], self.E[:-1]))
        return rise - inner(step @ other.E[-1], self.E[-1])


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
            shift, M, E = np.zeros((p, p)), repeat(identity(p), len(self.W)), self.E
        else:
            M, E = blockwise(partial(_shifted, shift), self.W, self.E)
        reached = np.zeros((p, p))
        for (block,) in blocks(E[:-1]):
            side_by_side = block.mT.reshape(-1, p)
            reached += side_by_side.T @ side_by_side
        wanted = square(E[-1])
        return Point(shift, M, E, reached, wanted, reached - wanted)

    def curvature(self, point: Point, Y: Array, S: Array) -> Iterator[Terms]:
        """Yield blocks of the Yₖ and Sₖ with which the Hessian is −Σₖ (Yₖ Δ Sₖ + Sₖ Δ Yₖ).

        The stacks `Y` and `S` are further terms, and join the first block.
        """
        sums = ((M @ W, square(E)) for M, W, E in blocks(point.M[:-1], self.W[:-1], point.E[:-1]))
        goal = -point.M[-1:] @ self.W[-1], point.wanted[None]
        Y, S = map(np.concatenate, zip((Y, S), goal, next(sums), strict=True))
        yield Y, S
        yield from sums

    def gramian(self, point: Point) -> Array:
        """Return Y₀, the whole Gramian of the closed loop at a point."""
        return point.M[0] @ self.W[0]

    def centre_at(self, point: Point) -> Centre:
        """Return the centre at a point, by adding to the gains and never restarting from Λ."""
        centre, rows = self.centre, self.frame.rows

        def value(M: Array, carried: Array) -> tuple[Array]:
            return (symmetric(carried.mT @ (point.shift @ M @ carried)),)

        def policy(
            M: Array, carried: Array, reach: Array, K: Array, J: Array
        ) -> tuple[Array, Array]:
            pulled = reach.mT @ (point.shift @ M)
            left = identity(reach.shape[-1]) - pulled @ reach
            return K + J @ (pulled @ carried), J @ np.linalg.cholesky(left)

        (added,) = blockwise(value, point.M[:-1], self.transitions)
        K, J = blockwise(
            policy, point.M[:-2], self.transitions[:-1], self.reach, centre.K, centre.J
        )
        multiplier = centre.multiplier + symmetric(rows.T @ point.shift @ rows)
        return replace(centre, K=K, J=J, P=centre.P + added, multiplier=multiplier)

    def moved_to(self, centre: Centre, point: Point) -> tuple["Dual", Array]:
        """Return the dual about the centre at a point, and the change of frame."""
        frame = self.frame.fitted(centre)
        change, moved = frame.rows @ self.frame.columns, frame.moved
        change[moved:] = identity(len(change))[moved:]
        change[:moved, moved:] = 0
        softness = -symmetric(change @ point.M[-1] @ self.W[-1] @ change.T)
        return expand(centre, frame, softness, change @ point.E[-1, :, : len(change)]), change


def _shifted(shift: Array, W: Array, E: Array) -> tuple[Array, Array]:
    M = inverse((W.reshape(-1, len(shift)) @ shift).reshape(W.shape) + identity(len(shift)))
    return M, M @ E


def expand(centre: Centre, frame: Frame, softness: Array, root: Array) -> Dual:
    """Return the dual about a centre, given the goal's softness and factor there, in the frame."""
    sources = centre.model.sources
    p, (count, _, width) = len(root), sources.shape
    transitions = rounded(frame.rows @ (centre.model.goal.whiten @ centre.carried))
    reach = rounded(frame.rows @ (centre.model.goal.whiten @ centre.carried[1:]) @ centre.inputs)
    reach[:, frame.moved :] = 0
    W = np.zeros((count + 1, p, p))
    for span in reversed(spans(reach)):
        sums = square(reach[span])[::-1].cumsum(axis=0)[::-1]
        W[:-2][span] = sums + W[span.start + len(sums)]
    W[-1] = -softness
    E = np.zeros((count + 1, p, max(width, p)))
    np.matmul(transitions, sources, out=E[:-1, :, :width])
    E[-1, :, :p] = root
    return Dual(centre, frame, transitions, reach, W, E)
