"""The one form that every kind of target takes inside the solver."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from covnum._frozen import EPS, Array
from covnum._linalg.dense import (
    compress,
    diagonal,
    eigh,
    identity,
    square,
    symmetric,
)
from covnum._linalg.extended import product, rounded
from covnum._linalg.roots import correlation_spectrum, square_root
from covnum._problem import AtMost, Problem, Wasserstein

# A target whose correlations have an eigenvalue below this is singular: a computed covariance
# is rarely more accurate, and the spread given up is below the default tolerance.
SINGULAR = 1e-13


class Final(NamedTuple):
    """The whitened covariance of z, and a factor of it if one is known to more digits."""

    cov: Array
    factor: Array | None = None


class Arrival(NamedTuple):
    """How a final distribution stands against the goal. The `penalty` is the covariance's."""

    miss: float
    penalty: float


@dataclass(frozen=True)
class Goal:
    """A target on `whiten @ z`, in which a hard target has unit variances.

    The dual function's last term is −tr(Λ (I − softness Λ)⁻¹ cov), where `softness` is one over
    a Wasserstein weight and zero for a hard target. `bounded` confines Λ to Λ ⪰ 0. A singular
    hard target asks for no spread at all in some directions: they are the first `pinned` rows.
    Without a target, `whiten` has no rows.
    """

    whiten: Array
    unwhiten: Array
    mean: Array
    cov: Array
    root: Array
    softness: float
    bounded: bool
    pinned: int

    @property
    def rounding(self) -> float:
        """Return how far rounding in the user's covariances can move the whitened ones."""
        return EPS * float((abs(self.whiten) @ abs(self.unwhiten)).sum(axis=1).max(initial=0)) ** 2

    @property
    def spreads(self) -> Array:
        """The unit of each entry of z: a hard target's standard deviation, where it has one."""
        return np.sqrt(diagonal(square(self.unwhiten)))

    def whitened_weight(self, weight: Array) -> Array:
        """Return a weight on z, such as a multiplier, as one on the whitened z."""
        return self.unwhiten.T @ weight @ self.unwhiten

    def unwhitened_weight(self, weight: Array) -> Array:
        """Return a weight on the whitened z in the user's coordinates."""
        return symmetric(self.whiten.T @ weight @ self.whiten)

    def judge(self, offset: Array, final: Final) -> Arrival:
        """Measure the whitened error of the final mean, and the final covariance."""
        cov = final.cov
        if not np.isfinite(cov).all():
            return Arrival(np.inf, 0.0)
        if not cov.size:
            return Arrival(0.0, 0.0)
        if self.softness:
            distance = np.sum(np.square(np.subtract(*self._coupling(final))))
            return Arrival(0.0, float(distance) / self.softness)
        excess, _ = eigh(cov - self.cov)
        leak = np.sqrt(abs(diagonal(cov)[: self.pinned]).sum())
        shortfall = 0.0 if self.bounded else -excess[0]
        return Arrival(float(np.max([excess[-1], shortfall, leak, np.sqrt(offset @ offset)])), 0)

    def mean_penalty(self, offset: Array) -> float:
        """Return what an error of the final mean adds to the cost."""
        return float(offset @ offset) / self.softness if self.softness else 0.0

    def duality_gap(self, multiplier: Array, final: Final) -> float:
        """Return the final covariance's share of the gap between the cost and the dual bound."""
        cov = final.cov
        if self.softness:
            # w W₂² − tr ΛΣ + tr Λ(I − Λ/w)⁻¹Σ_F, written as a sum of squares.
            room, axes = eigh(identity(len(cov)) - self.softness * multiplier)
            scale = np.sqrt(np.maximum(room, EPS))[:, None]
            reached, wanted = (axes.T @ factor for factor in self._coupling(final))
            outside = max(-room[0], 0) * abs(np.trace(cov))
            squares = np.sum(np.square(reached * scale - wanted / scale))
            if final.factor is None:
                # A variance below the covariance's rounding error is lost, but still paid for.
                outside += max(room[-1], 1) * abs(cov - square(axes @ reached)).sum()
                outside += EPS * abs(np.trace(cov))
            return float(squares + outside) / self.softness
        gap = abs(np.vdot(multiplier, cov - self.cov))
        if self.bounded:
            gap -= np.minimum(eigh(multiplier)[0], 0).sum()
        return float(gap)

    def overpricing(self, multiplier: Array) -> float:
        """Return the fraction by which Λ exceeds a Wasserstein weight, or zero if it does not.

        Such a Λ speaks for a heavier weight, whose optimum can be dearer by that fraction.
        """
        return max(self.softness * eigh(multiplier)[0][-1] - 1, 0.0) if self.softness else 0.0

    def _coupling(self, final: Final) -> tuple[Array, Array]:
        """Return the factors of the final covariance and the target that lie closest together."""
        if final.factor is None:
            reached = square_root(final.cov)
        else:
            # The zeros keep the factor square where z has more entries than the state.
            reached = compress(np.hstack([final.factor, np.zeros_like(final.cov)]))
        left, _, right = np.linalg.svd(self.root.T @ reached)
        return reached, self.root @ left @ right


def goal_of(problem: Problem) -> Goal:
    """Return the problem's target as a goal."""
    target = problem.target
    if target is None:
        rows, none = np.zeros((0, len(problem.D))), np.zeros((0, 0))
        return Goal(rows, rows.T, np.zeros(0), none, none, 0.0, False, 0)
    if isinstance(target, Wasserstein):
        same, softness = identity(len(target.mean)), 1 / target.weight
        return Goal(
            same, same, target.mean, target.cov, square_root(target.cov), softness, False, 0
        )
    spread, values, axes = correlation_spectrum(target.cov)
    if not spread.all():
        spread = np.where(spread > 0, spread, _natural_spread(problem))
    pinned = int(np.count_nonzero(values <= SINGULAR * values[-1]))
    values[:pinned] = 1
    whiten = (axes / np.sqrt(values)).T / spread
    unwhiten = spread[:, None] * axes * np.sqrt(values)
    cov = symmetric(rounded(product(whiten, target.cov) @ whiten.T))
    cov[:pinned] = cov[:, :pinned] = 0
    # cov is within rounding of the identity, so two terms of the square root's series suffice.
    error = cov - np.diag(np.arange(len(cov)) >= pinned)
    factor = cov - error / 2 - error @ error / 8
    bounded = isinstance(target, AtMost)
    return Goal(whiten, unwhiten, whiten @ target.mean, cov, factor, 0.0, bounded, pinned)


def _natural_spread(problem: Problem) -> Array:
    """Return a unit for each entry of z, for those to which the target gives none."""
    entering = problem.initial.cov + square(problem.system.G).sum(axis=0)
    variance = diagonal(problem.D @ entering @ problem.D.T)
    # A state that no randomness enters directly takes its unit from those that drive it.
    spread, drive = np.sqrt(abs(diagonal(entering))), abs(problem.system.A).max(axis=0)
    for _ in spread:
        spread = np.where(spread > 0, spread, drive @ spread)
    unit = np.where(variance > 0, np.sqrt(variance), abs(problem.D) @ spread)
    return np.where(unit > 0, unit, 1)
