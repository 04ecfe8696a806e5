"""An optimum on the edge of the dual's domain, where Theorem 1's equation has no root.

There some H = R + BᵀPB is singular. An input along its null space is then free in the Lagrangian,
and the optimum needs one, to widen z. The barrier finds how much: it acts as noise of covariance
μ H⁻¹ added to the input. That noise need not be the policy's own. If a part of the state is random
but would never reach z, as when A forgets it, feeding that part back does the same job.
"""

from decimal import Decimal

import numpy as np

from covnum import ConvergenceError, InfeasibleError
from covproofs._reference.dual import Point
from covproofs._reference.linalg import (
    Matrix,
    identity,
    invert,
    largest,
    left_null_space,
    norm,
    symmetric,
    tiny,
    zeros,
)
from covproofs._reference.model import Model, principal_axes


def gains_without_noise(model: Model, point: Point, mu: Decimal) -> Matrix | None:
    """Return gains that do the barrier's part too, or None if the state has too little to spare."""
    n, T = model.A.shape[-1], point.transitions
    # A mix of all that is spare leaves the most for later steps. The seed fixes the answer.
    generator = np.random.default_rng(0)
    cov, gains, spread = model.entering[0], [], Decimal(0)
    for k, K in enumerate(point.sweep.gains):
        spread = max(spread, largest(cov).sqrt())
        to_unit = identity(n) / (spread or 1)
        noise = mu * point.sweep.inverses[k]
        needed = noise @ _uncorrelated(T[k + 1] @ model.B[k], noise).T
        if count := needed.shape[1]:
            mixes = generator.integers(1, 1000, size=(n, n)) @ to_unit
            in_use = _uncorrelated(T[k], cov)
            spare = _uncorrelated(np.concatenate([in_use, mixes]), cov)[len(in_use) :]
            if len(spare) < count:
                return None
            K = K - needed @ spare[:count]
        # Where the state is not random the gain does nothing, and at the edge it may be infinite.
        basis = _uncorrelated(to_unit, cov)
        gains.append(K @ cov @ basis.T @ basis)
        closed = model.A[k] - model.B[k] @ gains[-1]
        cov = symmetric(closed @ cov @ closed.T) + model.entering[k + 1]
    return np.array(gains)


def _uncorrelated(rows: Matrix, cov: Matrix) -> Matrix:
    """Return rows F with F cov Fᵀ = I, by Gram–Schmidt. A row that adds no variance is left out."""
    found = zeros(0, len(cov))
    for row in rows:
        for earlier in found:
            row = row - (row @ cov @ earlier) * earlier
        if (variance := row @ cov @ row) > tiny().sqrt():
            found = np.concatenate([found, [row / variance.sqrt()]])
    return found


def never_on_edge(model: Model) -> bool:
    """Return whether the start's randomness reaches every direction, so g falls at the edge."""
    stages = zip(model.A, model.B, model.R, model.cross, strict=True)
    # What is left of A once the input has cancelled the cross weight.
    plain = (A - B @ invert(R)[0] @ cross.T for A, B, R, cross in stages)
    return not any(len(left_null_space(M, np.abs(M))) for M in (model.entering[0], *plain))


def needs_noise(model: Model, along: Matrix) -> InfeasibleError | ConvergenceError:
    """Return the refusal of a target that the optimum reaches by adding noise along a direction."""
    direction = (along / norm(along)).astype(float)
    direction = direction * np.sign(direction[np.argmax(np.abs(direction))]) + 0.0
    place = f"the dual's maximum is on the edge of its domain, to within {tiny():.0e}"
    spread = f"to spread z along {np.round(direction, 6).tolist()}"
    remedy = "is to add noise of its own (dither). An upper bound on the covariance needs none"
    if model.terminal == "equal" and _lacks_randomness(model):
        message = f"{place}: the only way for a linear policy {spread} {remedy}"
        return InfeasibleError(message, "randomness", direction)
    # A dearer linear policy may well meet the target, so it is not called infeasible.
    return ConvergenceError(f"{place}: the cheapest way for a policy {spread} {remedy}")


def _lacks_randomness(model: Model) -> bool:
    """Return whether the target needs more dimensions than all the randomness that is seen."""
    room = model.covF - model.D @ model.entering[-1] @ model.D.T
    needed = np.count_nonzero(principal_axes(room, model.scales)[0] > tiny())
    seen = sum(len(C) - len(left_null_space(C, np.abs(C))) for C in model.entering[:-1])
    return bool(seen < needed)
