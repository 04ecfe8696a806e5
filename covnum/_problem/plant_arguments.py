"""Check what a user passes to a plant and to its methods."""

import numpy as np
from numpy.typing import ArrayLike

from covnum._errors import ProblemError
from covnum._frozen import Array
from covnum._problem.limits import check_size
from covnum._problem.plant_calls import Batched
from covnum._problem.shapes import as_matrices, check_shape, per_step
from covnum._problem.values import as_array, as_number


def as_count(name: str, value: object) -> int:
    """Return a whole number that is at least 1."""
    number = as_number(name, value)
    if number < 1 or number != int(number):
        raise ProblemError(f"{name} must be a whole number, at least 1, but is {number:.15g}")
    return int(number)


def as_noise(G: object, n: int | None, steps: int) -> Array | Batched | None:
    """Return G as a matrix for each step or as a function, or None if there is no noise."""
    if G is None or callable(G):
        return None if G is None else Batched("G", G, matrix=True)
    array = as_array("G", G)
    if array.ndim == 0 and array == 0:
        return None
    matrices = as_matrices("G", array, vector="column")
    check_shape("G", matrices, n, None, "one for each state")
    check_size("G", matrices.shape[-1], steps)
    return per_step("G", matrices, steps)


def as_runs(
    k: int, x: ArrayLike, u: ArrayLike, steps: int, n: int | None, m: int
) -> tuple[Array, Array, bool]:
    """Return x and u with one run in each row, and whether they came as a single run."""
    if not (isinstance(k, int | np.integer) and 0 <= k < steps):
        raise ProblemError(f"k must be a whole number from 0 to {steps - 1}, but is {k!r}")
    x, u = np.atleast_1d(np.asarray(x, dtype=float), np.asarray(u, dtype=float))
    n = n or x.shape[-1]
    if x.ndim > 2 or x.shape[-1] != n or u.shape != (*x.shape[:-1], m):
        raise ProblemError(
            f"x and u must have shapes ({n},) and ({m},), or one such row for each run, "
            f"but have {x.shape} and {u.shape}"
        )
    return np.atleast_2d(x), np.atleast_2d(u), x.ndim == 1
