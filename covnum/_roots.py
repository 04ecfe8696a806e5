"""Square roots of covariances."""

import numpy as np

from covnum._frozen import Array


def square_root(cov: Array) -> Array:
    """Return F with F Fᵀ = cov, for one covariance or a stack, singular or not."""
    # Factoring the correlations keeps a small variance accurate beside a large one.
    spread = np.sqrt(np.maximum(np.diagonal(cov, axis1=-2, axis2=-1), 0))[..., None]
    unit = np.where(spread > 0, spread, 1)
    values, vectors = np.linalg.eigh(cov / unit / unit.mT)
    # The root of a zero that rounding has moved would be a spread of 1e-8.
    rounding = cov.shape[-1] * np.finfo(float).eps * values[..., -1:]
    return spread * vectors * np.sqrt(np.where(values > rounding, values, 0))[..., None, :]
