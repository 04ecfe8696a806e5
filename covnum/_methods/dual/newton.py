"""Newton's method on the concave dual, whose one maximum is the optimal root.

Plain steps come first. If the walls of the domain keep blocking them, a primal-dual
interior-point method takes over. Either way every step must raise the dual, and the dual is
re-centred whenever it has moved far from its centre.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from covnum._frozen import EPS, Array
from covnum._linalg.dense import diagonal, eigh, identity, inner, square
from covnum._linalg.extended import rounded
from covnum._methods.dual.centre import Centre
from covnum._methods.dual.cone import Cone
from covnum._methods.dual.directions import barrier_step, noiseless_step, plain_step
from covnum._methods.dual.dual import Frame, Point, expand
from covnum._methods.dual.face import settle_on_face
from covnum._model.model import inverse_root

MOST_STEPS = 200
# How many plain steps may be cut short by a wall.
MOST_BLOCKED = 4
# How many interior-point steps in a row may start far from the central path.
MOST_OFF_CENTRE = 4
# One step changes I + W₀Δ by at most this factor, which bounds the digits that it can lose.
STRIDE = 1e3
# A residual this small is rounding error.
FLOOR = 5e-14
# The same for interior-point steps, whose equations are worse conditioned.
BARRIER_FLOOR = 1e-12
# Below this residual, a step that should have finished but does not halve it has met rounding.
CLOSE = 1e-7
# A careful climb widens a bound by this much, in case it leaves no room but rounding error.
ROOM = 5e-12

# For each cone, the eigenvalues and eigenvectors of a step's relative change of X.
Spectra = list[tuple[Array, Array]]


class Ascent:
    """One climb to the dual's maximum, from a centre whose multiplier is a multiple of I."""

    def __init__(self, centre: Centre, frame: Frame) -> None:
        goal, rows = centre.model.goal, frame.rows
        weight = centre.multiplier[0, 0]
        stretch = 1 / (1 - goal.softness * weight)
        softness = stretch * goal.softness
        stretched = (stretch + ROOM * (goal.bounded and centre.careful)) * rows @ goal.root
        self.dual = expand(centre, frame, softness * square(rows), stretched)
        self.point = self.dual.at()
        self.value = (
            inner(rounded(centre.P), centre.model.entering) - weight * stretch * goal.cov.trace()
        )
        self.edge = Cone.without_slack(1, identity(len(rows))[:, : frame.moved])
        self.cones = [self.edge]
        if softness:
            self.cones.append(Cone.without_slack(-1, np.sqrt(softness) * rows))
        self.barriers: list[Cone] = []
        self.bounded = goal.bounded
        # Above a bound's floor the edge is out of reach, and needs no barrier.
        self.barred = slice(1 if goal.bounded else 0, None)
        self.free = len(rows) if goal.bounded or softness else frame.moved
        self.steps = self.off_centre = 0
        self.patience = 0 if goal.bounded else MOST_BLOCKED
        self.should_finish = False
        # The residual below which to try for the face of a bound.
        self.face_from = 1e-2 * goal.bounded

    def start(self, guess: Array | None) -> None:
        """Move to a first multiplier, given a whitened guess or none."""
        if self.bounded:
            self._start_above_floor(guess)
        elif guess is None or not self._try(self._shift_to(guess)):
            first, total = inner(self.point.E[0], self.point.E[0]), self.point.reached.trace()
            if self.edge.size == len(self.edge.V) and 2 * first > total:
                with suppress(np.linalg.LinAlgError):
                    self._try(noiseless_step(self.point))

    def _start_above_floor(self, guess: Array | None) -> None:
        """Move to a positive definite multiplier: near the guess, or of the problem's own size."""
        current = self.dual.centre.multiplier
        if guess is not None:
            values, axes = eigh(guess)
            guess = axes * np.maximum(values, values[-1] / STRIDE**2) @ axes.T
        if guess is not None and values[-1] > 0 and self._try(self._shift_to(guess)):
            self.face_from = np.inf
        else:
            guess = max(10 / self.dual.frame.scale[0] ** 2, current[0, 0]) * identity(len(current))
            trial = self.dual.at(step := self._shift_to(guess))
            self._accept(trial, self.point.rise_to(trial), self._spectra(step), 1.0)
        self.cones.append(Cone.without_slack(1, self.dual.frame.rows @ inverse_root(guess)))

    def _shift_to(self, multiplier: Array) -> Array:
        columns = self.dual.frame.columns
        return columns.T @ (multiplier - self.dual.centre.multiplier) @ columns

    def _try(self, step: Array) -> bool:
        """Take a guessed step if it stays in the domain and is a gain."""
        spectra = self._spectra(step)
        if _shrinkage(spectra) > 1 - STRIDE**-2 or spectra[0][0].max(initial=0) > STRIDE**2:
            return False
        trial = self.dual.at(self.point.shift + step)
        if (rise := self.point.rise_to(trial)) > 0:
            self._accept(trial, rise, spectra, 1.0)
        return rise > 0

    def candidates(self, progress: Callable[[str], None]) -> Iterator[Centre]:
        """Yield the centre at the maximum, refined further for as long as the caller asks."""
        previous = np.inf
        while self.steps < MOST_STEPS:
            residual = self._residual()
            progress(f"Newton step {self.steps}: residual {residual:.1e}")
            stalled = self.should_finish and previous / 2 < residual < CLOSE
            settled = stalled or residual <= (BARRIER_FLOOR if self.barriers else FLOOR)
            if not settled and self._far_from_centre():
                self._recentre(self.dual.centre_at(self.point))
                if self.dual.centre.margin < 100 * EPS:
                    break
            if residual < self.face_from:
                self.face_from = min(residual / 100, 1e-2)
                with suppress(np.linalg.LinAlgError):
                    if (point := settle_on_face(self.dual, self.point, FLOOR)) is not None:
                        self.face_from = 0.0
                        yield self.dual.centre_at(point)
            if settled and self.barriers and not self.bounded:
                # A maximum clear of the walls gets its last digits from a plain step.
                with suppress(np.linalg.LinAlgError):
                    self._try(plain_step(self.dual, self.point, self.free, 0))
            if settled or not self._step(residual):
                centre = self.dual.centre_at(self.point)
                yield centre
                self._recentre(centre)
                self._step(CLOSE)
                residual = np.inf
            previous = residual
        yield self.dual.centre_at(self.point)

    def _far_from_centre(self) -> bool:
        moved = self.edge.size
        grown = abs(self.point.shift[:moved, :moved]).max(initial=0)
        return max(grown, inner(self.edge.V, self.edge.V) / max(moved, 1)) > STRIDE / 3

    def _residual(self) -> float:
        """Return the error of the optimality conditions, relative to the size of their terms."""
        point = self.point
        error, slackness = point.gradient, 0.0
        # The edge's slack is noise that the policy will not add, so it stays in the error.
        for cone in self.barriers:
            if cone is not self.edge:
                error = error + cone.sign * cone.lift(cone.Z)
                slackness += cone.Z.trace() / abs(self.value)
        size = diagonal(point.reached + point.wanted) / 2
        if self.barriers and (softness := self.dual.centre.model.goal.softness):
            # At the ceiling a variance may tend to zero, so it is judged by its penalty.
            size = size + softness * abs(self.value) / self.dual.frame.scale**2
        spread = np.sqrt(size)
        return max(abs(error / spread / spread[:, None])[: self.free].max(initial=0), slackness)

    def _step(self, residual: float) -> bool:
        """Take one step. Return whether the dual, with its barrier, rose."""
        self.steps += 1
        if not self.free:
            return False
        accuracy = 0 if self.dual.centre.careful else min(0.1, max(residual, FLOOR / residual) / 10)
        with suppress(np.linalg.LinAlgError):
            if not self.barriers and self._plain_step(accuracy):
                return True
        with suppress(np.linalg.LinAlgError):
            if self.barriers or residual > CLOSE:
                return self._barrier_step(accuracy)
        return False

    def _plain_step(self, accuracy: float) -> bool:
        step = plain_step(self.dual, self.point, self.free, accuracy)
        spectra = self._spectra(step)
        shrinkage, fraction = _shrinkage(spectra), 1 - 1 / STRIDE
        if shrinkage >= 1:
            if not self.patience:
                return False
            self.patience, fraction = self.patience - 1, 0.9
        slope = inner(step, self.point.gradient)
        length = self._search(step, spectra, fraction / max(shrinkage, fraction), slope, 0.0)
        self.should_finish = length == 1
        return length > 0

    def _raise_barriers(self) -> None:
        """Give the walls slacks of the size of the gradient."""
        self.barriers = [cone for cone in self.cones[self.barred] if cone.size]
        level = min(cone.scaled_size(self.point.gradient) for cone in self.barriers)
        for cone in self.barriers:
            cone.Z = level * identity(cone.size)

    def _barrier_step(self, accuracy: float) -> bool:
        if not self.barriers:
            self._raise_barriers()
        cones = self.barriers
        # A smaller μ would only spoil the conditioning. At the edge, though, a maximum may be
        # any distance away, and re-centring keeps the digits.
        lowest = BARRIER_FLOOR / 10 * abs(self.value) / self.free * (cones[-1] is not self.edge)
        floored = self.bounded or not self.dual.centre.careful
        # With too small a μ the iterates crawl along a curved wall, and a larger one frees them.
        crawling = self.off_centre >= MOST_OFF_CENTRE and cones[0].Z.trace() < abs(self.value)
        step, moves, aim, slope, fraction, centred = barrier_step(
            self.dual,
            self.point,
            cones,
            lowest * floored,
            3 if crawling else 1,
            self.free,
            accuracy,
        )
        self.off_centre = 0 if centred else self.off_centre + 1
        spectra = self._spectra(step)
        shrinkage = max(_shrinkage(spectra), *map(Cone.slack_shrinkage, cones, moves))
        length = fraction / max(fraction, shrinkage)
        for cone, move in zip(cones, moves, strict=True):
            cone.Z = cone.Z + length * move
        self.should_finish = aim <= lowest or aim <= EPS**2 * abs(self.value)
        return self._search(step, spectra, length, slope, aim) > 0

    def _spectra(self, step: Array) -> Spectra:
        return [eigh(c.change(step)) if c.size else (np.zeros(0), c.Z) for c in self.cones]

    def _search(
        self, step: Array, spectra: Spectra, length: float, slope: float, level: float
    ) -> float:
        """Shorten a step until it gains, and take it. Return its length, or zero."""
        point = self.point
        length = min(length, STRIDE / spectra[0][0].max(initial=1))
        barred = [values for values, _ in spectra[self.barred]] if level else []
        rounding = 8 * EPS * inner(abs(step), abs(point.reached) + abs(point.wanted))
        for _ in range(12):
            trial = self.dual.at(point.shift + length * step)
            rise = point.rise_to(trial)
            barrier = level * sum(np.log1p(length * values).sum() for values in barred)
            if rise + barrier >= length * (slope / 100 - rounding):
                self._accept(trial, rise, spectra, length)
                return length
            length *= 0.4
        return 0.0

    def _accept(self, trial: Point, rise: float, spectra: Spectra, length: float) -> None:
        self.point, self.value = trial, self.value + rise
        for cone, (values, axes) in zip(self.cones, spectra, strict=True):
            cone.move(length * values, axes)

    def _recentre(self, centre: Centre) -> None:
        self.dual, change = self.dual.moved_to(centre, self.point)
        self.point = self.dual.at()
        for cone in self.cones:
            cone.V = change @ cone.V
        # The new frame measures the edge afresh, so what rounding did to V is dropped.
        left, _, right = np.linalg.svd(self.edge.V[: self.edge.size])
        self.edge.Z = left @ right @ self.edge.Z @ (left @ right).T
        self.edge.V = identity(len(change))[:, : self.edge.size]


def _shrinkage(spectra: Spectra) -> float:
    """Return the largest fraction of the distance to a wall that a step covers."""
    return max((-float(values[0]) for values, _ in spectra if values.size), default=0.0)
