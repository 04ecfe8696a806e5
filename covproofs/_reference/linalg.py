"""Linear algebra on NumPy arrays of ``Decimal``, at the precision of the current context.

Decimal arithmetic is compiled, so these arrays multiply about six times faster than arrays of
mpmath's numbers, and its precision belongs to the thread and not to the process.
"""

from decimal import Decimal, getcontext
from functools import lru_cache
from typing import Any, TypeAlias

import mpmath
import numpy as np
from numpy.typing import NDArray

Matrix: TypeAlias = NDArray[Any]


class NotDefinite(ArithmeticError):
    """A matrix that had to be positive definite is not."""


def tiny() -> Decimal:
    """Return the number that stands in for an infinitesimal, such as a vanishing barrier.

    It takes a third of the working digits, so rounding errors stay negligible even after they
    have been divided by it twice.
    """
    return Decimal(10) ** -(getcontext().prec // 3)


def zeros(*shape: int) -> Matrix:
    return np.full(shape, Decimal(0))


def identity(size: int) -> Matrix:
    return zeros(size, size) + np.eye(size, dtype=int)


def symmetric(M: Matrix) -> Matrix:
    return (M + M.mT) / 2


def triangle_places(size: int) -> Matrix:
    """Return for each entry of a symmetric matrix its place in the list of the upper triangle."""
    rows, columns = np.triu_indices(size)
    places = np.zeros((size, size), dtype=int)
    places[rows, columns] = places[columns, rows] = range(len(rows))
    return places


def largest(M: Matrix) -> Decimal:
    return max(map(abs, M.flat), default=Decimal(0))


def norm(vector: Matrix) -> Decimal:
    return sum(vector**2, Decimal(0)).sqrt()


def root(values: Matrix) -> Matrix:
    """Return square roots, taking what rounding has made negative for zero."""
    return np.sqrt(np.maximum(values, zeros()))


def solve(H: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
    """Return H⁻¹ right and the pivots, whose product is det H. H must be positive definite."""
    size = len(H)
    rows = np.concatenate([H, right], axis=1)
    for i in range(size):
        if not rows[i, i] > 0:
            raise NotDefinite
        rows[i, i + 1 :] /= rows[i, i]
        rows[i + 1 :, i + 1 :] -= rows[i + 1 :, i, None] * rows[i, i + 1 :]
    for i in range(size - 1, 0, -1):
        rows[:i, size:] -= rows[:i, i, None] * rows[i, size:]
    return rows[:, size:], rows.diagonal()


def invert(H: Matrix) -> tuple[Matrix, Matrix]:
    """Return the inverse of a positive definite matrix, and its pivots."""
    return solve(H, np.eye(len(H), dtype=int))


def eigh(M: Matrix) -> tuple[Matrix, Matrix]:
    """Return a symmetric matrix's eigenvalues, least first, and its eigenvectors as rows."""
    if not len(M):
        return zeros(0), M
    context = private_context(getcontext().prec)
    entries = [[context.fdiv(*entry.as_integer_ratio()) for entry in row] for row in symmetric(M)]
    values, vectors = context.eigsy(context.matrix(entries))
    return _from_mpmath(values).ravel(), _from_mpmath(vectors).T


@lru_cache(maxsize=16)
def private_context(digits: int) -> Any:
    """Return an mpmath context of our own, which leaves the global precision alone."""
    context = mpmath.MPContext()
    context.dps = digits
    return context


def _from_mpmath(M: Any) -> Matrix:
    def convert(number: Any) -> Decimal:
        size = int(number.man) * Decimal(2) ** int(number.exp)
        return -size if number < 0 else size

    return np.array([[convert(entry) for entry in row] for row in M.tolist()])


def left_null_space(M: Matrix, sizes: Matrix) -> Matrix:
    """Return independent rows v with v M = 0.

    ``sizes`` says how large each entry of M would be had nothing cancelled. An entry counts as
    zero only against its own size, so units do not matter.
    """
    columns = M.shape[1]
    rows = np.concatenate([M, identity(len(M))], axis=1)
    sizes = np.concatenate([sizes, identity(len(M))], axis=1)
    while True:
        rows[np.abs(rows) <= tiny() ** 2 * sizes] = Decimal(0)
        if not largest(rows[:, :columns]):
            return rows[:, columns:]
        i, j = divmod(int(np.argmax(np.abs(rows[:, :columns]))), columns)
        factors = rows[:, j, None] / rows[i, j]
        rows = np.delete(rows - factors * rows[i], i, axis=0)
        sizes = np.delete(sizes + np.abs(factors) * sizes[i], i, axis=0)
