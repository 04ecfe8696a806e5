"""Call a user's function of the state and input on many runs at once, however it was written.

A function may take one run in each row, or one state at a time. One of the second sort often
works on one run in each column too, which is a hundred times faster than a loop. It may also
accept a batch by accident: ``np.linalg.norm(v)`` then takes the norm of all runs together. So a
batch is never trusted. Some of its runs are repeated alone, and if they differ we loop.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from covnum._errors import ProblemError
from covnum._frozen import EPS, Array
from covnum._problem.values import real_array

# A matrix product may round differently for one run than for many.
_AGREEMENT = 1e3 * EPS
# Checking a batch of up to this many runs costs as much as the loop.
_FEW = 3


class DomainError(ProblemError):
    """A plant's function has no finite value at some state and input."""


class Batched:
    """A function of (x, u) whose value is a vector of size n or, if `matrix`, has n rows.

    If `timed`, the function takes the time before x and u.
    """

    def __init__(
        self, name: str, function: Callable[..., Any], *, matrix: bool = False, timed: bool = False
    ) -> None:
        if not callable(function):
            raise ProblemError(
                f"{name} must be a function {name}(x, u), but has type {type(function).__name__}"
            )
        self.name, self.function, self.matrix, self.timed = name, function, matrix, timed
        self._axes: list[int] | None = None  # along which the function takes a batch
        self._shape: tuple[int, ...] = ()

    def __call__(self, step: int, x: Array, u: Array, time: float = 0.0) -> Array:
        """Return the value for each row of x and u. It is NaN outside the function's domain."""

        def call(x: Array, u: Array) -> Any:
            # Copies, because the function may write to its arguments.
            return self.function(*[time] * self.timed, x.copy(), u.copy())

        with np.errstate(all="ignore"):
            values = self._together(call, step, x, u) if len(x) > _FEW else None
            return self._in_turn(call, step, x, u) if values is None else values

    def loops(self, x: Array, u: Array) -> bool:
        """Return whether the function takes only one run at a time, as tried on these."""
        self(0, x, u)
        return not self._axes

    def _together(self, call: Callable[..., Any], step: int, x: Array, u: Array) -> Array | None:
        """Return the values from one call, or None if that does not give the right ones."""
        if self._axes is None:
            # A wrong layout can broadcast to runs × runs entries, so try it on a few runs first.
            few = np.linspace(0, len(x) - 1, x.shape[1] + u.shape[1] + 16).astype(int)
            alone = self._in_turn(call, step, x[few], u[few])
            if not np.isfinite(alone).all():
                return None
            tried = {axis: _along(axis, call, x[few], u[few], alone.shape[1:]) for axis in (0, -1)}
            self._axes = [a for a, got in tried.items() if got is not None and _agree(got, alone)]
            self._shape = alone.shape[1:]
        for axis in self._axes:
            if (values := _along(axis, call, x, u, self._shape)) is not None:
                # A mistake may not show in a run that is at rest, so check the largest value too.
                checked = [len(x) // 3, np.abs(values).argmax() // values[0].size]
                if _agree(values[checked], self._in_turn(call, step, x[checked], u[checked])):
                    return values
        return None

    def _in_turn(self, call: Callable[..., Any], step: int, x: Array, u: Array) -> Array:
        values = [self._alone(call, step, *run) for run in zip(x, u, strict=True)]
        shapes = {value.shape for value in values if value is not None}
        if len(shapes) > 1:
            raise ProblemError(
                f"{self.name} must always return the same shape, but at step {step} it returned "
                f"{' and '.join(map(str, sorted(shapes)))}"
            )
        missing = np.full(shapes.pop() if shapes else (x.shape[1], 1)[: 1 + self.matrix], np.nan)
        return np.array([missing if value is None else value for value in values])

    def _alone(self, call: Callable[..., Any], step: int, x: Array, u: Array) -> Array | None:
        """Return the value for one run, or None if the function says that it has none."""
        try:
            result = call(x, u)
        except Exception as error:
            if _is_domain_error(error):
                return None
            try:
                result = call(x[None], u[None])  # it may take nothing but batches
            except Exception:
                raise ProblemError(
                    f"{self.name} raised {type(error).__name__} at step {step}, for "
                    f"{describe(x, u)}: {error}"
                ) from error
        name, n = f"the value of {self.name} at step {step}", len(x)
        value = real_array(name, result)
        if value.dtype.kind == "f" and value.itemsize < 8:
            raise ProblemError(
                f"{name} is in less than double precision, too coarse to differentiate"
            )
        if self.matrix and value.shape[-2:-1] == (n,) and value.size == n * value.shape[-1]:
            return value.reshape(n, -1).astype(float)
        if value.size == n == max(value.shape, default=1):
            return value.reshape((n, 1) if self.matrix else n).astype(float)
        wanted = f"{n} rows" if self.matrix else f"shape ({n},)"
        raise ProblemError(
            f"{name} must have {wanted}, as the state does, but has shape {value.shape}"
        )


def _is_domain_error(error: Exception) -> bool:
    """Return whether this is the math module's way of giving NaN or infinity."""
    words = ("math domain error", "expected a")  # the second from Python 3.14 on
    return isinstance(error, ArithmeticError) or (
        isinstance(error, ValueError) and str(error).startswith(words)
    )


def _agree(together: Array, alone: Array) -> bool:
    if together.shape != alone.shape:
        return False
    # An entry that nearly cancels carries the rounding errors of the larger ones.
    size = np.abs(alone).max(axis=0) + 1e-3 * np.abs(alone).max()
    return bool(np.all(np.abs(together - alone) <= _AGREEMENT * size))


def _along(
    axis: int, call: Callable[..., Any], x: Array, u: Array, shape: tuple[int, ...]
) -> Array | None:
    """Call with the runs along the first or last axis. Return None if the result does not fit."""
    try:
        result = call(x.T, u.T) if axis else call(x, u)
        values = np.moveaxis(np.array(result, dtype=float), axis, 0)
    except Exception:
        return None
    fits = values.shape == (len(x), *shape) or (*values.shape, 1) == (len(x), *shape)
    return values.reshape(len(x), *shape) if fits else None


def finite(name: str, step: int, values: Array, x: Array, u: Array) -> Array:
    """Return the values of each run, or say where the first is not finite."""
    if np.isfinite(values).all():
        return values
    run = np.argwhere(~np.isfinite(values))[0, 0]
    raise DomainError(
        f"{name} must be finite, but gives NaN or infinity at step {step}, "
        f"for {describe(x[run], u[run])}"
    )


def describe(x: Array, u: Array) -> str:
    """Return a state and an input as short text."""
    state, input_ = (", ".join(f"{entry:.4g}" for entry in vector) for vector in (x, u))
    return f"x = [{state}] and u = [{input_}]"
