"""Sparse matrices that act on the steps' variables, laid end to end in one vector.

A symmetric matrix is packed as its lower triangle, row by row, so a leading block comes first.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from covnum._frozen import Array


def packed_size(size: int) -> int:
    """Return the length of a packed symmetric matrix."""
    return size * (size + 1) // 2


def pack(matrix: Array) -> Array:
    """Return the lower triangle of each matrix."""
    return matrix[..., *np.tril_indices(matrix.shape[-1])]


def places(size: int) -> NDArray[np.intp]:
    """Return where each entry of a symmetric matrix is in its packed form."""
    row, column = np.indices((size, size))
    later = np.maximum(row, column)
    return later * (later + 1) // 2 + np.minimum(row, column)


def trace_with(weight: Array) -> Array:
    """Return the row that takes a packed Z to tr(weight Z), for each symmetric weight."""
    return pack(weight * (2 - np.eye(weight.shape[-1])))


def congruence(M: Array) -> Array:
    """Return the matrix that takes a packed Z to the packed M Z Mᵀ, for each M."""
    i, j = np.tril_indices(M.shape[-2])
    products = M[..., i, :, None] * M[..., j, None, :]
    return trace_with((products + products.mT) / 2)


def placed(rows: Array, starts: NDArray[np.intp], width: int) -> csr_array:
    """Return the sparse matrix in which each row begins at its own column."""
    row, column = np.nonzero(rows)
    return csr_array((rows[row, column], (row, starts[row] + column)), shape=(len(rows), width))


def recursion(maps: Array, width: int) -> csr_array:
    """Return the matrix that gives the first state, then each state less its map of the last step.

    Each step's variables begin with its state, and the last state ends the recursion.
    """
    steps, size, stride = maps.shape
    starts = stride * np.arange(steps + 1).repeat(size)
    states = placed(np.tile(np.eye(size), (steps + 1, 1)), starts, width)
    carried = np.vstack([np.zeros((size, stride)), maps.reshape(-1, stride)])
    return states - placed(carried, starts - stride, width)
