"""Cholesky factors of matrices that may turn out not to be positive definite."""

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import cholesky, diagonal, inverse

# The fractions of its diagonal that are added to a matrix in turn, until it has a factor.
RIDGES = (0, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4)


def definite_factor(matrix: Array) -> Array | None:
    """Return the lower factor, or None if the matrix is not positive definite."""
    try:
        return cholesky(matrix)
    except np.linalg.LinAlgError:
        return None


def inverse_factor(factor: Array) -> Array:
    """Return the inverse of a factor whose rows may differ hugely in size.

    They are scaled first. Otherwise the rounding error of a large row would be chosen as a pivot.
    """
    sizes = abs(factor).max(axis=1)
    return inverse(factor / sizes[:, None]) / sizes


def ridged_factor(matrix: Array) -> Array | None:
    """Return the lower factor of a Hessian. A ridge, if it needs one, only shortens a step."""
    for ridge in RIDGES:
        ridged = matrix + np.diag(ridge * diagonal(matrix)) if ridge else matrix
        if (factor := definite_factor(ridged)) is not None:
            return factor
    return None
