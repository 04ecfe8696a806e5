"""Confirm digits by repeating a computation at rising precision."""

import decimal
from collections.abc import Callable
from decimal import Decimal, localcontext

import numpy as np

from covnum import ConvergenceError
from covproofs._reference.linalg import Matrix, largest, tiny

Answer = dict[str, Matrix]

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


def confirmed(attempt: Callable[[int], Answer], digits: int, say: Callable[[str], None]) -> Answer:
    """Return the digits on which two attempts in a row agree, once there are enough of them.

    ``attempt`` is called with its number of guard digits, in a context of its own.
    """
    earlier: Answer = {}
    earlier_tiny = Decimal(1)
    for guard in GUARDS:
        precision = 3 * (digits + guard)
        say(f"working with {precision} digits")
        with localcontext(_CONTEXT, prec=precision):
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
        f"could not confirm {digits} digits while working with up to {precision}: {cause}"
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
