"""Matrices with about 22 digits, made of float64 operations alone.

The hardware's wider floats are no option, since Windows and Apple silicon have none. So a number
is held as a sum of two floats, and sums and products are arranged to recover their own rounding
errors. The product follows Ozaki, Ogita, Oishi and Rump (Numerical Algorithms 59, 2012): the
leading bits of two matrices multiply without any error, even in BLAS, and the rest is so small
that its rounding no longer matters.

A product costs three plain ones and some twenty small NumPy calls. Use it on whole stacks, not
once a step in a loop.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from covnum._frozen import Array

# Adding this multiple of a vector's size and taking it away again leaves 26 bits of each entry.
# The dot product of two such vectors fits in the 53 bits of a float.
SPLITTER = 2.0**28
# A generous bound on the relative error of an extended sum or product.
EXTENDED_EPS = 2.0**-66
# The smallest float whose reciprocal is finite and exact.
SMALLEST = float(np.finfo(float).smallest_normal)


@dataclass(frozen=True, eq=False)
class Extended:
    """The array `high + low`, where `high` is the nearest float64 array.

    It mixes with plain arrays in `+`, `-` and `@`, on either side, and the result is extended.
    """

    high: Array
    low: Array

    # Makes `array @ extended` call __rmatmul__, where NumPy would build an array of objects.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.high.shape

    @property
    def mT(self) -> "Extended":
        return Extended(self.high.mT, self.low.mT)

    def __len__(self) -> int:
        return len(self.high)

    def __getitem__(self, index: Any) -> "Extended":
        return Extended(self.high[index], self.low[index])

    def __neg__(self) -> "Extended":
        return Extended(-self.high, -self.low)

    def __add__(self, other: "Precise") -> "Extended":
        total = exact_sum(self.high, rounded(other))
        low = self.low + other.low if isinstance(other, Extended) else self.low
        return exact_sum(total.high, total.low + low)

    def __radd__(self, other: Array) -> "Extended":
        return self + other

    def __sub__(self, other: "Precise") -> "Extended":
        return self + -other

    def __rsub__(self, other: Array) -> "Extended":
        return -self + other

    def __mul__(self, factor: float) -> "Extended":
        return (self[..., None] @ np.array([[factor]]))[..., 0]

    def __rmul__(self, factor: float) -> "Extended":
        return self * factor

    def __matmul__(self, other: "Precise") -> "Extended":
        return product(self, other)

    def __rmatmul__(self, other: Array) -> "Extended":
        return product(other, self)


Precise: TypeAlias = Array | Extended


def extended(array: Precise) -> Extended:
    """Return the array in a form whose sums and products keep extra digits."""
    return array if isinstance(array, Extended) else Extended(array, np.zeros(array.shape))


def rounded(array: Precise) -> Array:
    """Return the nearest float64 array."""
    return array.high if isinstance(array, Extended) else array


def exact_sum(first: Array, second: Array) -> Extended:
    """Return the sum with its rounding error, by Knuth's two-sum."""
    total = first + second
    part = total - first
    return Extended(total, (first - (total - part)) + (second - part))


def product(left: Precise, right: Precise) -> Extended:
    """Return `left @ right`, with an error about a millionth of float64's."""
    if len(right.shape) == 1:
        return product(left, right[:, None])[..., 0]
    if len(left.shape) == 1:
        return product(left[None], right)[..., 0, :]
    # Each row of `right` hands its size to the matching column of `left`, as a power of two.
    # Otherwise a state in small units would have no leading bits beside one in large units.
    sizes = _row_sizes(rounded(right))
    powers = np.ldexp(0.5, np.frexp(np.maximum(sizes, SMALLEST))[1])
    left_head, left_tail = _split(left, np.where(sizes > 0, powers, 0).mT)
    right_head, right_tail = (part.mT for part in _split(right.mT, 1 / powers.mT))
    rest = left_head @ right_tail + left_tail @ (right_head + right_tail)
    return exact_sum(left_head @ right_head, rest)


def _split(matrix: Precise, scale: Array) -> tuple[Array, Array]:
    """Return the leading bits of each row of `matrix * scale`, and the rest."""
    scaled = rounded(matrix) * scale
    shift = SPLITTER * _row_sizes(scaled)
    head = (scaled + shift) - shift
    tail = scaled - head
    return head, tail + matrix.low * scale if isinstance(matrix, Extended) else tail


def _row_sizes(matrix: Array) -> Array:
    """Return the 1-norm of each row, as a column."""
    sizes: Array = np.einsum("...j->...", abs(matrix))
    return sizes[..., None]
