"""Bounds on the tails of the normal and the chi distribution, and on their quantiles.

The length of a standard normal vector of size p exceeds t with the probability Γ(a, x) / Γ(a),
where a = p/2 and x = t²/2. That is 1 − xᵃ e⁻ˣ / Γ(a + 1) · (1 + x/(a + 1) + x²/(a + 1)(a + 2) + …).
mpmath's intervals have no such function, so the series is summed here, with a bound on the rest.
"""

import math
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal, getcontext, localcontext
from functools import lru_cache
from itertools import count

from scipy.special import chdtri

from covproofs._intervals.arithmetic import Bounds, Interval, Undecided
from covproofs._reference.linalg import tiny

_RISK_DIGITS = 20
_SPARE_DIGITS = 5
_HALF = Decimal("0.5")
# Beyond this many deviations e⁻ˣ could underflow, and the tail is negligible anyway.
_FAR = Decimal(10**6)


def deviations(room: Interval, spread: Interval) -> Bounds:
    """Return room / spread, for a spread that may be 0. With no spread, any room ≥ 0 is endless."""

    def ratio(top: Decimal, bottom: Decimal) -> Bounds:
        if bottom > 0:
            quotient = Interval.of(top) / bottom
            return Bounds(quotient.low, quotient.high)
        endless = Decimal("Infinity" if top >= 0 else "-Infinity")
        return Bounds(endless, endless)

    least = ratio(room.low, spread.high if room.low >= 0 else spread.low)
    most = ratio(room.high, spread.low if room.high >= 0 else spread.high)
    return Bounds(least.low, most.high)


def chi_tail(size: int, distance: Bounds, negligible: Decimal) -> Interval:
    """Return the probability that a standard normal vector is longer than ``distance``.

    One below ``negligible`` is given only as that: between 0 and ``negligible``.
    """
    far, near = (_tail(size, end, negligible, _RISK_DIGITS) for end in distance[::-1])
    return Interval.between(far.low, near.high)


def normal_tail(distance: Bounds, negligible: Decimal) -> Interval:
    """Return the probability that a standard normal number exceeds ``distance``."""

    def tail(end: Decimal) -> Interval:
        half = _tail(1, end.copy_abs(), negligible, _RISK_DIGITS) / 2
        return half if end >= 0 else 1 - half

    return Interval.between(tail(distance.high).low, tail(distance.low).high)


def chi_quantile(size: int, risk: float) -> Interval:
    """Return the length that a standard normal vector exceeds with the probability ``risk``."""
    digits, wanted = getcontext().prec, Decimal.from_float(risk)

    def excess(distance: Decimal) -> Interval:
        return _tail(size, distance, wanted * tiny(), digits) - wanted

    # Newton's method doubles the digits at each pass. The signs on either side then prove them.
    distance, step = Decimal.from_float(math.sqrt(chdtri(size, risk))), tiny()
    for _ in range(digits.bit_length()):
        here = excess(distance)
        distance -= (here * step / (excess(distance + step) - here)).mid.item()
    low, high = distance - step**2, distance + step**2
    if not excess(low).low > 0 > excess(high).high:
        raise Undecided("a quantile of the chi distribution cannot be bounded")
    return Interval.between(low, high)


def _tail(size: int, distance: Decimal, negligible: Decimal, digits: int) -> Interval:
    if distance <= 0 or distance.is_infinite():
        return Interval.of(int(distance <= 0))
    if distance > _FAR:
        return Interval.between(0, _tail(size, _FAR, negligible, digits).high)
    # The tail is found as 1 minus a sum, which cancels as many digits as it has leading zeros.
    with localcontext(prec=digits - negligible.adjusted() + _SPARE_DIGITS):
        x = Interval(distance) * distance / 2
        first = _first_term(size, x)
        # For x > 2a, Γ(a, x) is below 2 xᵃ⁻¹ e⁻ˣ, and so the tail is below this first term.
        if x.low > size and first.high < negligible:
            return Interval.between(0, negligible)
        low, high = x.low, x.high
        return 1 - first * _series(
            lambda n: 2 * low / (size + 2 * n), lambda n: 2 * high / (size + 2 * n)
        )


def _first_term(size: int, x: Interval) -> Interval:
    """Return xᵃ e⁻ˣ / Γ(a + 1), for a = size/2."""
    term = (-x).exp()
    if size % 2:
        term *= 2 * (x / _pi(getcontext().prec)).sqrt()
    for twice_a in range(size, 1, -2):
        term *= 2 * x / twice_a
    return term


@lru_cache(maxsize=16)
def _pi(digits: int) -> Interval:
    """Return π = 2 (1 + 1/3 + 1·2/(3·5) + …). The current context must have so many digits."""

    def ratio(n: int) -> Decimal:
        return Decimal(n) / (2 * n + 1)

    return 2 * _series(ratio, ratio)


def _series(least: Callable[[int], Decimal], most: Callable[[int], Decimal]) -> Interval:
    """Return 1 + r₁ + r₁r₂ + …, for positive ratios rₙ that stay below ½ once they are.

    ``least`` gives rₙ while all rounding is down, and ``most`` while it is up.
    """

    def summed(ratio: Callable[[int], Decimal]) -> tuple[Decimal, Decimal]:
        total = term = Decimal(1)
        for n in count(1):
            if (factor := ratio(n)) < _HALF and term < total.scaleb(-getcontext().prec):
                break
            term *= factor
            total += term
        return total, term

    with localcontext(rounding=ROUND_FLOOR):
        low, _ = summed(least)
    with localcontext(rounding=ROUND_CEILING):
        # Each further term is under half of the one before, so they add up to less than the last.
        high = sum(summed(most))
    return Interval.between(low, high)
