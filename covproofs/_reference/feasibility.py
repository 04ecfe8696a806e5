"""Decide whether any policy meets the target, before looking for the best one.

Going back from the end, keep the directions v in which no remaining input moves vᵀz. Whatever
enters in those directions stays, so the target must have room for it. In the directions that no
input moves at all, the mean and the covariance are settled.
"""

from dataclasses import replace
from decimal import Decimal

import numpy as np

from covnum import InfeasibleError
from covnum._errors import Reason
from covproofs._reference.linalg import (
    Matrix,
    eigh,
    identity,
    largest,
    left_null_space,
    norm,
    root,
    tiny,
    zeros,
)
from covproofs._reference.model import Model

# Below this relative size a mismatch probably comes from rounding the data to float64.
_LIKELY_ROUNDING = Decimal("1e-10")


def attainable(model: Model) -> Model:
    """Return the model with its tight directions, and its target moved by at most rounding.

    Raises ``InfeasibleError`` if no policy, even one that adds noise, can meet the target.
    """
    if model.terminal in ("wasserstein", "free"):
        return model
    # The rows of U are the directions, and U z = T x[k] + offset + noise of covariance floor.
    U = identity(len(model.D)) / model.scales
    T, offset = U @ model.D, zeros(len(U))
    floor = T @ model.entering[-1] @ T.T
    for k in reversed(range(len(model.A))):
        keep = left_null_space(T @ model.B[k], np.abs(T) @ np.abs(model.B[k]))
        if len(keep) < len(U):
            model = _with_room(model, U, floor, k + 1, settled=False)
            if not len(keep):
                return model
            U, T, offset, floor = keep @ U, _product(keep, T), keep @ offset, keep @ floor @ keep.T
        offset = offset + T @ model.drift[k]
        T = _product(T, model.A[k])
        floor = floor + T @ model.entering[k] @ T.T
    model = _with_room(model, U, floor, 0, settled=model.terminal == "equal")
    return _with_mean(model, U, T @ model.mean0 + offset)


def _product(left: Matrix, right: Matrix) -> Matrix:
    """Return a product with exact zeros where the terms cancel."""
    product = left @ right
    product[np.abs(product) <= tiny() ** 2 * (np.abs(left) @ np.abs(right))] = Decimal(0)
    return product


def _orthonormal(U: Matrix, scales: Matrix) -> Matrix:
    """Return W such that the rows of W U are orthonormal in units of ``scales``."""
    values, rows = eigh((U * scales**2) @ U.T)
    return rows / root(values)[:, None]


def _with_room(model: Model, U: Matrix, floor: Matrix, step: int, settled: bool) -> Model:
    """Check that U covF Uᵀ is at least ``floor``, and equals it if the variance is settled."""
    W = _orthonormal(U, model.scales)
    U, floor = W @ U, W @ floor @ W.T
    for room, row in zip(*eigh(U @ model.covF @ U.T - floor), strict=True):
        v = row @ U
        if room < -tiny() or (settled and room > tiny()):
            if abs(room) > model.rounding:
                reason: Reason = "noise" if room < 0 else "spread"
                raise _refusal(reason, v, step, row @ floor @ row, v @ model.covF @ v, abs(room))
            shift = v * model.scales**2
            model = _moved(model, "covF", -room * np.outer(shift, shift), abs(room))
        if room <= tiny() and not settled:
            model = replace(model, tight=(*model.tight, v))
    return model


def _with_mean(model: Model, U: Matrix, settled: Matrix) -> Model:
    """Check that U meanF is the mean that no input changes."""
    W = _orthonormal(U, model.scales)
    U, settled = W @ U, W @ settled
    error = settled - U @ model.meanF
    size = norm(error)
    relative = size / max(Decimal(1), largest(settled))
    if relative <= tiny():
        return model
    v = error @ U / size
    if relative > model.rounding:
        raise _refusal("mean", v, 0, error @ settled / size, v @ model.meanF, relative)
    return _moved(model, "meanF", size * v * model.scales**2, relative)


def _moved(model: Model, key: str, change: Matrix, size: Decimal) -> Model:
    note = f"{key} is moved by a relative {size:.1e} to what a policy can reach."
    return replace(model, **{key: getattr(model, key) + change}, notes=(*model.notes, note))


def _refusal(
    reason: Reason, v: Matrix, step: int, possible: Decimal, requested: Decimal, size: Decimal
) -> InfeasibleError:
    length = norm(v) * (1 if v[np.argmax(np.abs(v))] > 0 else -1)
    unit = length if reason == "mean" else length**2
    direction = (v / length).astype(float) + 0.0
    nearest, asked = float(possible / unit), float(requested / unit)
    moment = {"mean": "mean is", "noise": "variance is at least", "spread": "variance is"}[reason]
    message = (
        f"no policy meets the target: no input from step {step} on moves z along "
        f"{np.round(direction, 6).tolist()}, where its {moment} {nearest:.9g} "
        f"and the target's is {asked:.9g}"
    )
    if size < _LIKELY_ROUNDING:
        message += (
            f". They differ by a relative {size:.1e}; if that is rounding in the data, "
            "allow for it with the reference solver's option 'rounding'"
        )
    return InfeasibleError(message, reason, direction, step, nearest, asked)
