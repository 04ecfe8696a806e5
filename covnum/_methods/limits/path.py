"""Follows the central path, by Mehrotra's predictor and corrector.

On the central path every slack times its multiplier is the same number μ, and the optimum lies at
μ = 0. The predictor aims straight at it. How far that gets says how much μ can fall, and the
corrector aims there, with the predictor's second-order terms.
"""

from collections.abc import Iterator

from covnum._methods.limits.iterate import Point, evaluate
from covnum._methods.limits.newton import Direction, newton_system
from covnum._methods.limits.start import Start

# A step goes at most this fraction of the way to the edge of a cone.
TO_EDGE = 0.99
# One step shrinks the gap to no less than this fraction, nor below this share of `Point.curved`.
MOST_FALL, CURVED_SHARE = 1e-3, 0.1
HALVINGS = 8


def central_path(start: Start, aim: float) -> Iterator[Point]:
    """Yield ever better points, whose relative gap falls to a little below `aim` and stays there.

    It ends when rounding error leaves no step to take.
    """
    point: Point | None = start.point
    while point is not None:
        yield point
        gap = point.iterate.complementarity
        if (system := newton_system(point.task, point, max(start.scale, point.cost, gap))) is None:
            return
        predicted = system.direction()
        level = _next_gap(point, predicted, aim) / max(point.task.degree, 1)
        step = system.direction(level, predicted)
        point = _moved(point, step)


def _next_gap(point: Point, predicted: Direction, aim: float) -> float:
    if not (gap := point.iterate.complementarity):
        return 0.0
    reached = point.iterate.moved(predicted.change, 1 / max(1, predicted.shrinkage))
    mehrotra = gap * (reached.complementarity / gap) ** 3
    # The spreads are not linear in the prices. If μ fell faster than the error that this leaves,
    # the steps would jam against the cones.
    return min(
        gap, max(mehrotra, MOST_FALL * gap, CURVED_SHARE * point.curved, aim * point.cost / 3)
    )


def _moved(point: Point, step: Direction) -> Point | None:
    length = TO_EDGE / max(TO_EDGE, step.shrinkage)
    for _ in range(HALVINGS):
        iterate = point.iterate.moved(step.change, length)
        if (moved := evaluate(point.task, iterate, point.deviations)) is not None:
            return moved
        length /= 2
    return None
