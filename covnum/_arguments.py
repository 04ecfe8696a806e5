"""Checks and defaults for the arguments of solves, controllers, simulations and plots."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from covnum._errors import ProblemError
from covnum._frozen import Array
from covnum._problem.values import as_array, real_array

Seed: TypeAlias = int | np.random.Generator | None


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise ProblemError(f"{name} must be an integer, not {value!r}")
    if value < least or (most is not None and value > most):
        allowed = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ProblemError(f"{name} must be {allowed}, not {value}")
    return int(value)


def as_generator(seed: Seed) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole_number("seed", seed, 0))


def vectors(name: str, value: ArrayLike, size: int) -> Array:
    """Return one vector, or a batch with one vector to a row."""
    array = np.atleast_1d(as_array(name, value))
    if array.ndim > 2 or array.shape[-1] != size:
        raise ProblemError(
            f"{name} must have shape ({size},), or (runs, {size}) for a batch, "
            f"not {np.shape(value)}"
        )
    return array


def vectors_or_column(name: str, value: ArrayLike, size: int) -> tuple[Array, bool]:
    """Return what `vectors` does, and whether it was one vector given as a column."""
    array = as_array(name, value)
    column = size > 1 and array.shape == (size, 1)
    return vectors(name, array[:, 0] if column else array, size), column


def with_gaps(name: str, value: object) -> Array:
    """Return numbers that may have NaN among them, with NaN also in place of None."""
    if isinstance(value, list | tuple):
        value = [np.nan if entry is None else entry for entry in value]
    return real_array(name, np.nan if value is None else value)


def check_unspent(step: int, steps: int) -> None:
    """Refuse a call to a stateful controller that has reached the end of the horizon."""
    if step == steps:
        raise ProblemError(
            f"this controller has given all {steps} of its inputs; make a new one for a new run"
        )


def next_reading(
    name: str, value: ArrayLike, size: int, step: int, steps: int, memory: Array
) -> Array:
    """Return what a stateful controller reads at ``step``; ``memory`` has a row for each run."""
    check_unspent(step, steps)
    array = vectors(name, value, size)
    if step > 0 and array.shape[:-1] != memory.shape[:-1]:
        raise ProblemError(
            f"{name} must keep the shape {(*memory.shape[:-1], size)} that it had at step 0, "
            f"not {array.shape}"
        )
    return array


def say_nothing(line: str) -> None:
    """Take a line of progress that nobody asked for."""
