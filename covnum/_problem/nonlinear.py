"""Linearise a function along a nominal trajectory."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from covnum._errors import ProblemError
from covnum._frozen import EPS, Array
from covnum._problem.limits import check_size
from covnum._problem.values import as_array, as_positive, with_precision

Dynamics: TypeAlias = Callable[[Array, Array], ArrayLike]

# Steps of the differences, relative to the larger of 1 and the coordinate. Each is a quarter of
# the one before.
_WIDTHS = 4.0 ** -np.arange(4, 17)
# How closely two successive estimates must agree. The later one is 256 times better than that.
_AGREEMENT = 1e-6


def linearise(
    f: Dynamics, states: object, inputs: object, dt: object
) -> tuple[Array, Array, Array]:
    """Return A, B and the drift of the deviations from the nominal."""
    if not callable(f):
        raise ProblemError(f"f must be a function f(x, u), but has type {type(f).__name__}")
    states, inputs = _as_path("states", states), _as_path("inputs", inputs)
    if len(states) != len(inputs) + 1:
        raise ProblemError(
            f"states must have one row more than inputs, with time first, but their shapes are "
            f"{states.shape} and {inputs.shape}"
        )
    check_size("states", n := states.shape[1], len(inputs))
    check_size("inputs", inputs.shape[1], len(inputs))
    dt = None if dt is None else as_positive("dt", dt)
    points = np.hstack([states[:-1], inputs])
    values = np.array([_nominal_value(f, point.copy(), n, k) for k, point in enumerate(points)])
    with np.errstate(all="ignore"):  # a difference may step outside the domain of f
        slopes = _jacobians(f, points, values)
    A, B = slopes[..., :n], slopes[..., n:]
    if dt is None:
        return A, B, values - states[1:]
    return np.eye(n) + dt * A, dt * B, states[:-1] + dt * values - states[1:]


def _as_path(name: str, value: object) -> Array:
    path = as_array(name, value)
    if path.ndim not in (1, 2):
        raise ProblemError(f"{name} must have one row per step, but has shape {path.shape}")
    return path.reshape(len(path), -1)


def _nominal_value(f: Dynamics, point: Array, n: int, step: int) -> Array:
    name = f"f(states[{step}], inputs[{step}])"
    value, eps = with_precision(name, f(point[:n], point[n:]))
    if value.size != n:
        raise ProblemError(f"{name} must have shape ({n},), but has shape {value.shape}")
    if eps > EPS:
        raise ProblemError(f"{name} is in less than double precision, too coarse to differentiate")
    return value.ravel()


def _jacobians(f: Dynamics, points: Array, values: Array) -> Array:
    """Return extrapolated central differences, narrowing each until it has settled."""
    scales = np.maximum(np.abs(points), 1)
    slopes = np.zeros((*values.shape, points.shape[1]))
    pending = np.ones(slopes.shape, dtype=bool)
    centrals, bends = [], []
    for width in _WIDTHS:
        ahead, behind = (
            _one_sided(f, points, values, sign * width * scales, pending.any(axis=1))
            for sign in (1, -1)
        )
        centrals.append((ahead + behind) / 2)
        bends.append(ahead - behind)
        steepness = np.maximum(np.abs(ahead), np.abs(behind))
        if width == _WIDTHS[0]:
            first_steepness = steepness
        if len(centrals) < 3:
            continue
        wide, middle, narrow = centrals = centrals[-3:]
        bends = bends[-2:]
        estimate = (16 * narrow - middle) / 15
        # The two one-sided slopes differ in proportion to the width, except at a corner.
        error = np.abs(estimate - (16 * middle - wide) / 15) + np.abs(4 * bends[1] - bends[0]) / 3
        terms = np.abs(values)[..., None] + np.abs(slopes) @ scales[..., None]
        rounding = 16 * EPS * terms / (width * scales[:, None, :])
        settled = pending & np.isfinite(error) & (error <= _AGREEMENT * steepness + rounding)
        slopes[settled] = estimate[settled]
        pending &= ~settled
        if not pending.any():
            return slopes
    # A slope that vanishes with the width, as that of v |v| at rest, is zero.
    pending &= ~(np.isfinite(first_steepness) & (steepness <= _AGREEMENT * first_steepness))
    if pending.any():
        step, row, column = np.argwhere(pending)[0]
        n = values.shape[1]
        variable = f"x[{column}]" if column < n else f"u[{column - n}]"
        raise ProblemError(
            f"f has no derivative that we can find at step {step}: the slope of its entry {row} "
            f"in {variable} does not settle. Look for a corner, a jump, noise or very small units"
        )
    return slopes


def _one_sided(
    f: Dynamics, points: Array, values: Array, shifts: Array, wanted: ArrayLike
) -> Array:
    """Return the difference quotients (steps, n, n + m) of the wanted steps and coordinates."""
    n = values.shape[1]
    shifted = points + shifts
    results = np.full((*points.shape, n), np.nan)
    for step, column in np.argwhere(wanted).tolist():
        point = points[step].copy()
        point[column] = shifted[step, column]
        try:
            results[step, column] = np.ravel(f(point[:n], point[n:]))
        except (ValueError, ArithmeticError):
            continue  # outside the domain; a narrower difference may stay inside
    return (results.mT - values[..., None]) / (shifted - points)[:, None, :]
