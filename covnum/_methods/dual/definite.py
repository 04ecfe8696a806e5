"""Cholesky factors of matrices that may turn out not to be positive definite."""

import numpy as np
from scipy.linalg import lapack

from covnum._frozen import Array
from covnum._linalg.dense import SMALL, cholesky, diagonal, inverse

# The fractions of its diagonal that are added to a matrix in turn, until it has a factor.
RIDGES = (0, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4)


def definite_factor(matrix: Array) -> Array | None:
    """Return one matrix's lower factor, or None if it is not positive definite."""
    if len(matrix) <= SMALL:
        factor, failed = lapack.dpotrf(matrix, lower=True)
        return None if failed else factor
    try:
        return cholesky(matrix)
    except np.linalg.LinAlgError:
        return None


def ridged_factor(matrix: Array) -> Array | None:
    """Return the lower factor of a Hessian. A ridge, if it needs one, only shortens a step."""
    for ridge in RIDGES:
        ridged = matrix + np.diag(ridge * diagonal(matrix)) if ridge else matrix
        if (factor := definite_factor(ridged)) is not None:
            return factor
    return None


def inverse_factor(lower: Array) -> Array:
    """Return the inverse of a lower factor, whose rows may differ hugely in size."""
    return lapack.dtrtri(lower, lower=True)[0] if len(lower) <= SMALL else scaled_inverse(lower)


def scaled_inverse(matrix: Array) -> Array:
    """Return the inverse, scaling the rows first so that no large row's noise becomes a pivot."""
    sizes = abs(matrix).max(axis=1)
    return inverse(matrix / sizes[:, None]) / sizes
