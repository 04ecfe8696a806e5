"""Where to put the plane that stands in for an obstacle at each step.

A plane is given by its unit normal, which points from the obstacle's centre to the safe side.
Positions are offsets M y − centre, so the obstacle is a ball about the origin, and at rest.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from covnum._frozen import Array
from covnum._judge.nonconvex import relative, safest_normals
from covnum._model.limits.table import normal_quantile
from covnum._problem import Chance

# A sideways offset below this fraction of the whole is a tie between the sides.
TIE = 1e-6
# An extrapolation turns no plane that binds by much more than this angle, in radians.
FURTHEST_TURN = 0.1


class Encounter(NamedTuple):
    """A path as an obstacle sees it, at each of its steps."""

    obstacle: Chance
    offsets: Array
    spreads: Array
    quantiles: Array

    @classmethod
    def of(cls, obstacle: Chance, means: Array, covariances: Array, risks: Array) -> Self:
        return cls(obstacle, *relative(obstacle, means, covariances), normal_quantile(risks))

    def clearances(self, normals: Array) -> Array:
        """Return by how much the path keeps beyond these planes. It is negative if it does not."""
        variances = np.einsum("ki,kij,kj->k", normals, self.spreads, normals)
        margins = self.quantiles * np.sqrt(abs(variances))
        return (normals * self.offsets).sum(axis=1) - margins - self.obstacle.each("radius")

    def nearest_normals(self) -> Array:
        """Return planes that face the path, and that it keeps beyond wherever any would do.

        The safest plane has that property. But far from the obstacle it can pass close to a flat
        ellipse and hold it in place, and the plane square to the mean leaves more room.
        """
        radii = self.obstacle.each("radius")
        safest = safest_normals(self.offsets, self.spreads, radii)
        square = safest_normals(self.offsets, 0 * self.spreads, radii)
        roomier = self.clearances(square) > self.clearances(safest)
        return np.where(roomier[:, None], square, safest)

    def normals(self, hints: Array) -> Array:
        """Return planes that lead the path round the obstacle, on the side that `hints` point to.

        Facing a path that runs through the obstacle, the planes would ask it to stop short and then
        jump across. So such a stretch is first moved sideways, onto the surface.
        """
        if self.offsets.shape[1] == 1:
            return hints  # on a line there is no way round
        normals, radii = self.nearest_normals(), self.obstacle.each("radius")
        depths = 1 - (hints * self.offsets).sum(axis=1) / radii
        while depths.max() > TIE:
            i = int(depths.argmax())
            side = self._sideways(i, hints[i])[0]
            across = self.offsets - np.outer(self.offsets @ side, side)
            heights = radii**2 - np.square(across).sum(axis=1)
            stretch = _stretch(heights > 0, i)
            lifted = stretch & (self.offsets @ side < np.sqrt(abs(heights)))
            normals[lifted] = (across + np.outer(np.sqrt(abs(heights)), side))[lifted]
            normals[lifted] /= radii[lifted, None]
            depths[stretch], depths[i] = 0, 0
        return normals

    def ways_round(self) -> list[Array]:
        """Return planes for each side on which the path could pass where it does worst."""
        nearest = self.nearest_normals()
        clearances = self.clearances(nearest)
        worst = int(clearances.argmin())
        unsafe = _stretch(clearances < 0, worst)[:, None]
        on_a_line = nearest.shape[1] == 1
        sides = np.ones((1, 1)) if on_a_line else self._sideways(worst, self.offsets[worst])[:2]
        ways = [self.normals(np.where(unsafe, s, nearest)) for side in sides for s in (side, -side)]
        # An input can jump from one side to the other, and on a line so must a state.
        return [nearest] * (on_a_line or self.obstacle.on == "input") + ways

    def _sideways(self, i: int, hint: Array) -> Array:
        """Return orthonormal rows square to the direction of travel, the first towards `hint`."""
        travel = self.offsets[min(i + 1, len(self.offsets) - 1)] - self.offsets[max(i - 1, 0)]
        moving = np.linalg.norm(travel) > TIE * self.obstacle.each("radius")[i]
        sides = null_space(moving * travel[None]).T
        lean = sides @ hint
        if np.linalg.norm(lean) <= TIE * np.linalg.norm(hint):
            return sides
        return np.vstack([lean / np.linalg.norm(lean), null_space(lean[None]).T]) @ sides


def extrapolated(
    first: Mapping[int, Array],
    second: Mapping[int, Array],
    third: Mapping[int, Array],
    prices: Mapping[int, Array],
) -> tuple[dict[int, Array], float]:
    """Return where the normals of three rounds in a row are heading, and how many rounds away.

    Planes that bind at neighbouring steps hold the path like the teeth of a gear, so it slides
    along an obstacle by only a little in each round. This is Aitken's rule, in a form that takes
    the step twice over and so damps what converges quickly. Each plane counts by its price.
    """
    turns = {i: (second[i] - first[i], third[i] - second[i]) for i in first}
    size = sum(prices[i] @ np.square(one).sum(axis=1) for i, (one, _) in turns.items())
    bend = sum(prices[i] @ np.square(two - one).sum(axis=1) for i, (one, two) in turns.items())
    if not (size and bend):
        return dict(third), 1.0
    typical = np.sqrt(size / sum(prices[i].sum() for i in turns))
    ahead = max(min(np.sqrt(size / bend), FURTHEST_TURN / (2 * typical)), 1.0)
    normals = dict(third)
    for i, (one, two) in turns.items():
        turn = first[i] + 2 * ahead * one + ahead**2 * (two - one) - third[i]
        length = np.linalg.norm(turn, axis=1, keepdims=True)
        leap = third[i] + turn / np.maximum(length / (2 * FURTHEST_TURN), 1)
        normals[i] = leap / np.linalg.norm(leap, axis=1, keepdims=True)
    return normals, float(ahead)


def _stretch(mask: NDArray[np.bool_], i: int) -> NDArray[np.bool_]:
    """Return the run of consecutive true entries that holds entry i. It is empty if i is false."""
    breaks = np.cumsum(~mask)
    return mask & mask[i] & (breaks == breaks[i])
