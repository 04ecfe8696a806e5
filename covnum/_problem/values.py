"""Turn what a user passes into finite floats, or say why it is not numbers."""

import math
import numbers
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covnum._errors import ProblemError
from covnum._frozen import EPS, Array, is_repeated, repeat
from covnum._problem.limits import MAX_STEPS, check_extent


@contextmanager
def inside(entry: str) -> Iterator[None]:
    """Begin each complaint with the entry that it is about, such as ``chance[2]``."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(f"{entry}: {error}") from None


def is_empty(value: object) -> bool:
    """Return whether a value is null or [], which is how MATLAB says that something is absent."""
    if isinstance(value, list):
        return all(isinstance(row, list) and is_empty(row) for row in value)
    return value is None or (isinstance(value, np.ndarray) and not value.size)


def as_array(name: str, value: object) -> Array:
    """Return a copy of ``value`` in float64."""
    return with_precision(name, value)[0]


def with_precision(name: str, value: object) -> tuple[Array, float]:
    """Return a copy of ``value`` in float64, and the machine epsilon of the type it came in."""
    given = real_array(name, value)
    coarse = given.dtype.kind == "f" and given.itemsize < 8
    eps = float(np.finfo(given.dtype).eps) if coarse else EPS
    if given.ndim == 3 and is_repeated(given):
        return repeat(_finite_copy(name, given[:1])[0], len(given)), eps
    return _finite_copy(name, given), eps


def as_number(name: str, value: object) -> float:
    """Return one finite number."""
    array = as_array(name, value)
    if array.size != 1:
        raise ProblemError(f"{name} must be one number, but has shape {array.shape}")
    return array.item()


def as_positive(name: str, value: object) -> float:
    """Return one finite number above zero."""
    number = as_number(name, value)
    if number <= 0:
        raise ProblemError(f"{name} must be positive, but is {number:g}")
    return number


def as_steps(value: object) -> int:
    """Return a number of steps, which may be written as 60.0."""
    number = as_number("steps", value)
    if number > MAX_STEPS:
        raise ProblemError(f"steps is {number:,.15g}, past the limit of {MAX_STEPS:,}")
    if number < 1 or number != int(number):
        raise ProblemError(f"steps must be a whole number, at least 1, but is {number:.15g}")
    return int(number)


def real_array(name: str, value: Any, *, logical: bool = False) -> NDArray[Any]:
    """Return an array of real numbers in the precision they came in. It may not be a copy.

    With ``logical``, an array that holds only booleans is read as ones and zeros.
    """
    if type(value) is not np.ndarray:
        value = _plain_array(name, value)
    check_extent(name, value.shape)
    if value.size == 0:
        raise ProblemError(f"{name} is empty")
    if value.dtype.kind in "fiu":
        return value
    if value.dtype.kind == "c":
        raise ProblemError(f"{name} is complex, but must be real")
    entries = value.ravel().tolist()
    if logical and all(isinstance(entry, bool | np.bool_) for entry in entries):
        return np.asarray(value, dtype=np.float64)
    return np.array([_real_entry(name, entry) for entry in entries]).reshape(value.shape)


def _plain_array(name: str, value: Any) -> NDArray[Any]:
    if isinstance(value, range):
        check_extent(name, (len(value),))
    if hasattr(value, "toarray"):
        check_extent(name, value.shape)
        return value.toarray()
    if hasattr(value, "rows") and hasattr(value, "cols"):
        check_extent(name, (value.rows, value.cols))
        value = value.tolist()  # NumPy would flatten an mpmath matrix
    if isinstance(value, list | tuple) and value and hasattr(value[0], "toarray"):
        # Sparse arrays have no third axis to hold the steps, so they come as a list.
        for shape in {getattr(item, "shape", ()) for item in value}:
            check_extent(name, (len(value), *shape))
        value = [item.toarray() if hasattr(item, "toarray") else item for item in value]
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise ProblemError(f"{name} has masked entries")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ProblemError(
            f"{name} is not a rectangular array: its rows differ in length or nest too deeply"
        ) from None
    # NumPy would read [True, 0.5] as numbers, and [1, "x"] as two strings.
    if isinstance(value, list | tuple) and (array.dtype.kind in "SU" or _has_bool(value, array)):
        return np.array(value, dtype=object)
    return array


def _has_bool(nested: Any, array: NDArray[Any]) -> bool:
    for _ in range(array.ndim - 1):
        nested = chain.from_iterable(map(_rows, nested))
    return not {bool, np.bool_}.isdisjoint(map(type, nested))


def _rows(item: Any) -> Any:
    return item if isinstance(item, list | tuple) else np.asarray(item).tolist()


def _real_entry(name: str, entry: Any) -> float:
    # A SymPy constant, such as √2 or π, is no numbers.Real but says what it is.
    symbolic = getattr(entry, "is_number", False) and getattr(entry, "is_extended_real", False)
    if isinstance(entry, bool) or not (symbolic or isinstance(entry, numbers.Real | Decimal)):
        kinds = {bool: "the boolean ", str: "the text ", complex: "the complex number "}
        kind = "the expression " if hasattr(entry, "free_symbols") else kinds.get(type(entry), "")
        found = kind + reprlib.repr(entry)
        raise ProblemError(f"{name} must hold real numbers, but holds {found}")
    try:
        return float(entry)
    except (OverflowError, ValueError):
        return math.inf


def _finite_copy(name: str, given: NDArray[Any]) -> Array:
    if given.dtype == np.float64:
        array = given.copy()
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            array = given.astype(np.float64, order="C")
    finite = np.isfinite(array)
    if not finite.all():
        index = np.argwhere(~finite)[0].tolist()
        place = f"{name}{index}" if index else "it"
        raise ProblemError(f"{name} must be finite, but {place} is {array[tuple(index)]}")
    return array
