"""Find the dual's maximum by following the maximisers of g + μ · barrier as μ falls to zero.

The barrier keeps Newton's method off the edges of the domain, so it needs no guess. The same code
runs on floats, which cover the first stretch quickly if the problem is mild, and on ``Decimal``.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from covproofs._reference.digits import now_and_then
from covproofs._reference.dual import Dual, Point
from covproofs._reference.linalg import Matrix, solve, tiny

_MOST_STEPS_PER_CENTRE = 300
_MOST_HALVINGS = 60
_SMALL_FLOAT = 1e-10


class Stalled(ArithmeticError):
    """Newton's method makes no progress at this precision."""


class Centre(NamedTuple):
    """A point near the path, its μ, and by how many decades μ may fall next."""

    X: Matrix
    mu: Any
    decades: int = 1


class Step(NamedTuple):
    """A Newton step."""

    change: Matrix
    length: Any  # Newton's decrement, squared. Below 1, convergence is quadratic.
    stride: Any  # The squared size of the step, where 1 is about the distance to an edge.


class Path:
    """Newton's method along the path, down to μ = ``small`` · ``unit``."""

    def __init__(self, dual: Dual, unit: Any, small: Any, on_step: Callable[[], None]) -> None:
        self.dual, self.unit, self.small, self.on_step = dual, unit, small, on_step
        self.end = small * unit
        self.tenth = type(unit)(1) / 10
        # The free axes come first, so the unknowns are the first rows of the upper triangle.
        rows, columns = np.triu_indices(len(dual.pin))
        self.unknowns = rows[dual.free[rows]], columns[dual.free[rows]]

    def start(self) -> Centre:
        """Return about the best multiple of I from ``unit`` up, and a μ to suit it."""
        scale = min([self.unit, *self.dual.ceiling.diagonal() / 2])
        point = self._at(scale * np.diag(self.dual.free.astype(int)).astype(self.dual.A.dtype))
        while scale * self.small < self.unit:
            further = self.dual.at(point.X * 10)
            if further is None or further.value <= point.value + scale:
                break
            point, scale = further, scale * 10
        return Centre(point.X, scale * (1 + np.abs(point.slopes[0].gradient).max()))

    def follow(self, start: Centre) -> Iterator[Centre]:
        """Yield points ever further along the path."""
        point, mu, decades = self._at(start.X), start.mu, start.decades
        while mu > self.end:
            point, _ = self._centre(point, mu, self.tenth)
            yield Centre(point.X, mu, decades)
            if 10**6 * self._newton(point, mu, self.end).stride < 1:
                break  # No edge is near, so the barrier can go at once.
            point, mu, decades = self._advance(point, mu, decades)
        point, step = self._centre(point, self.end, np.sqrt(self.small))
        yield Centre(point.X + step.change, self.end, decades)

    def is_near(self, X: Matrix, mu: Any) -> bool:
        point = self.dual.at(X)
        return point is not None and self._newton(point, mu, mu).length < 1

    def _at(self, X: Matrix) -> Point:
        if (point := self.dual.at(X)) is None:
            raise Stalled
        return point

    def _newton(self, point: Point, mu: Any, aim: Any) -> Step:
        """Return the step from a point near the path at ``mu`` to the path at ``aim``."""
        self.on_step()
        own, barrier = point.slopes
        gradient = own.gradient + aim * barrier.gradient
        size = len(self.unknowns[0])
        stiffness = barrier.curvature[:size, :size]
        curvature = own.curvature[:size, :size] + mu * stiffness
        # Where no input reaches, g is flat and any multiplier will do. The ridge leaves it alone.
        curvature[np.diag_indices(size)] += self.small * np.sqrt(self.small) / self.unit
        entries = solve(curvature, gradient[self.unknowns][:, None])[0][:, 0]
        half = 0 * gradient
        half[self.unknowns] = entries
        change = half + half.T
        return Step(change, np.sum(change * gradient) / aim, entries @ stiffness @ entries)

    def _centre(self, point: Point, mu: Any, closeness: Any) -> tuple[Point, Step]:
        for _ in range(_MOST_STEPS_PER_CENTRE):
            step = self._newton(point, mu, mu)
            if step.length <= closeness:
                return point, step
            point = self._search(point, step, mu)
        raise Stalled

    def _advance(self, point: Point, mu: Any, decades: int) -> tuple[Point, Any, int]:
        """Step along the tangent, lowering μ by as many decades as keep the path within reach."""
        # Next to an edge the distance to it falls with μ, so the aim must be that much finer.
        point, _ = self._centre(point, mu, max(self.end / mu, self.tenth**decades) ** 2 / 25)
        while True:
            aim = max(mu * self.tenth**decades, self.end)
            step = self._newton(point, mu, aim)
            trial = self.dual.at(point.X + step.change)
            if trial and 4 * self._newton(trial, aim, aim).length < 1:
                return trial, aim, decades * 3 // 2 + 1
            if decades == 1:
                return self._search(point, step, aim), aim, 1
            decades //= 2

    def _search(self, point: Point, step: Step, mu: Any) -> Point:
        """Return a point along the step that is higher by enough."""
        if 100 * step.length < 1 and (trial := self.dual.at(point.X + step.change)):
            return trial
        height, slope = point.objective(mu), mu * step.length
        for halvings in range(_MOST_HALVINGS):
            trial = self.dual.at(point.X + step.change / 2**halvings)
            if trial and (rise := trial.objective(mu) - height) >= slope / 2 ** (halvings + 2):
                # On a parabola a whole step gains half of the slope.
                return self._stretch(point, trial, mu) if 20 * rise > 11 * slope else trial
        raise Stalled

    def _stretch(self, point: Point, trial: Point, mu: Any) -> Point:
        """Go further while that pays: on a function like −1/x, a Newton step only adds half."""
        for _ in range(_MOST_HALVINGS):
            further = self.dual.at(2 * trial.X - point.X)
            if further is None or further.objective(mu) <= trial.objective(mu) + mu / 4:
                break
            trial = further
        return trial


def maximise(
    dual: Dual, unit: Decimal, start: Centre | None, say: Callable[[str], None]
) -> Iterator[Centre]:
    """Yield points along the path, to its end at the working precision."""
    steps, tell = count(1), now_and_then(say)
    path = Path(dual, unit, tiny(), lambda: tell(f"  Newton step {next(steps)}"))
    if dual.free.any():
        yield from path.follow(start or _head_start(path) or path.start())
    else:
        yield Centre(0 * dual.pin, path.end)


def _head_start(path: Path) -> Centre | None:
    """Return as late a point of the path as floats can find."""
    centres: list[Centre] = []
    with np.errstate(all="raise", under="ignore"), suppress(ArithmeticError):
        rough = Path(path.dual.in_floats(), float(path.unit), _SMALL_FLOAT, path.on_step)
        centres.extend(rough.follow(rough.start()))
    # Floats may have gone astray near the end, so each point is checked in full precision.
    for centre in centres[::-2]:
        X, mu = np.vectorize(Decimal, otypes=[object])(centre.X), Decimal(centre.mu)
        if path.is_near(X, mu):
            return Centre(X, mu, centre.decades)
    return None
