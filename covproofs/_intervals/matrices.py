"""Linear algebra on intervals. Unless it says otherwise, a function takes stacks of matrices."""

from decimal import Decimal

import numpy as np

from covproofs._intervals.arithmetic import Interval, Undecided, upward
from covproofs._reference.linalg import Matrix, eigh, identity, largest


def diagonal(M: Interval) -> Interval:
    index = np.arange(M.shape[-1])
    return M[..., index, index]


def inner(first: Interval, second: Interval) -> Interval:
    """Return the sum of the products of all entries: Σ tr(first secondᵀ), for matrices."""
    return (first * second).sum()


def length(vector: Interval) -> Interval:
    """Return the Euclidean norm along the last axis."""
    return (vector * vector).sum(-1).sqrt()


def apply(M: Interval, vector: Interval) -> Interval:
    """Return M @ vector, where both may be stacks."""
    return (M @ vector[..., None])[..., 0]


def greatest(values: Interval) -> Interval:
    """Return the largest entry, or 0 if that is more."""
    return Interval.between(*(max([Decimal(0), *end.flat]) for end in (values.low, values.high)))


def inverse(M: Interval, name: str = "a matrix", *, definite: bool = False) -> Interval:
    """Invert by Gauss–Jordan elimination, which proves that every matrix in M is invertible.

    With ``definite`` the pivots must be positive, which proves that those that are symmetric
    are positive definite.
    """
    size = M.shape[-1]
    rows = Interval.joined(np.concatenate, [M, np.broadcast_to(identity(size), M.shape)], -1)
    for _ in range(size):
        pivot = rows[..., :1, :1]
        if not np.all((pivot.low > 0) | ((pivot.high < 0) & (not definite))):
            kind = "positive definite" if definite else "invertible"
            raise Undecided(f"{name} cannot be shown to be {kind}")
        # The pivot's column is dropped, and its row goes to the bottom.
        top = rows[..., :1, 1:] / pivot
        rest = rows[..., 1:, 1:] - rows[..., 1:, :1] * top
        rows = Interval.joined(np.concatenate, [rest, top], -2)
    return rows


def require_definite(M: Interval, name: str) -> None:
    """Raise `Undecided` unless every symmetric matrix in M is positive definite."""
    inverse(M, name, definite=True)


def envelope(M: Interval) -> tuple[Matrix, Matrix]:
    """Return two matrices with below ⪯ X ⪯ above, for every symmetric X in M."""
    index = np.arange(M.shape[-1])
    M = M[..., np.minimum.outer(index, index), np.maximum.outer(index, index)]
    # By Gershgorin's theorem, a diagonal of the rows' sums outweighs the whole error.
    with upward():
        ends = Interval(diagonal(M).mid, M.radius.sum(-1))
    below, above = M.mid.copy(), M.mid.copy()
    below[..., index, index], above[..., index, index] = ends.low, ends.high
    return below, above


def sandwiched(below: Matrix, above: Matrix) -> Interval:
    """Return an interval that holds every X with below ⪯ X ⪯ above."""
    half_gap = (Interval(above) - Interval(below)) / 2
    # If −E ⪯ Z ⪯ E, then |Zᵢⱼ| ≤ √(Eᵢᵢ Eⱼⱼ).
    reach = diagonal(half_gap).sqrt()
    return (half_gap + Interval(below)).widened((reach[..., None] * reach[..., None, :]).magnitude)


def norm_bound(M: Interval) -> Decimal:
    """Return a bound on the spectral norm of one symmetric matrix: its largest row sum."""
    with upward():
        return largest(M.magnitude.sum(-1))


def stretch(gram: Interval) -> Interval:
    """Return an interval that holds all the eigenvalues of one symmetric matrix near I."""
    return Interval(Decimal(1), norm_bound(gram - identity(len(gram))))


def eigenvalues(M: Interval) -> Interval:
    """Return the eigenvalues of one symmetric matrix, least first."""
    if len(M) < 2:
        return diagonal(M)
    values, rows = eigh(M.mid)
    order = np.argsort(values)
    values, V = values[order], Interval(rows[order])
    # Weyl's theorem bounds the eigenvalues of V M Vᵀ. By Ostrowski's, each is that of M times a
    # factor within the spectrum of V Vᵀ.
    error = norm_bound(V @ M @ V.mT - np.diag(values))
    return Interval(values).widened(error) / stretch(V @ V.mT)


def widest(cov: Interval) -> Interval:
    """Return the largest standard deviation in any direction, for one covariance."""
    return eigenvalues(cov)[-1].sqrt()


def bures(cov: Interval, factor: Interval) -> Interval:
    """Return the squared 2-Wasserstein distance from N(0, cov) to N(0, factor factorᵀ)."""
    overlap = eigenvalues(factor.mT @ cov @ factor).sqrt().sum()
    return diagonal(cov).sum() + inner(factor, factor) - 2 * overlap
