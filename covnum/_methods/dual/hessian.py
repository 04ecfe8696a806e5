"""Newton's equation Σₖ (Yₖ Δ Sₖ + Sₖ Δ Yₖ) = right side, for a symmetric Δ.

The entries of Δ between two unmoved directions have no effect, and are held at zero.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache, reduce
from operator import iadd
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from covnum._frozen import Array
from covnum._linalg.dense import cholesky, diagonal, eigh, inner, symmetric

# Stacks of Yₖ and Sₖ.
Terms = tuple[Array, Array]

# The largest p for which factorising the whole Hessian beats conjugate gradients.
DENSE = 24
# The largest p for which it is affordable, when conditioning matters more than speed.
AFFORDABLE = 48


def newton_solver(
    terms: Iterable[Terms], p: int, free: int, accuracy: float
) -> Callable[[Array], Array]:
    """Return a function from the right side to the p×p Δ, zero beyond row and column `free`.

    Its relative error may be `accuracy`; zero asks for all the digits that can be had.
    """
    if p <= (DENSE if accuracy else AFFORDABLE):
        return _factorised(terms, p, free)
    Y, S = map(np.concatenate, zip(*terms, strict=True))
    return _iterative(Y, S, free, accuracy)


@lru_cache(maxsize=4)
def _unknowns(p: int, free: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the flat places of the unknowns, and of the four terms of each Hessian entry."""
    i, j = np.triu_indices(p)
    i, j = i[i < free], j[i < free]
    terms = [
        ((a[:, None] * p + c) * p + b[:, None]) * p + d
        for a, b in ((i, j), (j, i))
        for c, d in ((i, j), (j, i))
    ]
    return i * p + j, np.array(terms)


def _factorised(terms: Iterable[Terms], p: int, free: int) -> Callable[[Array], Array]:
    places, parts = _unknowns(p, free)
    products = reduce(iadd, (Y.reshape(-1, p * p).T @ S.reshape(-1, p * p) for Y, S in terms))
    factor = _ridged_factor(products.take(parts).sum(axis=0))

    def solve(right: Array) -> Array:
        half = np.zeros((p, p))
        half.put(places, blas.dtrsv(factor, blas.dtrsv(factor, right.take(places), trans=1)))
        return half + half.T

    return solve


def _ridged_factor(matrix: Array) -> Array:
    """Return the upper factor. A ridge, if one is needed, only shortens a step."""
    for ridge in (0, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4):
        with suppress(np.linalg.LinAlgError):
            ridged = matrix + np.diag(ridge * diagonal(matrix)) if ridge else matrix
            return cholesky(ridged).T
    raise np.linalg.LinAlgError("the Hessian is singular")


def _iterative(Y: Array, S: Array, free: int, accuracy: float) -> Callable[[Array], Array]:
    """Use conjugate gradients, in the basis that makes the sum of S and the mean of Y diagonal.

    There the Hessian's own diagonal is a good preconditioner, also beside a barrier.
    """
    p = Y.shape[-1]
    total = S.sum(axis=0)
    factor = _ridged_factor(total)
    whiten = np.linalg.inv(factor)
    weights = S.reshape(-1, p * p) @ (whiten @ whiten.T).ravel()
    _, axes = eigh(whiten.T @ np.tensordot(weights, Y, 1) @ whiten)
    basis = whiten @ axes
    Y, S = basis.T @ Y @ basis, basis.T @ S @ basis
    cross = diagonal(Y).T @ diagonal(S)
    scale = cross + cross.T + 2 * np.einsum("kij,kij->ij", Y, S)
    np.fill_diagonal(scale, 2 * diagonal(cross))
    # The unmoved directions have the least eigenvalues of Y, which are zero.
    scale[: p - free, : p - free] = np.inf
    Y, S = Y.reshape(-1, p), S.reshape(-1, p)

    def apply(step: Array) -> Array:
        half = (S @ step).reshape(-1, p, p).mT.reshape(-1, p).T @ Y
        return half + half.T

    def solve(right: Array) -> Array:
        residual = symmetric(basis.T @ right @ basis)
        step, search, previous = np.zeros((p, p)), np.zeros((p, p)), np.inf
        enough = max(accuracy, 1e-8) ** 2 * inner(residual, residual / scale)
        for _ in range(10 * p):
            size = inner(residual, residual / scale)
            if not size > enough:
                break
            search = residual / scale + size / previous * search
            image = apply(search)
            length = size / inner(search, image)
            step, residual, previous = step + length * search, residual - length * image, size
        return symmetric(basis @ step @ basis.T)

    return solve
