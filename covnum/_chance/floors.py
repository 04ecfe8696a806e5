"""How much room the limits need under every linear policy that meets the target."""

from typing import NamedTuple

import numpy as np

from covnum._chance.limits import LEEWAY
from covnum._chance.policy import Policy, Task, measured
from covnum._frozen import EPS, Array
from covnum._linalg.dense import eigh, inner, square, symmetric, times
from covnum._problem import Gaussian

# In a proof, the inputs' effect on a sum must cancel to this share of their effect on its terms.
CANCELLED = 1e-11
# What is proved must exceed what is left of that effect by this factor.
CLEAR = 1e6


class JointFloor(NamedTuple):
    """The fact that `weights` · needs ≥ `total`."""

    weights: Array
    total: float


def least_needs(task: Task) -> Array:
    """Return a floor under each limit's need on its own."""
    model, limits, target = task.model, task.limits, task.problem.target
    least = np.zeros(len(limits.step))
    # Follow each row back in time and add up what enters, until an input can act on it.
    which = np.flatnonzero(limits.on_state.any(axis=1))
    rows, step = limits.on_state[which], limits.step[which]
    while which.size:
        least[which] += np.square(times(model.sources[step].mT, rows)).sum(axis=1)
        unmoved = (step > 0) & ~times(model.B[step - 1].mT, rows).any(axis=1)
        which, step = which[unmoved], step[unmoved] - 1
        rows = times(model.A[step].mT, rows[unmoved])
    if model.filter is not None:
        least += limits.variances(model.filter.errors)
    if isinstance(target, Gaussian):
        # An exact target dictates the variance of every combination of its entries.
        mix = limits.on_state @ np.linalg.pinv(model.D)
        left = abs(limits.on_state - mix @ model.D)
        within = (left <= 16 * EPS * (abs(mix) @ abs(model.D))).all(axis=1)
        dictated = within & (limits.step == len(model.B))
        least[dictated] = np.maximum(least, ((mix @ target.cov) * mix).sum(axis=1))[dictated]
    return limits.quantile * np.sqrt(least)


def joint_floor(
    task: Task, policy: Policy, weights: Array, multiplier: Array, unit: Array
) -> JointFloor | None:
    """Return a floor under the needs together, or None if it cannot be checked.

    Some gains minimise Σ weights needs² + tr(Λ Σ_z), with the value V. That is a squared norm, so
    the inner product of their deviations with any other policy's is V too. Cauchy–Schwarz on each
    term then bounds that policy's needs, since its Σ_z is at most the target's. This holds for any
    weights ≥ 0 and any Λ ⪰ 0; the prices of a round that broke limits make it sharp.
    """
    model, limits, goal = task.model, task.limits, task.model.goal
    steps, n, _ = model.B.shape
    rest = slice(goal.pinned, None)
    final = np.zeros_like(goal.cov)
    if multiplier.any():
        values, axes = eigh(multiplier)
        final[rest, rest] = square(axes * np.sqrt(np.maximum(values, 0)))
    normals = limits.normals * (np.sqrt(weights) * limits.quantile)[:, None]
    stage, rows = limits.totals(square(normals[..., None]), steps), goal.whiten @ model.D
    P = stage[-1, :n, :n] + rows.T @ final @ rows
    gains, slopes = np.zeros((2, *policy.gains.shape))
    for k in reversed(range(steps)):
        A, B, Q, R = model.A[k], model.B[k], stage[k, :n, :n], stage[k, n:, n:]
        H, pull = unit[k].T @ (R + B.T @ P @ B) @ unit[k], unit[k].T @ B.T @ P @ A
        K = gains[k] = unit[k] @ np.linalg.lstsq(H, pull, rcond=1e-14)[0]
        F = A - B @ K
        slopes[k] = unit[k].T @ (R @ K - B.T @ P @ F)
        P = symmetric(Q + K.T @ R @ K + F.T @ P @ F)
    best = measured(task, gains, policy.feedforward, policy.means)
    needs, reached = best.standing.need, abs(inner(final, best.rollout.final.cov))
    value = weights @ needs**2 + reached
    effect = np.sqrt(abs(inner(slopes, slopes @ best.rollout.known[:-1])))
    if not effect <= CANCELLED * value:
        return None
    total = value - np.sqrt(reached * inner(final, goal.cov)) - CLEAR * effect - LEEWAY * value
    return JointFloor(weights * needs, float(total))
