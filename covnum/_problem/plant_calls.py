"""Call a user's function of the state and input on many runs at once, however it was written.

A function may take one run in each row, or one state at a time. One of the second sort often
works on one run in each column too, which is a hundred times faster than a loop. It may also
accept a batch by accident: ``np.linalg.norm(v)`` then takes the norm of all runs together. So a
batch is never trusted. Some of its runs are repeated alone, and if they differ we loop.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, TypeAlias

import numpy as np

from covnum._errors import ProblemError
from covnum._frozen import EPS, Array
from covnum._problem.values import real_array

Time: TypeAlias = float | Array  # the same for all runs, or one for each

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
        self._passed: int | None = None  # the axis that passed the latest check, if one did
        self._shape: tuple[int, ...] = ()

    def __call__(self, step: int, x: Array, u: Array, time: Time = 0.0) -> Array:
        """Return the value for each row of x and u. It is NaN outside the function's domain."""
        with np.errstate(all="ignore"):
            self._passed = None
            values = self._together(step, x, u, time) if len(x) > _FEW else None
            return self._in_turn(step, x, u, time) if values is None else values

    def again(self, step: int, x: Array, u: Array, time: Time) -> Array:
        """Call on the same runs a moment later, relying on the check of the last call."""
        values = None if self._passed is None else self._along(self._passed, x, u, time)
        return self(step, x, u, time) if values is None else values

    def loops(self, x: Array, u: Array) -> bool:
        """Return whether the function takes only one run at a time, as tried on these."""
        self(0, x, u)
        return self._passed is None

    def _call(self, x: Array, u: Array, time: Time, order: Literal["C", "F"] = "C") -> Any:
        x, u = x.copy(order), u.copy(order)  # because the function may write to its arguments
        return self.function(time, x, u) if self.timed else self.function(x, u)

    def _together(self, step: int, x: Array, u: Array, time: Time) -> Array | None:
        """Return the values from one call, or None if that does not give the right ones."""
        if self._axes is None:
            self._find_axes(step, x, u, float(np.min(time)))
        for axis in self._axes or ():
            if (values := self._along(axis, x, u, time)) is not None:
                # A mistake may not show in a run that is at rest, so check the largest value too.
                checked = [len(x) // 3, np.abs(values).argmax() // values[0].size]
                when = time[checked] if isinstance(time, np.ndarray) else time
                if _agree(values[checked], self._in_turn(step, x[checked], u[checked], when)):
                    self._passed = axis
                    return values
        return None

    def _find_axes(self, step: int, x: Array, u: Array, time: float) -> None:
        """Try both layouts on a few runs, since a wrong one can make runs × runs entries."""
        few = np.linspace(0, len(x) - 1, x.shape[1] + u.shape[1] + 16).astype(int)
        alone = self._in_turn(step, x[few], u[few], time)
        if np.isfinite(alone).all():
            self._shape = alone.shape[1:]
            tried = {axis: self._along(axis, x[few], u[few], time) for axis in (0, -1)}
            self._axes = [a for a, got in tried.items() if got is not None and _agree(got, alone)]

    def _along(self, axis: int, x: Array, u: Array, time: Time) -> Array | None:
        """Call with the runs along the first or last axis. Return None if that does not fit."""
        try:
            # Either way, one entry of all the runs lies together in memory. Slices such as
            # x[:, :3], and norms along them, are then up to three times as fast.
            result = self._call(x.T, u.T, time) if axis else self._call(x, u, time, "F")
            values = np.array(result, dtype=float)
        except Exception:
            return None
        if axis:
            values = values.transpose(np.arange(values.ndim) - 1)
        shape = (len(x), *self._shape)
        return values.reshape(shape) if shape in (values.shape, (*values.shape, 1)) else None

    def _in_turn(self, step: int, x: Array, u: Array, time: Time) -> Array:
        times = time.tolist() if isinstance(time, np.ndarray) else [float(time)] * len(x)
        if self._shape:
            # Checking each value on its own takes longer than most functions do.
            with suppress(Exception):
                runs = zip(*[times] * self.timed, x.copy(), u.copy(), strict=True)
                plain = np.array([np.array(self.function(*run)) for run in runs])
                if plain.dtype == float and plain.shape[1:] == self._shape:
                    return plain
        values = [self._alone(step, *run) for run in zip(x, u, times, strict=True)]
        shapes = {value.shape for value in values if value is not None}
        if len(shapes) > 1:
            raise ProblemError(
                f"{self.name} must always return the same shape, but at step {step} it returned "
                f"{' and '.join(map(str, sorted(shapes)))}"
            )
        missing = np.full(shapes.pop() if shapes else (x.shape[1], 1)[: 1 + self.matrix], np.nan)
        return np.array([missing if value is None else value for value in values])

    def _alone(self, step: int, x: Array, u: Array, time: float) -> Array | None:
        """Return the value for one run, or None if the function says that it has none."""
        try:
            result = self._call(x, u, time)
        except Exception as error:
            if _is_domain_error(error):
                return None
            try:
                result = self._call(x[None], u[None], time)  # it may take nothing but batches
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
