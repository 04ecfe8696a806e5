"""Square roots of covariances, for one matrix or a stack, singular or not."""

import numpy as np

from covnum._frozen import EPS, Array


def correlation_spectrum(cov: Array) -> tuple[Array, Array, Array]:
    """Return the standard deviations, and the eigenvalues and eigenvectors of the correlations.

    Working on the correlations keeps a small variance accurate beside a large one.
    """
    spread = np.sqrt(np.maximum(cov.diagonal(0, -2, -1), 0))
    unit = np.where(spread > 0, spread, 1)[..., None]
    values, vectors = np.linalg.eigh(cov / unit / unit.mT)
    # The root of a zero that rounding has moved would be a spread of 1e-8.
    rounding = 2 * cov.shape[-1] * EPS * values[..., -1:]
    return spread, np.where(values > rounding, values, 0), vectors


def square_root(cov: Array) -> Array:
    """Return a square F with F Fᵀ = cov."""
    spread, values, vectors = correlation_spectrum(cov)
    return spread[..., None] * vectors * np.sqrt(values)[..., None, :]
