"""Arrays of intervals, each held as a midpoint and a radius.

Midpoints are ``Decimal`` at the precision of the current context. Radii have few digits and are
always rounded up, so an interval product costs little more than a plain one. mpmath's intervals
would be too slow for whole matrices over a long horizon.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal, Inexact, localcontext
from typing import Any, NamedTuple

import numpy as np

from covproofs._reference.digits import NotYet
from covproofs._reference.linalg import Matrix, root, zeros
from covproofs._reference.model import to_working

_RADIUS_DIGITS = 18


class Undecided(NotYet):
    """The intervals do not show what a proof needs. The message says what that is."""


class Bounds(NamedTuple):
    """Two numbers, with the true value between them."""

    low: Decimal
    high: Decimal


class Interval:
    """All the arrays within ``radius`` of ``mid``, entry by entry.

    An operation returns an interval that holds its result for every choice of the operands. Its
    other operand may also be exact: an integer, a ``Decimal``, a ``Fraction``, or an array of them.
    """

    __array_ufunc__ = None  # so that NumPy leaves array + Interval to this class

    def __init__(self, mid: Any, radius: Any = None) -> None:
        self.mid: Matrix = np.asarray(mid, dtype=object)
        self.radius: Matrix = (
            zeros(*self.mid.shape) if radius is None else np.asarray(radius, dtype=object)
        )

    @classmethod
    def of(cls, exact: Any) -> Interval:
        """Return an interval as it is, and a tight one about exact numbers."""
        if isinstance(exact, Interval):
            return exact
        return _near(lambda: to_working(np.asarray(exact, dtype=object)))

    @classmethod
    def between(cls, first: Any, second: Any) -> Interval:
        """Return an interval that holds two others, or two numbers, and all between them."""
        half = Decimal("0.5")
        return first + (cls.of(second) - first) * cls(half, half)

    @classmethod
    def joined(cls, join: Callable[..., Matrix], parts: Sequence[Any], axis: int = 0) -> Interval:
        """Put intervals together with ``np.stack`` or ``np.concatenate``."""
        items = [cls.of(part) for part in parts]
        return cls(join([x.mid for x in items], axis), join([x.radius for x in items], axis))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mid.shape

    @property
    def mT(self) -> Interval:
        return Interval(self.mid.mT, self.radius.mT)

    @property
    def low(self) -> Any:
        with localcontext(rounding=ROUND_FLOOR):
            return self.mid - self.radius

    @property
    def high(self) -> Any:
        with localcontext(rounding=ROUND_CEILING):
            return self.mid + self.radius

    @property
    def magnitude(self) -> Any:
        """An upper bound on the absolute value, with few digits."""
        with upward():
            return np.abs(self.mid) + self.radius

    def __len__(self) -> int:
        return len(self.mid)

    def __iter__(self) -> Iterator[Interval]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.mid[index], self.radius[index])

    def __repr__(self) -> str:
        return f"Interval({self.mid}, {self.radius})"

    def widened(self, by: Any) -> Interval:
        with upward():
            return Interval(self.mid, self.radius + by)

    def __neg__(self) -> Interval:
        return _near(lambda: -self.mid).widened(self.radius)

    def __add__(self, other: Any) -> Interval:
        term = Interval.of(other)
        return _near(lambda: self.mid + term.mid).widened(self.radius).widened(term.radius)

    def __sub__(self, other: Any) -> Interval:
        term = Interval.of(other)
        return _near(lambda: self.mid - term.mid).widened(self.radius).widened(term.radius)

    def __mul__(self, other: Any) -> Interval:
        return self._product(np.multiply, Interval.of(other), terms=1)

    def __matmul__(self, other: Any) -> Interval:
        return self._product(np.matmul, Interval.of(other), terms=self.shape[-1])

    def __truediv__(self, other: Any) -> Interval:
        divisor = Interval.of(other)
        low, high = divisor.low, divisor.high
        if np.any((low <= 0) & (high >= 0)):
            raise Undecided("a divisor cannot be told from zero")
        one = Decimal(1)
        return self * Interval.between(_near(lambda: one / low), _near(lambda: one / high))

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: Any) -> Interval:
        return Interval.of(other) - self

    def __rmatmul__(self, other: Any) -> Interval:
        return Interval.of(other) @ self

    def _product(self, times: Callable[[Any, Any], Any], other: Interval, terms: int) -> Interval:
        # Each of the products in a sum passes through at most `terms` roundings.
        mid, error = _rounded(lambda: times(self.mid, other.mid))
        with upward():
            size = np.abs(other.mid)
            radius = times(np.abs(self.mid), other.radius + (terms + 1) * error * size)
            if self.radius.any():
                radius = radius + times(self.radius, size + other.radius)
        return Interval(mid, radius)

    def sum(self, axis: int | None = None) -> Interval:
        mid, error = _rounded(lambda: self.mid.sum(axis, initial=zeros().item()))
        with upward():
            slack = self.radius + (self.mid.size + 1) * error * np.abs(self.mid)
            return Interval(mid, np.sum(slack, axis, initial=zeros().item()))

    def sqrt(self) -> Interval:
        """Return the square root of a quantity that is known not to be negative."""
        low, high = self.low, self.high
        return Interval.between(_near(lambda: root(low)), _near(lambda: root(high)))

    def exp(self) -> Interval:
        """Return eˣ. Like the square root, that of a ``Decimal`` is always correctly rounded."""
        low, high = self.low, self.high
        return Interval.between(_near(lambda: np.exp(low)), _near(lambda: np.exp(high)))

    def rounded(self, digits: int) -> Matrix:
        """Return the two ends along a new last axis, rounded outward to so many digits."""
        with localcontext(prec=digits, rounding=ROUND_FLOOR):
            low = self.mid - self.radius
        with localcontext(prec=digits, rounding=ROUND_CEILING):
            ends = np.stack([np.asarray(low), np.asarray(self.mid + self.radius)], axis=-1)
        return np.where(ends == 0, zeros(), ends)

    def bounds(self, digits: int) -> Bounds:
        """Return the ends of a single interval, rounded outward to so many digits."""
        return Bounds(*self.rounded(digits))


def upward() -> Any:
    """Return the context for radii, in which sums and products of sizes can only be too large."""
    return localcontext(prec=_RADIUS_DIGITS, rounding=ROUND_CEILING)


def _rounded(compute: Callable[[], Any]) -> tuple[Any, Decimal]:
    """Return a result, and a bound on the relative error of each rounding in it: 0 for none."""
    with localcontext() as context:
        context.clear_flags()
        result = compute()
        return result, Decimal(context.flags[Inexact]).scaleb(1 - context.prec)


def _near(compute: Callable[[], Any]) -> Interval:
    """Return an interval for a computation that rounds each entry once."""
    mid, error = _rounded(compute)
    with upward():
        return Interval(mid, error * np.abs(mid))
