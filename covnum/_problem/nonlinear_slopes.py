"""Jacobians by finite differences, with the width of each difference chosen from what is measured.

A wide difference suffers from curvature, and a narrow one from rounding. Each entry of the
Jacobian is estimated from a *window* of three central differences, each a quarter as wide as the
last. The window first moves to narrower widths, until the three agree. If rounding then spoils the
estimate, as it does when a small input acts on a large state, the window moves to wider ones for
as long as they still agree.
"""

from collections.abc import Callable
from functools import partial
from math import comb
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from covnum._errors import ProblemError
from covnum._frozen import EPS, Array

Mask: TypeAlias = NDArray[np.bool_]
# Takes the step of each row and the rows (x, u). Returns f, with NaN outside its domain.
Evaluate: TypeAlias = Callable[[NDArray[np.intp], Array], Array]

# A window's narrowest difference is 4^rung times the larger of 1 and this share of the coordinate.
# The share is small because a coordinate far from its origin does not make f any smoother.
_SHARE = 2.0**-14
_FIRST_RUNG, _LOWEST_RUNG, _HIGHEST_RUNG = -6, -16, 24
# How closely a window's two estimates must agree. The narrower is 256 times better than that.
_AGREEMENT = 1e-6
# The relative error from rounding that we aim for, and the largest that we accept.
_AIM, _ACCEPTED = 1e-8, 1e-3
# A slope that rounding hides is searched for down to this size, and then taken to be zero.
_UNSEEN = 1e-13
# An error below this is accepted however small the slope is.
_HARMLESS = 1e-11


class Slopes(NamedTuple):
    """The Jacobians in (x, u), of shape (steps, n, n + m), and which entries to distrust."""

    jacobians: Array
    unsettled: Mask  # at a corner or a jump
    drowned: Mask  # in rounding errors


class _Window(NamedTuple):
    estimate: Array
    disagreement: Array
    steepness: Array  # the larger one-sided slope
    width: Array


def differentiate(f: Evaluate, points: Array, values: Array) -> Slopes:
    """Return the Jacobians of f at one point (x, u) for each step, where f takes `values`."""
    f = partial(probe, f, values.shape[1])
    ladder = _Ladder(f, points, values)
    with np.errstate(all="ignore"):  # a difference may step outside the domain of f
        noise = np.fmax(EPS * np.abs(values), _measured_noise(f, points, ladder.scales))[..., None]
        first = ladder.window(_FIRST_RUNG, np.ones(ladder.shape, dtype=bool))
        best, rungs, unsettled = _narrow(ladder, first, noise)
        # Rounding x and u themselves also moves f.
        noise = np.fmax(noise, EPS * np.abs(best.estimate) @ np.abs(points)[..., None])
        best = _widen(ladder, best, ~unsettled & (rungs == _FIRST_RUNG), noise)
        error = noise / best.width
        seen = best.steepness > 4 * error
        drowned = seen & (error > _ACCEPTED * best.steepness + _HARMLESS / ladder.sizes)
    return Slopes(best.estimate, unsettled, drowned & ~unsettled)


def probe(f: Evaluate, n: int, steps: NDArray[np.intp], points: Array) -> Array:
    """Return f at points of our own choice, with NaN in the rows at which it raises an error."""
    try:
        return f(steps, points)
    except ProblemError:
        if len(points) == 1:
            return np.full((1, n), np.nan)
    halves = zip(np.array_split(steps, 2), np.array_split(points, 2), strict=True)
    return np.concatenate([probe(f, n, *half) for half in halves])


class _Ladder:
    """The one-sided differences on each rung, computed when first needed."""

    def __init__(self, f: Evaluate, points: Array, values: Array) -> None:
        self.f, self.points, self.values = f, points, values
        self.scales = np.maximum(_SHARE * np.abs(points), 1)
        self.sizes = np.maximum(np.abs(points), 1)[:, None]
        self.shape = (*values.shape, points.shape[1])
        self._rungs: dict[int, Array] = {}

    def window(self, rung: int, wanted: Mask) -> _Window:
        """Return the extrapolated slopes. `wanted` may only shrink as the window moves on."""
        ahead, behind = np.stack([self._sides(rung + up, wanted) for up in range(3)], axis=1)
        narrow, middle, wide = (ahead + behind) / 2
        estimate = (16 * narrow - middle) / 15
        # The two one-sided slopes differ in proportion to the width, except at a corner.
        bends = ahead - behind
        corner = np.abs(4 * bends[0] - bends[1]) / 3
        return _Window(
            estimate,
            np.abs(estimate - (16 * middle - wide) / 15) + corner,
            np.maximum(np.abs(ahead[0]), np.abs(behind[0])),
            np.broadcast_to(4.0**rung * self.scales[:, None], self.shape),
        )

    def _sides(self, rung: int, wanted: Mask) -> Array:
        if rung not in self._rungs:
            steps, columns = np.tile(np.nonzero(wanted.any(axis=1)), 2)
            rows = np.arange(len(steps))
            sides = 2 * rows // len(rows)
            moved = self.points[steps]
            moved[rows, columns] += (1 - 2 * sides) * 4.0**rung * self.scales[steps, columns]
            shifts = moved[rows, columns] - self.points[steps, columns]
            self._rungs[rung] = quotients = np.full((2, *self.shape), np.nan)
            changes = self.f(steps, moved) - self.values[steps]
            quotients[sides, steps, :, columns] = changes / shifts[:, None]
        return self._rungs[rung]


def _narrow(ladder: _Ladder, first: _Window, noise: Array) -> tuple[_Window, Array, Mask]:
    """Return each entry's first window that agrees, its rung, and the entries that have none."""
    best, window = first._replace(estimate=np.zeros(ladder.shape)), first
    rungs, pending = np.zeros(ladder.shape), np.ones(ladder.shape, dtype=bool)
    for rung in range(_FIRST_RUNG, _LOWEST_RUNG - 1, -1):
        window = ladder.window(rung, pending)
        terms = EPS * np.abs(best.estimate) @ np.abs(ladder.points)[..., None]
        settled = pending & _agrees(window, np.fmax(noise, terms))
        best, rungs[settled] = _merged(best, window, settled), rung
        pending &= ~settled
        if not pending.any():
            return best, rungs, pending
    # A slope that vanishes with the width, as that of v |v| at rest, is zero.
    vanishes = np.isfinite(first.steepness) & (
        window.steepness <= 16 * _AGREEMENT * first.steepness
    )
    pending &= ~vanishes
    return _merged(best, first, pending & np.isfinite(first.estimate)), rungs, pending


def _widen(ladder: _Ladder, best: _Window, pending: Mask, noise: Array) -> _Window:
    """Return wider windows for the entries that rounding spoils, as far as they agree."""
    for rung in range(_FIRST_RUNG + 1, _HIGHEST_RUNG + 1):
        error = noise / best.width
        seen = best.steepness > 4 * error
        enough = np.where(seen, _AIM * best.steepness, _UNSEEN / ladder.sizes)
        pending = pending & (error > enough)
        if not pending.any():
            break
        window = ladder.window(rung, pending)
        # f is larger at the ends of a wide difference, and so is its rounding error.
        pending &= _agrees(window, noise + EPS * window.steepness * window.width)
        best = _merged(best, window, pending)
    return best


def _agrees(window: _Window, noise: Array) -> Mask:
    allowed = _AGREEMENT * window.steepness + 16 * noise / window.width
    return np.isfinite(window.disagreement) & (window.disagreement <= allowed)


def _merged(old: _Window, new: _Window, taken: Mask) -> _Window:
    return _Window(*(np.where(taken, b, a) for a, b in zip(old, new, strict=True)))


def _measured_noise(f: Evaluate, points: Array, scales: Array) -> Array:
    """Return the scatter of each value of f, which a large term that cancels can hide.

    Along a short line, the differences of a smooth function shrink quickly with their order, and
    those of rounding errors do not (Moré and Wild, *Estimating Computational Noise*, 2011).
    """
    steps, size = points.shape
    # Uneven numbers, because round ones often round without error.
    direction = scales * np.sqrt(np.arange(2, size + 2) / (size + np.pi))
    spacings = np.outer([1, -1], 2.0 ** np.array([-31, -21, -11]))
    offsets = np.multiply.outer(np.arange(1, 8), spacings)
    moved = points + np.multiply.outer(offsets, direction)
    line = f(np.tile(np.arange(steps), offsets.size), moved.reshape(-1, size))
    line = line.reshape(*offsets.shape, steps, -1)
    low, high = (
        np.sqrt(np.mean(np.diff(line, order, axis=0) ** 2, axis=0) / comb(2 * order, order))
        for order in (2, 5)
    )
    # A scatter as large as the whole change is a feature of f that is finer than the spacing.
    is_noise = (high > low / 4) & (high < 1e-2 * np.ptp(line, axis=0))
    # A corner lies on one side only.
    return 3 * np.where(is_noise, high, 0).max(axis=1).min(axis=0)
