"""The points at which each round bounds the limits' needs by their tangents.

A policy that meets the limits also meets their tangents at its own needs, so the next round can
only improve on it. That plain step is slow where an input at its bound sheds its feedback. Every
positive point is safe, so the points also keep Nesterov's momentum, in their logarithms.
"""

import numpy as np

from covnum._chance.limits import Limits, Standing
from covnum._frozen import Array

# The least length that the convex solver resolves, in a limit's unit.
RESOLUTION = 3e-8
# A tangent near zero is so steep that a spread could hardly grow again. So an input's starts at
# this share of its unit, even without feedback, and none shrinks more than this in one round.
FIRST_SHARE = 0.03
MOST_SHRINKAGE = 100


class Tangents:
    """The points of the last round, and their momentum. `streak` counts the rounds it has built."""

    def __init__(self, limits: Limits) -> None:
        self.on_input = limits.on_input.any(axis=1)
        self.points: Array | None = None
        self.reached: Array | None = None
        self.streak = 0

    def rest(self) -> None:
        """Drop the momentum."""
        self.reached, self.streak = None, 0

    def moved(self, standing: Standing, unit: Array) -> Array:
        """Return the points for a round about a policy that stands so."""
        room, need, _ = standing
        if self.points is None:
            least = FIRST_SHARE * unit * self.on_input
        else:
            least = self.points / MOST_SHRINKAGE
        reached = points = np.maximum(need, np.maximum(least, RESOLUTION * unit))
        if self.reached is not None:
            self.streak += 1
            stride = self.streak / (self.streak + 2) * np.log(reached / self.reached)
            points = reached * np.exp(np.clip(stride, -2, 2))
        # Where there is room to spare, leave some of it for the mean and some for the spread.
        spare = room > 1.01 * reached + 100 * RESOLUTION * unit
        points = np.where(spare, np.sqrt(np.maximum(need, 1e-4 * room) * room), points)
        self.reached, self.points = reached, np.maximum(points, RESOLUTION * unit)
        return self.points
