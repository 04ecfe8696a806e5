"""Proofs that a target is out of reach, found before any iteration.

On the null space of the Gramian from step j, no later input acts, so all that enters the state
from step j on stays. Those null spaces are nested, so there are at most p of them to test.
Feedback changes neither them nor what stays in them, so any centre will do.
"""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from covnum._errors import ConvergenceError, InfeasibleError
from covnum._frozen import EPS, Array
from covnum._linalg.dense import eigh, square, squared_norms
from covnum._methods.dual.centre import Centre
from covnum._model.goal import SINGULAR, Goal
from covnum._model.model import Model

# Below this singular value, a weakly moved direction cannot be told from one that is not moved.
DISTINCT = 1e-9
# Products beyond this size would overflow when squared and summed.
LARGEST = 1e120


class Unmoved(NamedTuple):
    """The directions of z that no input from `step` on moves.

    `rows` is an orthonormal basis of them in whitened coordinates, and `weakest` is the least
    singular value that was not counted as zero: the basis is accurate to EPS / weakest.
    """

    step: int
    rows: Array
    weakest: float


def unmoved_directions(centre: Centre, step: int) -> Unmoved:
    """Return the directions in which later inputs' effects are no more than rounding error."""
    carried, B = centre.transitions[step + 1 :].astype(float, copy=False), centre.model.B[step:]
    p = len(centre.model.D)
    # Scale rows and inputs by the size of the terms, so that units play no part.
    size = (abs(carried) @ abs(B)).max(axis=0, initial=0)
    scale = np.ones_like(size)
    for axis in (1, 0, 1):
        largest = (size / scale).max(axis=axis, keepdims=True)
        scale *= np.where(largest > 0, largest, 1)
    effects = (carried @ B / scale).mT.reshape(-1, p)
    if len(effects) < p:
        effects = np.vstack([effects, np.zeros((p, p))])
    _, values, axes = np.linalg.svd(effects, full_matrices=False)
    values /= max(values[0], 1)
    rank = np.count_nonzero(values > 8 * EPS * (len(B) + B.shape[1]))
    rows = axes[rank:]
    if rank < p:
        rows = np.linalg.qr((rows / scale[:, 0] @ centre.model.goal.unwhiten).T).Q.T
    return Unmoved(step, rows, float(values[rank - 1]) if rank else 1.0)


def _staircase(centre: Centre, step: int, earliest: int) -> Iterator[Unmoved]:
    """Yield each null space from `step` back, at the earliest step at which it holds."""
    while step >= earliest:
        size = len((level := unmoved_directions(centre, step)).rows)
        if not size:
            break

        def holds(at: int, size: int = size) -> bool:
            return len(unmoved_directions(centre, at).rows) >= size

        stride = 1
        while step - stride >= earliest and holds(step - stride):
            stride *= 2
        first = bisect_left(range(step), True, max(step - stride, earliest), key=holds)
        yield level if first == step else unmoved_directions(centre, first)
        step = first - 1


def check_covariance(centre: Centre, tol: float) -> Unmoved:
    """Raise if the target's covariance is out of reach; return what no input at all moves."""
    goal = centre.model.goal
    too_large = np.flatnonzero(~(squared_norms(centre.whitened) < LARGEST**2))
    earliest = int(too_large[-1]) + 1 if too_large.size else 0
    staying = (centre.whitened[earliest:] @ centre.model.sources[earliest:]).astype(
        float, copy=False
    )
    # While all that enters has less than unit variance, the target has room for it.
    total = squared_norms(staying)[::-1].cumsum()
    roomy = len(total) if goal.softness else np.searchsorted(total, 0 if goal.pinned else 1)
    start = max(len(centre.P) - 1 - int(roomy), earliest)
    levels = list(_staircase(centre, start, earliest))
    if not goal.softness:
        _check_levels(centre.model, levels, staying, earliest, tol)
    if earliest:
        raise ConvergenceError(
            f"the effect of x[{earliest - 1}] on the final state overflows float64: the system "
            "has an unstable mode that the inputs do not control. Remove it, or use fewer steps"
        )
    if levels and levels[-1].step == 0:
        return levels[-1]
    return Unmoved(0, np.empty((0, len(goal.mean))), 1.0)


def _check_levels(
    model: Model, levels: list[Unmoved], staying: Array, earliest: int, tol: float
) -> None:
    """Raise for the direction that is furthest from the target."""
    goal, worst, error = model.goal, 0.0, None
    ignored = SINGULAR * len(goal.mean)
    for step, rows, weakest in levels:
        if weakest < DISTINCT:
            continue
        kept = staying[step - earliest :]
        cov, wanted = square(rows @ kept).sum(axis=0), rows @ goal.cov @ rows.T
        excess, axes = eigh(cov - wanted)
        blur = 8 * EPS * len(kept) / weakest * np.linalg.norm(kept)
        # A pinned direction may hide up to `ignored` of the target's variance.
        doubt = ignored + 8 * goal.rounding + blur * (blur + 2 * np.sqrt(np.trace(cov)))
        # Where no input acts at all, an exact target can only restate what happens anyway.
        restated = step == 0 and not goal.bounded
        for index in (-1, 0) if restated else (-1,):
            distance = excess[index] * (1 if index else -1)
            if distance > max(doubt + tol * restated, worst * (1 - 1e-9)):
                axis = axes[:, index]
                variances = float(axis @ cov @ axis), float(axis @ wanted @ axis)
                worst, error = distance, _variance_error(model, axis @ rows, step, *variances)
    if error is not None:
        raise error


def check_mean(goal: Goal, unmoved: Unmoved, offset: Array, doubt: float) -> None:
    """Raise if the whitened `offset` of the final mean is one that no input can remove."""
    stuck = unmoved.rows @ offset
    distance = float(np.linalg.norm(stuck))
    if goal.softness or unmoved.weakest < DISTINCT or not distance > doubt:
        return
    row = stuck @ unmoved.rows
    direction, scale = _unit_direction(goal, row)
    requested, possible = float(row @ goal.mean / scale), float(row @ (goal.mean + offset) / scale)
    raise InfeasibleError(
        f"the target's mean is out of reach: no input moves the final state along "
        f"{_show(direction)}, where its mean is {_beside(possible, requested)}. "
        "Change the target's mean there, or leave that direction out with D",
        "mean",
        direction,
        0,
        possible,
        requested,
    )


def check_randomness(centre: Centre, tol: float) -> None:
    """Raise if feedback has fewer random numbers to work with than an exact target needs."""
    goal, sources = centre.model.goal, centre.model.sources
    if goal.bounded or goal.softness:
        return
    available = np.count_nonzero(sources[:-1].any(axis=1))
    if available >= len(goal.mean):
        return
    last = square(centre.whitened[-1] @ sources[-1]).astype(float)
    if (needed := np.count_nonzero(eigh(goal.cov - last)[0] > tol)) > available:
        raise InfeasibleError(
            "only a policy that adds noise of its own can meet the target: beyond the last "
            f"step's noise its covariance has rank {needed}, but all the randomness that feedback "
            f"can use has rank {available}. Ask for AtMost, or give cov0 or G more spread",
            "randomness",
        )


def _variance_error(
    model: Model, row: Array, step: int, possible: float, requested: float
) -> InfeasibleError:
    direction, scale = _unit_direction(model.goal, row)
    possible, requested = possible / scale**2, requested / scale**2
    along, numbers = _show(direction), _beside(possible, requested)
    if possible < requested:
        message = (
            f"the target is too wide along {along}: no input moves the final state that way, so "
            f"its variance is always {numbers}. Ask for AtMost, or leave that direction out with D"
        )
        return InfeasibleError(message, "spread", direction, step, possible, requested)
    unseen, remedy = "", ""
    if model.filter is not None:
        unseen, remedy = ", nor what the sensor has not revealed by then", "improve the sensor, "
    message = (
        f"the target is too narrow along {along}: no input can undo what enters the state from "
        f"step {step} on{unseen}, so the smallest variance possible is {numbers}. "
        f"Widen the target there, {remedy}or use a Wasserstein target"
    )
    return InfeasibleError(message, "noise", direction, step, possible, requested)


def _unit_direction(goal: Goal, row: Array) -> tuple[Array, float]:
    """Return a whitened row as a unit vector of z, and what it was divided by."""
    direction = row @ goal.whiten
    scale = float(np.copysign(np.linalg.norm(direction), direction[abs(direction).argmax()]))
    return direction / scale + 0.0, scale


def _show(direction: Array) -> str:
    return "[" + ", ".join(f"{round(entry, 12) + 0.0:.4g}" for entry in direction) + "]"


def _beside(possible: float, requested: float) -> str:
    """Set the two numbers side by side, with enough digits to tell them apart."""
    digits = next((d for d in range(6, 17) if f"{possible:.{d}g}" != f"{requested:.{d}g}"), 17)
    return f"{possible + 0.0:.{digits}g}, and the target asks for {requested + 0.0:.{digits}g}"
