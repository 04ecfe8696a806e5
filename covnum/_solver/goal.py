"""The one form that every kind of target takes inside the solver."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from covnum._frozen import EPS, Array
from covnum._problem import AtMost, Problem, Wasserstein
from covnum._roots import correlation_spectrum, square_root
from covnum._solver.linalg import (
    diagonal,
    eigh,
    extended,
    identity,
    square,
    symmetric,
)

# A target whose correlations have an eigenvalue below this is singular: a computed covariance
# is rarely more accurate, and the spread given up is below the default tolerance.
SINGULAR = 1e-13


class Arrival(NamedTuple):
    """How a final distribution stands against the goal."""

    miss: float
    mean_penalty: float
    covariance_penalty: float


@dataclass(frozen=True)
class Goal:
    """A target on `whiten @ z`, in which a hard target has unit variances.

    The dual function's last term is −tr(Λ (I − softness Λ)⁻¹ cov), where `softness` is one over
    a Wasserstein weight and zero for a hard target. `bounded` confines Λ to Λ ⪰ 0. A singular
    hard target asks for no spread at all in some directions: they are the first `pinned` rows.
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
        return EPS * float((abs(self.whiten) @ abs(self.unwhiten)).sum(axis=1).max()) ** 2

    def judge(self, offset: Array, cov: Array) -> Arrival:
        """Measure the whitened error of the final mean and the whitened final covariance."""
        if not np.isfinite(cov).all():
            return Arrival(np.inf, 0.0, 0.0)
        if self.softness:
            distance = np.sum(np.square(np.subtract(*self._coupling(cov))))
            return Arrival(
                0.0, float(offset @ offset) / self.softness, float(distance) / self.softness
            )
        excess, _ = eigh(cov - self.cov)
        leak = np.sqrt(abs(diagonal(cov)[: self.pinned]).sum())
        shortfall = 0.0 if self.bounded else -excess[0]
        return Arrival(float(np.max([excess[-1], shortfall, leak, np.sqrt(offset @ offset)])), 0, 0)

    def duality_gap(self, multiplier: Array, cov: Array) -> float:
        """Return the final covariance's share of the gap between the cost and the dual bound."""
        if self.softness:
            # w W₂² − tr ΛΣ + tr Λ(I − Λ/w)⁻¹Σ_F, written as a sum of squares.
            room, axes = eigh(identity(len(cov)) - self.softness * multiplier)
            scale = np.sqrt(np.maximum(room, EPS))[:, None]
            reached, wanted = (axes.T @ factor for factor in self._coupling(cov))
            outside = max(-room[0], 0) * np.trace(cov)
            return (np.sum(np.square(reached * scale - wanted / scale)) + outside) / self.softness
        gap = abs(np.vdot(multiplier, cov - self.cov))
        if self.bounded:
            gap -= np.minimum(eigh(multiplier)[0], 0).sum()
        return float(gap)

    def _coupling(self, cov: Array) -> tuple[Array, Array]:
        """Return the factors of `cov` and of the target that lie closest together."""
        reached = square_root(cov)
        left, _, right = np.linalg.svd(self.root.T @ reached)
        return reached, self.root @ left @ right


def goal_of(problem: Problem) -> Goal:
    """Return the problem's target as a goal."""
    target = problem.target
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
    cov = symmetric(extended(whiten) @ target.cov @ whiten.T).astype(float)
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
    return np.sqrt(np.where(variance > 0, variance, 1))
