"""Newton's method on the concave dual, which has one maximum: the optimal root.

Plain steps come first. They solve reached^(−½) = wanted^(−½), which is nearly linear in Λ where
the gradient itself is not. If a wall of the domain blocks them, a primal-dual interior-point
method takes over. Either way the dual is re-centred whenever it has moved far from its centre.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack

from covnum._frozen import Array
from covnum._solver.centre import Centre
from covnum._solver.cone import Cone
from covnum._solver.dual import Dual, Frame, Point, expand
from covnum._solver.hessian import newton_solver
from covnum._solver.linalg import diagonal, eigh, identity, inner, square, symmetric
from covnum._solver.model import inverse_root

MOST_STEPS = 300
# One step, and the steps from one centre, change I + W₀Δ by about this factor at most.
STRIDE = 1e3
# A residual this small is rounding error.
FLOOR = 1e-13
# Below this residual, a Newton step that does not halve it has met the rounding error.
CLOSE = 1e-7
TRACE = False

Spectra = list[tuple[Array, Array]]


class Ascent:
    """The state of one climb from a centre to the dual's maximum."""

    def __init__(self, centre: Centre, frame: Frame) -> None:
        goal, rows = centre.model.goal, frame.rows
        p = len(rows)
        weight = centre.multiplier[0, 0]
        stretch = 1 / (1 - goal.softness * weight)
        softness = stretch * goal.softness * square(rows)
        self.dual: Dual = expand(centre, frame, softness, stretch * rows @ goal.root)
        self.point: Point = self.dual.at()
        self.value = inner(centre.P, centre.model.entering) - weight * stretch * np.trace(goal.cov)
        self.edge = Cone.without_slack(1, identity(p)[:, : frame.moved])
        self.cones = [self.edge]
        self.barriers: list[Cone] = []
        self.bounded = goal.bounded
        self.free = p if goal.bounded or goal.softness else frame.moved
        self.steps = 0
        self.blocked = 0
        if goal.softness:
            self.cones.append(Cone.without_slack(-1, np.sqrt(stretch * goal.softness) * rows))

    @property
    def walls(self) -> list[Cone]:
        """The cones that can stop the climb. Above a bound's floor, the edge is out of reach."""
        return [cone for cone in self.cones[self.bounded :] if cone.size]

    def start(self, guess: Array | None) -> None:
        """Move to a whitened multiplier if that is a gain, and above the floor of a bound."""
        frame, current = self.dual.frame, self.dual.centre.multiplier
        columns = frame.columns
        if self.bounded:
            lift = max(1 / frame.scale[0] ** 2, current[0, 0])
            if guess is not None:
                values = eigh(guess)[0]
                lift = 1e-4 * (abs(values).max() or lift) - min(values[0], 0)
            guess = lift * identity(len(columns)) + (0 if guess is None else guess)
        if guess is None:
            return
        step = columns.T @ (guess - current) @ columns
        spectra = self._spectra(step)
        if self.bounded or self._shrinkage(spectra) < 1 - STRIDE**-2:
            trial = self.dual.at(step)
            if (rise := self.point.rise_to(trial)) > 0 or self.bounded:
                self._accept(trial, rise, spectra, 1.0)
        if self.bounded:
            self.cones.append(Cone.without_slack(1, frame.rows @ inverse_root(guess)))

    def candidates(self, progress: Callable[[str], None]) -> Iterator[Centre]:
        """Yield the centre at the maximum, refined further for as long as the caller asks."""
        previous = np.inf
        while self.steps < MOST_STEPS:
            residual = self._residual()
            if TRACE:
                print(self.steps, f"res {residual:.1e} mu {self._level():.1e} g {self.value:.10g}")
            progress(f"Newton step {self.steps}: residual {residual:.1e}")
            settled = residual <= FLOOR or CLOSE > residual > previous / 2 and self.full
            if settled or not self._step(residual):
                centre = self.dual.centre_at(self.point)
                yield centre
                self._recentre(centre)
                self._step(CLOSE)
                residual = np.inf
            elif max(abs(self._moved_shift()).max(initial=0), self._nearness()) > STRIDE / 10:
                self._recentre(self.dual.centre_at(self.point))
            previous = residual
        yield self.dual.centre_at(self.point)

    def _moved_shift(self) -> Array:
        return self.point.shift[: self.edge.size, : self.edge.size]

    def _nearness(self) -> float:
        return inner(self.edge.V, self.edge.V) / max(self.edge.size, 1)

    def _level(self) -> float:
        """Return the mean of the products of slacks and distances, μ."""
        total = sum(cone.Z.trace() for cone in self.barriers)
        return total / max(sum(cone.size for cone in self.barriers), 1)

    def _residual(self) -> float:
        """Return the error of the optimality conditions, relative to the size of their terms."""
        point = self.point
        error, size = point.reached - point.wanted, diagonal(point.reached + point.wanted)
        slackness = 0.0
        for cone in self.barriers:
            if cone is not self.edge:
                error = error + cone.sign * cone.lift(cone.Z)
                slackness += cone.Z.trace() / abs(self.value)
        spread = np.sqrt(size / 2) + 1e-150
        return max(abs(error / spread / spread[:, None])[: self.free].max(initial=0), slackness)

    def _step(self, residual: float) -> bool:
        """Take one step. Return whether the dual, with its barrier, rose."""
        self.steps += 1
        if not self.free:
            return False
        accuracy = min(0.1, max(residual, FLOOR / residual) / 10)
        if not self.barriers:
            if self._plain_step(accuracy):
                return True
            if residual <= CLOSE or not self.walls:
                return False
            self._raise_barriers()
        return self._barrier_step(accuracy)

    def _plain_step(self, accuracy: float) -> bool:
        point = self.point
        ratios, axes, failed = lapack.dsygv(point.reached, point.wanted)
        if failed:
            return False
        axes, spreads = point.wanted @ axes, np.sqrt(np.maximum(ratios, 0))
        S = point.S.copy()
        S[-1] = axes * spreads**3 @ axes.T
        try:
            solve = newton_solver(self.dual.curvature(point), S, self.free, accuracy)
        except np.linalg.LinAlgError:
            return False
        gradient = point.reached - point.wanted
        step = solve(axes * (2 * ratios * (spreads - 1)) @ axes.T)
        if inner(step, gradient) <= 0:
            step = solve(gradient)
        spectra = self._spectra(step)
        if (shrinkage := self._shrinkage(spectra)) >= 1:
            self.blocked += 1 + 10 * self.bounded
            if self.blocked > BLOCKS:
                return False
        length = (
            (1 - 1 / STRIDE) / max(shrinkage, 1 - 1 / STRIDE) if shrinkage < 1 else BACK / shrinkage
        )
        return self._search(step, spectra, length, inner(step, gradient), 0.0) > 0

    def _raise_barriers(self) -> None:
        """Give the walls slacks of the size of the gradient."""
        self.barriers = self.walls
        gradient = self.point.reached - self.point.wanted
        sizes = []
        for cone in self.barriers:
            unlift = np.linalg.inv(cone.V[: cone.size])
            scaled = unlift @ gradient[: cone.size, : cone.size] @ unlift.T
            sizes.append(abs(eigh(scaled)[0]).mean())
        for cone in self.barriers:
            cone.centre_slack(min(sizes))

    def _barrier_step(self, accuracy: float) -> bool:
        """Take Mehrotra's predictor-corrector step."""
        point, cones, level = self.point, self.barriers, self._level()
        count = sum(cone.size for cone in cones)
        slacks = [cone.lift(cone.Z) for cone in cones]
        solve = newton_solver(
            np.concatenate([self.dual.curvature(point), [cone.inverse for cone in cones]]),
            np.concatenate([point.S, np.multiply(slacks, 0.5)]),
            self.free,
            accuracy,
        )
        gradient = point.reached - point.wanted
        step = solve(gradient)
        changes = [cone.change(step) for cone in cones]
        moves = [cone.slack_change(c, 0.0) for cone, c in zip(cones, changes, strict=True)]
        length = 1 / max(1, *(-eigh(change)[0][0] for change in changes))
        slack_length = 1 / max(1, *map(Cone.slack_shrinkage, cones, moves))
        predicted = sum(
            inner(cone.Z + slack_length * move, identity(cone.size) + length * change)
            for cone, change, move in zip(cones, changes, moves, strict=True)
        )
        unbalanced = gradient + sum(c.sign * slack for c, slack in zip(cones, slacks, strict=True))
        shrink = max(predicted, 0) / count / level
        aim = max(level * max(shrink**POWER, 1e-4), GUARD * abs(inner(unbalanced, step)) / count)
        pull = gradient + aim * sum(cone.sign * cone.inverse for cone in cones)
        for second_order in (1, 0):
            aims = [
                aim * identity(len(change))
                - second_order * length * slack_length * symmetric(move @ change)
                for change, move in zip(changes, moves, strict=True)
            ]
            step = solve(
                gradient + sum(c.sign * c.lift(a) for c, a in zip(cones, aims, strict=True))
            )
            if inner(step, pull) > 0:
                break
        moves = [c.slack_change(c.change(step), a) for c, a in zip(cones, aims, strict=True)]
        fraction = 1 - min(max(aim / level, 1 / STRIDE), FRAC)
        slack_length = fraction / max(fraction, *map(Cone.slack_shrinkage, cones, moves))
        for cone, move in zip(cones, moves, strict=True):
            cone.Z = cone.Z + slack_length * move
        spectra = self._spectra(step)
        length = fraction / max(fraction, self._shrinkage(spectra))
        length = self._search(step, spectra, length, inner(step, pull), aim)
        self.full = self.full and aim > level / 2
        if TRACE:
            print(f"     len {length:.3f} {slack_length:.3f} aim {aim:.1e}")
        return length > 0

    def _spectra(self, step: Array) -> Spectra:
        return [eigh(c.change(step)) if c.size else (np.zeros(0), c.Z) for c in self.cones]

    @staticmethod
    def _shrinkage(spectra: Spectra) -> float:
        """Return the largest fraction of the distance to a wall that a step covers."""
        return max((-float(values[0]) for values, _ in spectra if values.size), default=0.0)

    def _search(
        self, step: Array, spectra: Spectra, length: float, slope: float, level: float
    ) -> float:
        """Shorten a step until it gains, and take it. Return its length, or zero."""
        length = min(length, STRIDE / spectra[0][0].max(initial=1))
        barred = (
            [s[0] for c, s in zip(self.cones, spectra, strict=True) if c.Z.any()] if level else []
        )
        noise = FLOOR * inner(abs(step), abs(self.point.reached) + abs(self.point.wanted)) / 100
        for _ in range(12):
            trial = self.dual.at(self.point.shift + length * step)
            rise = self.point.rise_to(trial)
            barrier = level * sum(np.log1p(length * values).sum() for values in barred)
            if rise + barrier >= length * (ARMIJO * slope - noise):
                self._accept(trial, rise, spectra, length)
                return length
            length *= 0.4
        return 0.0

    def _accept(self, trial: Point, rise: float, spectra: Spectra, length: float) -> None:
        self.point, self.value, self.full = trial, self.value + rise, length == 1
        for cone, (values, axes) in zip(self.cones, spectra, strict=True):
            cone.move(length * values, axes)

    def _recentre(self, centre: Centre) -> None:
        old, point = self.dual.frame, self.point
        frame = old.fitted(centre)
        change = frame.rows @ old.columns
        change[frame.moved :] = identity(len(change))[frame.moved :]
        change[: frame.moved, frame.moved :] = 0
        softness = -symmetric(change @ point.M[-1] @ self.dual.W[-1] @ change.T)
        self.dual = expand(centre, frame, softness, change @ point.E[-1, :, : len(change)])
        self.point = self.dual.at()
        for cone in self.cones:
            cone.V = change @ cone.V
        # The new frame is scaled by the edge itself, as the new gains really have it.
        left, _, right = np.linalg.svd(self.edge.V[: frame.moved])
        self.edge.Z = left @ right @ self.edge.Z @ (left @ right).T
        self.edge.V = identity(len(change))[:, : frame.moved]
        if TRACE:
            print("  recentre", frame.scale)


BLOCKS, BACK, POWER, GUARD, FRAC, ARMIJO = 2, 0.8, 3, 0.1, 0.05, 0.01
