"""Rigorous bounds on a root, by Krawczyk's test in interval arithmetic.

Take a box X with centre c, and any matrix Y. If c − Y f(c) + (I − Y f′(X))(X − c) lies strictly
inside X, then X holds exactly one root of f.
"""

from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
from mpmath.ctx_iv import MPIntervalContext

from covproofs._algebra.checker import ProofError
from covproofs._counterexamples.equation import Array, Equation

# Contexts of our own leave the caller's mpmath precision alone.
intervals, _points = MPIntervalContext(), mpmath.mp.clone()
intervals.dps = _points.dps = 70


def interval(number: Fraction | float) -> Any:
    """A tight interval that holds the number."""
    numerator, denominator = number.as_integer_ratio()
    return intervals.mpf(numerator) / denominator


def box(centre: Array, radius: Any) -> Array:
    return np.array([middle + radius * intervals.mpf([-1, 1]) for middle in centre])


def enclose(equation: Equation, guess: Array, digits: int) -> Array:
    """A box of radius 10^−digits near the guess, proved to hold exactly one root."""
    radius = intervals.mpf(10) ** -digits
    centre = np.vectorize(interval)(guess)
    approximate = equation.converted(lambda x: float(x.mid))
    Y = np.vectorize(interval)(np.linalg.pinv(approximate.jacobian(guess)))
    # Each pass gains about as many digits as Y has.
    for _ in range(12):
        step = Y @ equation.residual(centre)
        if all(abs(entry) < radius / 100 for entry in step):
            break
        centre = np.array([entry.mid for entry in centre - step])
    X = box(centre, radius)
    if not holds_one_root(equation, centre, X, Y):
        raise ProofError(f"could not confirm a root near {guess}")
    return X


def holds_one_root(equation: Equation, centre: Array, X: Array, Y: Array) -> bool:
    contraction = np.eye(3, dtype=int) - Y @ equation.jacobian(X)
    image = centre - Y @ equation.residual(centre) + contraction @ (X - centre)
    return all(x.a < k.a and k.b < x.b for x, k in zip(X, image, strict=True))


def decimal(bounds: Any, digits: int) -> str:
    """The number that an interval holds, rounded to at most so many digits, all of them right."""
    for count in range(digits, 0, -1):
        low, high = (
            _points.nstr(_points.mpf(end), count, strip_zeros=False) for end in (bounds.a, bounds.b)
        )
        if low == high:
            return low
    return str(bounds)
