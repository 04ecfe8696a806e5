"""Small pieces of linear algebra. They take stacks of matrices unless they say otherwise."""

from collections.abc import Callable
from functools import cache
from typing import cast

import numpy as np
from scipy.linalg import lapack

from covnum._frozen import Array, is_repeated, repeat

# SciPy's LAPACK calls have less overhead than NumPy's, but each library has its own threads, and
# the two pools fight for the cores. So SciPy gets only matrices too small to wake its threads.
SMALL = 16


@cache
def identity(size: int) -> Array:
    """Return a shared, read-only identity matrix."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def symmetric(matrix: Array) -> Array:
    """Return the symmetric part."""
    return 0.5 * (matrix + matrix.mT)


def square(factor: Array) -> Array:
    """Return L Lᵀ. The copy keeps NumPy from a BLAS routine that is slow on small matrices."""
    return factor @ factor.mT.copy()


def times(matrix: Array, vector: Array) -> Array:
    """Return each matrix times its vector."""
    return np.einsum("...ij,...j->...i", matrix, vector)


def inner(left: Array, right: Array) -> float:
    """Return the sum of the products of entries: Σₖ tr(Xₖᵀ Yₖ) for two stacks."""
    return float(np.vdot(left, right))


def squared_norms(stack: Array) -> Array:
    """Return the sum of the squared entries of each matrix."""
    return np.einsum("kij,kij->k", stack, stack)


def diagonal(matrix: Array) -> Array:
    """Return the diagonal of each matrix."""
    return matrix.diagonal(0, -2, -1)


def inverse(matrix: Array) -> Array:
    """Return the inverse of each matrix."""
    return cast(Array, np.linalg.inv(matrix))


def cholesky(matrix: Array) -> Array:
    """Return each lower factor. Raise `LinAlgError` unless the matrices are positive definite."""
    return cast(Array, np.linalg.cholesky(matrix))


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return one matrix's eigenvalues, rising, and its eigenvectors."""
    small = 0 < len(matrix) <= SMALL
    values, vectors, failed = lapack.dsyevd(matrix) if small else (*np.linalg.eigh(matrix, "U"), 0)
    if failed or not np.isfinite(values.sum()):
        raise np.linalg.LinAlgError("the eigenvalues are not finite")
    return values, vectors


def triangle(tall: Array) -> Array:
    """Return the R of each QR factorisation, which has the same Gram matrix."""
    rows, columns = tall.shape[-2:]
    if tall.ndim > 2 or not 0 < columns <= min(rows, SMALL) or tall.size > SMALL**3:
        return cast(Array, np.linalg.qr(tall, mode="r"))
    return np.where(_upper_ones(columns), lapack.dgeqrf(tall)[0][:columns], 0)


def orthogonalised(tall: Array) -> tuple[Array, Array]:
    """Return the Q and R of one matrix's QR factorisation."""
    if (columns := tall.shape[1]) > SMALL:
        return cast(tuple[Array, Array], np.linalg.qr(tall))
    packed, reflections, _, _ = lapack.dgeqrf(tall)
    return lapack.dorgqr(packed, reflections)[0], packed[:columns] * _upper_ones(columns)


@cache
def _upper_ones(size: int) -> Array:
    return np.triu(np.ones((size, size)))


def compress(factor: Array) -> Array:
    """Return a square factor of the same covariance as one wide factor."""
    return triangle(factor.T).T


def each_step(function: Callable[[Array], Array], stack: Array) -> Array:
    """Apply a function to each step's matrix, and only once to a constant one."""
    return repeat(function(stack[0]), len(stack)) if is_repeated(stack) else function(stack)


def least_eigenvalue(stack: Array) -> float:
    """Return the least eigenvalue in a stack of symmetric matrices."""
    return float(np.linalg.eigvalsh(stack).min())
