"""Warm starts, from iterates that an earlier solve passed through.

An optimum is a poor start for an interior-point method: it lies on the edge of the cones, where
every step is short. So a solve keeps a few iterates from its way there. The next solve starts from
the last one that the change of the problem has not pushed far off the central path.
"""

from typing import NamedTuple

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import times
from covnum._linalg.recursions import forward
from covnum._methods.limits.batch import Variables
from covnum._methods.limits.iterate import Iterate, Point, Task, evaluate
from covnum._methods.limits.newton import newton_system
from covnum._methods.limits.start import Start
from covnum._model.limits.lqr import deviations
from covnum._model.limits.rows import Indices, Rows
from covnum._problem import Problem

# An iterate is kept each time the gap has fallen by this factor, down to this share of the cost.
SPACING, DEEPEST = 8.0, 3e-5
# An iterate will do if its priced residuals in the new problem are within this many gaps.
# The first step must also get this fraction of the way.
NEAR, SHORTEST = 10.0, 0.2


class Kept(NamedTuple):
    """An iterate with its gap, its gains, and its multiplier Λ in the user's coordinates."""

    iterate: Iterate
    gap: float
    gains: Array
    multiplier: Array


class Restart(NamedTuple):
    """The iterates that a solve kept, first to last, their rows, and the gap that it proved."""

    batches: tuple[Rows, ...]
    kept: tuple[Kept, ...] = ()
    gap: float = 0.0

    def passing(self, point: Point) -> "Restart":
        """Return the restart with this point too, if its gap is far below the last one's."""
        last = self.kept[-1].gap / SPACING if self.kept else point.cost
        if not DEEPEST * point.cost <= point.gap <= last:
            return self
        multiplier = point.prices.multiplier(point.task.stages.model.goal, point.task.table)
        kept = Kept(point.iterate, point.gap, point.gains.K, multiplier)
        return self._replace(kept=(*self.kept, kept))


def warm_start(problem: Problem, task: Task, restart: Restart) -> Start | None:
    """Return a start from an earlier solve, or None if its problem was too different.

    Steps are matched from the end, so that a shrinking horizon meets the rest of the old plan.
    """
    steps, n, m = task.stages.model.B.shape
    if not restart.kept or restart.kept[0].gains.shape[1:] != (m, n):
        return None
    shift = len(restart.kept[0].gains) - steps
    if restart.kept[0].multiplier.shape[0] != len(problem.D):
        return None
    if (matches := _matches(task, restart, shift)) is None:
        return None
    goal, old_steps = task.stages.model.goal, np.maximum(np.arange(steps + 1) + shift, 0)
    for iterate, _, gains, multiplier in reversed(restart.kept):
        K, of_means = gains[old_steps[:-1]], np.zeros(len(task.table.equalities.step))
        roots = deviations(task.stages, K)
        moved = Iterate(
            _followed(problem, task, iterate.path[old_steps], K),
            iterate.of_means if iterate.of_means.shape == of_means.shape else of_means,
            task.final.price(goal.unwhiten.T @ multiplier @ goal.unwhiten),
            tuple(Variables(*(part[rows] for part in iterate.batches[i])) for i, rows in matches),
            None
            if iterate.dither is None or not task.rewards_spread
            else iterate.dither[old_steps[:-1]],
        )
        point = evaluate(task, moved, roots)
        if point is not None and _is_near(point):
            return Start(point, point.cost)
    return None


def _is_near(point: Point) -> bool:
    """Return whether the method can take long steps from a point."""
    if not point.residual <= NEAR * point.gap:
        return False
    # A limit that was slack has almost no price, so only a trial step shows that it now binds.
    system = newton_system(point, point.cost)
    return system is not None and system.direction().shrinkage * SHORTEST <= 1


def _matches(task: Task, restart: Restart, shift: int) -> list[tuple[int, Indices]] | None:
    """Return the old batch for each new one, and in it the same limit's row at the nearest step."""
    places, matches = {rows.form: index for index, rows in enumerate(restart.batches)}, []
    for rows in task.table.batches:
        if (index := places.get(rows.form)) is None:
            return None
        old, nearest = restart.batches[index], np.zeros(len(rows), np.intp)
        for owner in np.unique(rows.owner):
            if not len(same := np.flatnonzero(old.owner == owner)):
                return None
            later = np.searchsorted(old.step[same], rows.step[rows.owner == owner] + shift)
            nearest[rows.owner == owner] = same[np.minimum(later, len(same) - 1)]
        matches.append((index, nearest))
    return matches


def _followed(problem: Problem, task: Task, path: Array, K: Array) -> Array:
    """Return the means of the new system when it follows an old path with the old gains."""
    stages, m = task.stages, K.shape[1]
    defects = times(stages.dynamics, path[:-1]) + problem.system.drift - path[1:, m:]
    strayed = forward(stages.model.closed_loop(K), problem.initial.mean - path[0, m:], defects)
    return path + stages.path(-times(K, strayed[:-1]), strayed)
