"""Numbers on their way in and out, with no digit lost."""

import numbers
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

from covnum import ProblemError
from covnum._frozen import is_repeated
from covproofs._reference.linalg import Matrix

# A binary exponent beyond this would take a fraction of ruinous length.
_LARGEST_EXPONENT = 10**6


def exact_array(name: str, value: Any) -> Matrix:
    """Return an array of ``Decimal`` and ``Fraction`` that equals ``value``."""
    if isinstance(value, np.ndarray) and is_repeated(value):
        return np.broadcast_to(exact_array(name, value[0]), value.shape)
    try:
        array = np.array(_as_lists(value), dtype=object)
    except ValueError:
        raise ProblemError(f"{name} is not a rectangular array") from None
    entries = [_exact_number(name, entry) for entry in array.flat]
    return np.array(entries, dtype=object).reshape(array.shape)


def _as_lists(value: Any) -> Any:
    """Return the value with its mpmath matrices as lists, since NumPy would flatten them."""
    if isinstance(value, list | tuple):
        return [_as_lists(item) for item in value]
    # Each mpmath context has a matrix class of its own, and they share this base.
    return value.tolist() if isinstance(value, mpmath.matrix.__base__) else value


def _exact_number(name: str, entry: Any) -> Decimal | Fraction:
    try:
        if isinstance(entry, str):
            entry = Fraction(entry) if "/" in entry else Decimal(entry)
        if isinstance(entry, float):
            entry = Decimal.from_float(entry)
        if isinstance(entry, Decimal) and entry.is_finite():
            return entry
        if isinstance(entry, numbers.Rational) and not isinstance(entry, bool):
            return Fraction(int(entry.numerator), int(entry.denominator))
        if isinstance(entry, np.floating):
            return Fraction(*entry.as_integer_ratio())
        if hasattr(entry, "_mpf_"):  # mpmath's protocol for real numbers, which SymPy follows
            return from_mpmath(entry._mpf_)
    except (ValueError, OverflowError, InvalidOperation, ZeroDivisionError):
        pass
    if isinstance(entry, list | tuple | np.ndarray):
        raise ProblemError(f"{name} is not a rectangular array: its rows differ in length")
    hint = "; give it enough digits with .evalf(60)" if getattr(entry, "is_irrational", 0) else ""
    raise ProblemError(
        f"{name} must hold finite numbers such as 0.5, '0.1' or '1/3', "
        f"but holds {entry!r:.60}{hint}"
    )


def from_mpmath(raw: tuple[int, int, int, int]) -> Fraction:
    """Return the exact value of a finite binary number in mpmath's raw form."""
    sign, mantissa, exponent, _ = raw
    # Infinities and NaN have no mantissa, and an exponent that tells them apart.
    if abs(exponent) > _LARGEST_EXPONENT or (exponent and not mantissa):
        raise OverflowError
    return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)


def to_mpmath(value: Any, context: Any) -> Any:
    """Return a ``Decimal``, or an array of them, as numbers of an mpmath context."""
    if isinstance(value, np.ndarray):
        return np.vectorize(lambda entry: to_mpmath(entry, context), otypes=[object])(value)
    return context.fdiv(*value.as_integer_ratio()) if isinstance(value, Decimal) else value
