"""Check covariances and weights, allowing for rounding and for nothing else.

Each matrix is judged after scaling it to a unit diagonal, so a change of units cannot change the
verdict. The one exception is a row that cancellation has reduced to rounding error of the
largest entry, and that cannot belong to a covariance: it is read as zero.
"""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from covnum._errors import ProblemError
from covnum._frozen import EPS, Array, is_repeated, repeat
from covnum._problem.limits import check_size
from covnum._problem.shapes import as_matrices, check_shape, check_square
from covnum._problem.values import with_precision


def as_covariance(name: str, value: object) -> Array:
    """Return one exactly symmetric, positive semidefinite matrix."""
    array, eps = with_precision(name, value)
    matrix = as_matrices(name, array)
    if matrix.ndim != 2:
        raise ProblemError(f"{name} must be one matrix, but has shape {matrix.shape}")
    check_square(name, matrix)
    check_size(name, len(matrix))
    return _checked(name, matrix, eps, definite=False)


def as_weight(name: str, value: object, size: int, why: str, *, definite: bool = False) -> Array:
    """Return one such matrix or one per step. A number stands for that multiple of I."""
    array, eps = with_precision(name, value)
    matrices = array * np.eye(size) if array.ndim == 0 else as_matrices(name, array)
    check_shape(name, matrices, size, size, why)
    if matrices.ndim == 3 and is_repeated(matrices):
        return repeat(_checked(name, matrices[0], eps, definite), len(matrices))
    return _checked(name, matrices, eps, definite)


def _checked(name: str, M: Array, eps: float, definite: bool) -> Array:
    if np.equal(M, M.mT).all() and _is_plainly_fine(M, definite):
        return M
    if eps == EPS and _was_single(M):
        eps = float(np.finfo(np.float32).eps)
    # The last third of the digits may have been lost in computing the matrix.
    tolerance = eps ** (2 / 3)
    kind = "positive definite" if definite else "positive semidefinite"
    if not definite:
        M = _without_cancelled_rows(M, eps, tolerance)
    scale = _entry_scales(name, M, kind, definite)
    M = _symmetrised(name, M, tolerance * scale)
    if (too_large := np.abs(M) - scale > tolerance * scale).any():
        *step, i, j = _first(too_large)
        entry, bound = M[*step, i, j], scale[*step, i, j]
        digits = next(d for d in range(6, 18) if f"{abs(entry):.{d}g}" != f"{bound:.{d}g}")
        beyond = f"beyond the {bound:.{digits}g} that the diagonal allows"
        remedy = _remedy(abs(entry) - bound, bound, definite)
        _refuse(name, kind, step, f"entry [{i}, {j}] is {entry:.{digits}g}, {beyond}{remedy}")

    unit = np.divide(M, scale, out=np.zeros_like(M), where=scale > 0)
    values = np.linalg.eigvalsh(unit)
    least, largest = values[..., 0], values[..., -1]
    floor = 4 * M.shape[-1] * EPS * largest
    if (indefinite := least < -tolerance * largest).any():
        step = _first(indefinite)
        cause = f"scaled to a unit diagonal it has the negative eigenvalue {least[*step]:.3g}"
        _refuse(name, kind, step, cause + _remedy(-least[*step], largest[*step], definite))
    if definite and (singular := least <= floor).any():
        _refuse(name, kind, _first(singular), "it is singular to within rounding")
    # What is within float64's own rounding stays, so a checked matrix passes again unchanged.
    if (negative := least < -4 * floor).any():
        M[negative] = _clipped(unit[negative]) * scale[negative]
    return M


def _remedy(excess: float, size: float, definite: bool) -> str:
    """Return advice for a semidefinite matrix that fails by no more than lost digits explain."""
    if definite or excess > 1e-3 * size:
        return ""
    return (
        ". If it is singular, and was printed with few digits or computed in single precision, "
        "give all its digits or rebuild it from a factor, as L Lᵀ in double precision"
    )


def _was_single(M: Array) -> bool:
    """Return whether float64 entries were plainly computed in float32, and widened since.

    Such entries fit float32 exactly. So do many typed numbers, but those have few digits.
    """
    with np.errstate(over="ignore", under="ignore"):
        fit = np.array_equal(M.astype(np.float32), M)
    return fit and any(float(f"{entry:.7g}") != entry for entry in np.unique(M))


def _is_plainly_fine(M: Array, definite: bool) -> bool:
    """Settle the usual cases quickly. Whether Cholesky succeeds does not depend on units."""
    diagonal = M.diagonal(axis1=-2, axis2=-1)
    if np.count_nonzero(M) == np.count_nonzero(diagonal):
        return bool(diagonal.min() > 0 if definite else diagonal.min() >= 0)
    try:
        # Shrinking the diagonal keeps a singular matrix from passing by luck of rounding.
        np.linalg.cholesky(M * (1 - 1e-8 * np.eye(M.shape[-1])) if definite else M)
    except np.linalg.LinAlgError:
        return False
    return True


def _without_cancelled_rows(M: Array, eps: float, tolerance: float) -> Array:
    """Zero each row and column that is both negligible and at odds with its diagonal entry."""
    size = np.maximum(np.abs(M), np.abs(M.mT))
    largest = size.max(axis=-1)
    negligible = largest <= 32 * M.shape[-1] * eps * largest.max(axis=-1, keepdims=True)
    root = np.sqrt(np.maximum(M.diagonal(axis1=-2, axis2=-1), 0))
    allowed = root[..., :, None] * root[..., None, :]
    cancelled = negligible & (size - allowed > tolerance * allowed).any(axis=-1)
    return np.where(cancelled[..., :, None] | cancelled[..., None, :], 0.0, M)


def _entry_scales(name: str, M: Array, kind: str, definite: bool) -> Array:
    """Return sqrt(M[i, i] M[j, j]), the largest that each entry can be."""
    diagonal = M.diagonal(axis1=-2, axis2=-1)
    if (wrong := diagonal <= 0 if definite else diagonal < 0).any():
        *step, i = _first(wrong)
        cause = f"its diagonal entry [{i}, {i}] is {diagonal[*step, i]:.6g}"
        if not definite and -diagonal[*step, i] < 1e-6 * diagonal[*step].max():
            cause += "; if that is rounding, set its row and column to zero"
        _refuse(name, kind, step, cause)
    root = np.sqrt(diagonal)
    return root[..., :, None] * root[..., None, :]


def _symmetrised(name: str, M: Array, allowed: Array) -> Array:
    half = M / 2  # so that sums cannot overflow
    if (uneven := np.abs(half - half.mT) > allowed / 2).any():
        *step, i, j = _first(uneven)
        cause = f"entry [{i}, {j}] is {M[*step, i, j]} and entry [{j}, {i}] is {M[*step, j, i]}"
        _refuse(name, "symmetric", step, cause)
    return np.where(np.equal(M, M.mT), M, half + half.mT)


def _clipped(M: Array) -> Array:
    """Return the nearest semidefinite matrices."""
    values, vectors = np.linalg.eigh(M)
    nearest = (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT
    return (nearest + nearest.mT) / 2


def _first(mask: NDArray[Any]) -> list[int]:
    return [int(index) for index in np.unravel_index(np.argmax(mask), np.shape(mask))]


def _refuse(name: str, kind: str, step: list[int], cause: str) -> NoReturn:
    when = f" at step {step[0]}" if step else ""
    raise ProblemError(f"{name} is not {kind}{when}: {cause}")
