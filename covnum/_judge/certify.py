"""From a candidate policy to a solution with its certificate.

Nothing that the search computed is trusted. Its cost-to-go matrices P serve only as a witness:
if they satisfy the Riccati recursion with R + BᵀPB ≻ 0, completing the square shows that no
causal policy is cheaper. Each step is checked on its own, so no digits are lost over the
horizon, and what is left over is charged to the gap at the policy's own covariances.
A sensor's Kalman filter is part of the model, and is not checked here.
"""

import numpy as np

from covnum._frozen import Array
from covnum._judge.rollout import roll_out
from covnum._linalg.blocks import blocks
from covnum._linalg.dense import identity, inner, inverse, least_eigenvalue, symmetric
from covnum._methods.dual import mean
from covnum._methods.dual.centre import Centre
from covnum._model.model import Model
from covnum._problem import Problem
from covnum._solution.certificate import Certificate
from covnum._solution.solution import Solution

# A cost is known no better than the multiplier times the target's rounding, so a cost near zero
# is measured against this fraction of the multiplier, or of the unit of cost if that is less.
NEGLIGIBLE = 1e-6


def certify(
    problem: Problem,
    model: Model,
    multiplier: Array,
    path: mean.Path,
    unit: float,
    tol: float,
    centre: Centre,
) -> Solution:
    """Return the solution with the centre's gains, however good its certificate turns out.

    `unit` is the least cost of moving the final state by a whitened distance of one.
    """
    goal = model.goal
    rollout = roll_out(problem, model, centre.K, path.inputs, path.states, centre.careful)
    cost = rollout.mean_cost + rollout.covariance_cost
    rows = goal.whiten.astype(centre.P.dtype) @ model.D
    margin, gap = _riccati_gap(model, centre, rows.T @ multiplier @ rows, rollout.known)
    gap += goal.duality_gap(multiplier, rollout.final)
    gap += mean.duality_gap(model, path, mean.residuals(problem, model, path))
    # The bound is on the planned mean path, and the cost is that of the path really taken.
    gap += abs(rollout.mean_cost - mean.planned_cost(problem, model, path))
    size = min(inner(abs(multiplier), abs(goal.cov)), unit * goal.cov.max())
    relative = gap / max(abs(cost), NEGLIGIBLE * size) if gap and cost else 0.0
    return Solution(
        problem=problem,
        gains=centre.K,
        feedforward=path.inputs,
        means=path.states,
        covariances=rollout.covariances,
        input_covariances=rollout.input_covariances,
        multiplier=symmetric(goal.whiten.T @ multiplier @ goal.whiten),
        mean_cost=rollout.mean_cost,
        covariance_cost=rollout.covariance_cost,
        filter_gains=None if model.filter is None else model.filter.gains,
        certificate=Certificate(
            miss=rollout.miss,
            gap=float(relative),
            lower_bound=float(max(cost - gap, 0.0)),
            margin=margin,
            risk_ratio=0.0,
            optimal=bool(relative <= tol),
        ),
    )


def _riccati_gap(model: Model, centre: Centre, final: Array, known: Array) -> tuple[float, float]:
    """Return the second-order margin, and the price of the residuals of the Riccati recursion."""
    margin, gap = np.inf, _price(final - centre.P[-1:], known[-1:])
    stacks = model.A, model.B, model.Q, model.R, model.J, centre.K, centre.P[:-1], centre.P[1:]
    for A, B, Q, R, J, K, P, later, cov in blocks(*stacks, known[:-1]):
        # Next to the edge H is known only to its rounding error, which is added and paid for.
        doubt = 4 * np.finfo(P.dtype).eps * (abs(B) * (abs(later) @ abs(B))).sum(axis=1)
        H = R + B.mT @ later @ B + doubt[:, None] * identity(R.shape[-1])
        H = (J.mT @ H @ J).astype(float, copy=False)
        if not (least := least_eigenvalue(H)) > 0:
            return least, np.inf
        K = K.astype(P.dtype, copy=False)
        F, effort = A - B @ K, R @ K
        ahead = later @ F
        slope = J.mT @ (effort - B.mT @ ahead)
        gap += abs(inner(inverse(H) @ slope, slope @ cov) + inner(doubt[..., None] * K, K @ cov))
        gap += _price(Q + K.mT @ effort + F.mT @ ahead - P, cov)
        margin = min(margin, least)
    return margin, gap


def _price(residuals: Array, covariances: Array) -> float:
    """Return the sum of ‖Σ^½ E Σ^½‖, in which errors E of opposite sign cannot cancel."""
    weighted = residuals @ covariances
    return float(np.sqrt(abs(np.einsum("kij,kji->k", weighted, weighted))).sum())
