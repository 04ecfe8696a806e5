"""Confirm digits by repeating a computation at rising precision."""

import decimal
import numbers
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from decimal import Decimal, localcontext

import numpy as np

from covnum import ConvergenceError, ProblemError
from covproofs._reference.linalg import Matrix, largest, tiny

Answer = dict[str, Matrix]

MOST_DIGITS = 10_000

# How many digits beyond those asked each attempt aims for. The last two confirm an answer that
# loses as many digits as float64 has range.
GUARDS = (10, 20, 40, 80, 160, 320, 640)

# Every setting is given, so that the caller's own decimal settings change nothing.
_CONTEXT = decimal.Context(
    rounding=decimal.ROUND_HALF_EVEN,
    Emin=decimal.MIN_EMIN,
    Emax=decimal.MAX_EMAX,
    clamp=0,
    traps=[decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow],
)


class NotYet(ArithmeticError):
    """An attempt found no answer at its precision. The message says why."""


def check_digits(digits: object) -> int:
    """Return the number of digits that the caller asks for."""
    if isinstance(digits, int | np.integer) and digits is not True and 1 <= digits <= MOST_DIGITS:
        return int(digits)
    raise ProblemError(
        f"digits must be a whole number from 1 to {MOST_DIGITS:,}, but is {digits!r}"
    )


def check_fraction(name: str, value: object) -> Decimal:
    """Return a relative error that the caller allows."""
    if not (isinstance(value, numbers.Real | Decimal) and 0 <= float(value) < 1):
        raise ProblemError(f"{name} must be at least 0 and below 1, but is {value!r}")
    return Decimal.from_float(float(value))


def now_and_then(say: Callable[[str], None], seconds: float = 1.0) -> Callable[[str], None]:
    """Return a function that passes a line on only after so long a silence."""
    last = time.monotonic()

    def pass_on(line: str) -> None:
        nonlocal last
        if time.monotonic() - last >= seconds:
            last = time.monotonic()
            say(line)

    return pass_on


def working(
    digits: int, guard: int, say: Callable[[str], None]
) -> AbstractContextManager[decimal.Context]:
    """Return the context for one attempt, and tell of it."""
    precision = 3 * (digits + guard)
    say(f"working with {precision} digits")
    return at_precision(precision)


def at_precision(precision: int) -> AbstractContextManager[decimal.Context]:
    """Return a context that owes nothing to the caller's."""
    return localcontext(_CONTEXT, prec=precision)


def confirmed(attempt: Callable[[int], Answer], digits: int, say: Callable[[str], None]) -> Answer:
    """Return the digits on which two attempts in a row agree, once there are enough of them.

    ``attempt`` is called with its number of guard digits, in a context of its own.
    """
    earlier: Answer = {}
    earlier_tiny = Decimal(1)
    for guard in GUARDS:
        with working(digits, guard, say) as context:
            try:
                answer = attempt(guard)
            except NotYet as failure:
                earlier, cause = {}, str(failure)
                continue
            # At its slowest, at a bound that is only just met, an error falls as a square root.
            fall = 10 * (tiny() / earlier_tiny).sqrt()
            doubtful = [
                key
                for key, array in answer.items()
                if key not in earlier or not _settled(earlier[key], array, digits, fall)
            ]
            if not doubtful:
                return {key: _agreed(earlier[key], answer[key], digits) for key in answer}
            earlier, earlier_tiny = answer, tiny()
            cause = f"these still change with the precision: {', '.join(doubtful)}"
    raise ConvergenceError(
        f"could not confirm {digits} digits while working with up to {context.prec}: {cause}"
    )


def _settled(earlier: Matrix, later: Matrix, digits: int, fall: Decimal) -> bool:
    """Return whether an array has its digits, or else falls to zero as the precision rises."""
    if largest(later) <= fall * largest(earlier):
        return True
    return largest(np.array(later - earlier)) <= largest(later).scaleb(-digits - 2)


def _agreed(earlier: Matrix, later: Matrix, digits: int) -> Matrix:
    """Round each entry to the digits that both attempts give, and to at most ``digits``."""

    def rounded(first: Decimal, second: Decimal) -> Decimal:
        change = abs(second - first)
        count = min(digits, second.adjusted() - change.adjusted() - 1) if change else digits
        if count < 1 or not second:
            return Decimal(0)
        with localcontext(prec=count):
            short = +second
        return short.quantize(Decimal(1).scaleb(short.adjusted() + 1 - count))  # pads with zeros

    return np.vectorize(rounded, otypes=[object])(earlier, later)
