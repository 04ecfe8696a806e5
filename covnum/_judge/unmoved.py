"""The check that no input moves a direction of the final state.

In floating point an input's effect is rarely zero, so it is compared with its own rounding error.
That error is bounded entry by entry: an effect counts as none only if changing each entry of A, B
and D in its last digits could account for it. An entry of 1e-18 is therefore as real as any other,
and units play no part.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from covnum._frozen import EPS, Array
from covnum._linalg.dense import identity, inner, times
from covnum._linalg.recursions import CovarianceSteps, scan, transitions
from covnum._model.model import Model

# A direction that inputs move by less than this, relative to the terms of the effect, cannot be
# told from one that they do not move.
DISTINCT = 1e-9
# How many times a rough direction is corrected.
CORRECTIONS = 4


class Unmoved(NamedTuple):
    """A unit `direction` v such that no input from `step` on moves vᵀz.

    `rows[i]` is the sensitivity of vᵀz to the state at `step + i`, and its error times any x is at
    most √(xᵀ errors[i] x). `tilt` is the relative error of each entry of v.
    """

    direction: Array
    step: int
    rows: Array
    errors: Array
    tilt: float

    def error_in(self, entering: Array) -> float:
        """Return the error of the norm of the stack `rows[i] @ entering[i]`."""
        return float(np.sqrt(abs(inner(entering, self.errors @ entering))))


def unmoved_near(model: Model, direction: Array, step: int, gains: Array | None) -> Unmoved | None:
    """Return a direction at or near the given one that no input from `step` on moves, if any."""
    if not (0 <= step <= len(model.A) and np.isfinite(direction).all()):
        return None
    A, B = model.A[step:], model.B[step:]
    K = np.zeros(B.mT.shape) if gains is None else gains[step:]
    F = A - B @ K
    loop = _Loop(B, F, abs(A) + abs(B) @ abs(K), model.D, transitions(F, model.D))
    for v in _readings(direction, np.linalg.norm(model.goal.unwhiten, axis=1)):
        for _ in range(CORRECTIONS):
            if not v.any():
                break
            v = v / v[abs(v).argmax()]
            found = _examine(loop, v / np.linalg.norm(v) + 0.0, step)
            if isinstance(found, Unmoved):
                return found
            v = found
    return None


def _readings(direction: Array, spreads: Array) -> Iterator[Array]:
    """Yield the direction without the entries that look like rounding error, and then as it is."""
    shares = abs(direction) * spreads
    cleaned = np.where(shares > DISTINCT * shares.max(), direction, 0)
    yield cleaned
    if (cleaned != direction).any():
        yield direction


class _Loop(NamedTuple):
    """The closed loop from the witness's step on. `F_terms` is the size of the terms of F."""

    B: Array
    F: Array
    F_terms: Array
    D: Array
    transitions: Array


def _examine(loop: _Loop, v: Array, step: int) -> Unmoved | Array:
    """Return the evidence that no input moves v, or else a corrected v, or zero to give up."""
    steps, n, _ = loop.B.shape
    rounding = 8 * EPS * (steps + n)
    used = np.flatnonzero(v)
    # Row i of `parts[k]` is what entry i of v contributes to the sensitivity to x[k].
    parts = v[used, None] * loop.transitions[:, used]
    rows = parts.sum(axis=1)
    terms = np.vstack([times(loop.F_terms.mT, abs(rows[1:])), abs(v) @ abs(loop.D)])
    errors = _carried_back(loop.F, terms)

    # The size of the terms of each input's effect. An unstable loop inflates the first measure,
    # and a sensitivity that dies out the second.
    carried = np.sqrt(abs((loop.B * (errors[1:] @ loop.B)).sum(axis=1)))
    carried = np.maximum(carried, times(abs(loop.B).mT, abs(rows[1:])))  # squares can underflow
    largest = times(abs(loop.B).mT, np.maximum.accumulate(terms[:0:-1])[::-1])
    sizes = np.minimum(carried, largest * DISTINCT / rounding).reshape(-1, 1)
    sizes[sizes == 0] = 1
    effects = (parts[1:] @ loop.B).mT.reshape(-1, len(used)) / sizes
    if not (np.isfinite(effects).all() and np.isfinite(errors).all()):
        return np.zeros_like(v)

    # Give each entry of v terms of unit size, and sort all directions by how strongly they move.
    scale = ((abs(parts[1:]) @ abs(loop.B)).mT.reshape(effects.shape) / sizes).max(0, initial=0)
    scale = np.where(scale > rounding, scale, 1)
    padded = np.vstack([effects / scale, np.zeros((len(used), len(used)))])
    _, strengths, axes = np.linalg.svd(padded, full_matrices=False)
    moved = strengths > rounding
    weakest = strengths[moved].min(initial=1)
    if not (abs(effects.sum(axis=1)) <= rounding).all():
        # Take out what inputs move. An entry that all but vanishes in that was rounding error.
        kept = axes[~moved].T @ (axes[~moved] @ scale) / scale
        corrected = np.zeros_like(v)
        corrected[used] = v[used] * np.where(abs(kept) > DISTINCT * abs(kept).max(), kept, 0)
        return corrected
    if weakest < DISTINCT:
        return np.zeros_like(v)
    # The direction that is truly unmoved may differ from v along the weakly moved ones.
    tilt = rounding / weakest
    errors = rounding**2 * errors + tilt**2 * len(used) * (parts.mT @ parts)
    return Unmoved(v, step, rows, errors, tilt)


def _carried_back(F: Array, terms: Array) -> Array:
    """Return the covariances of rows y[k] = y[k+1] F[k] with errors of the size `terms[k]`.

    By the Cauchy–Schwarz inequality these bound the worst case too, up to √(number of errors).
    """
    fresh = np.square(terms)[..., None] * identity(terms.shape[1])
    return scan(CovarianceSteps(F.mT[::-1], fresh[-2::-1]), fresh[-1])[::-1]
