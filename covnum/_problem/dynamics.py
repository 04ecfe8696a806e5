"""Check that the matrices of a system fit together, and find the number of steps."""

import numpy as np

from covnum._errors import ProblemError
from covnum._frozen import Array
from covnum._problem.limits import check_size
from covnum._problem.shapes import (
    TIME_FIRST,
    as_drift,
    as_matrices,
    check_shape,
    check_square,
    counted,
)
from covnum._problem.values import as_array, as_steps, is_empty


def as_dynamics(
    A: object, B: object, G: object, drift: object
) -> tuple[Array, Array, Array, Array]:
    """Return A, B, G and the drift, each still either constant or per step."""
    A = as_matrices("A", as_array("A", A))
    check_square("A", A)
    n = A.shape[-1]
    check_size("A", n)
    return (
        A,
        _as_columns("B", B, n),
        np.zeros((n, 1)) if is_empty(G) else _as_columns("G", G, n),
        np.zeros(n) if drift is None else as_drift(drift, n),
    )


def _as_columns(name: str, value: object, n: int) -> Array:
    array = as_array(name, value)
    if name == "G" and array.ndim == 0 and array == 0:
        return np.zeros((n, 1))
    matrices = as_matrices(name, array, vector="column")
    check_shape(name, matrices, n, None, "as A does")
    check_size(name, matrices.shape[-1])
    return matrices


def count_steps(drift: Array, **matrices: Array) -> int | None:
    """Return the length of the arrays that are given per step, or None if all are constant."""
    arrays = {**matrices, "drift": drift[..., None]}
    shapes = {name: array.shape for name, array in arrays.items() if array.ndim == 3}
    if not shapes:
        return None
    (first, shape), *others = shapes.items()
    for name, other in others:
        if other[0] != shape[0]:
            raise ProblemError(
                f"{first} is given for {counted(shape[0], 'step')}, but {name} for {other[0]}"
            )
    # A time-last B of shape (2, 2, 50) would pass for two steps of 50 inputs.
    if all(length == rows < columns for length, rows, columns in shapes.values()):
        raise ProblemError(
            f"{first} has shape {shape}, which could mean {shape[0]} steps or {shape[2]}: "
            f"give steps; {TIME_FIRST}"
        )
    return as_steps(shape[0])
