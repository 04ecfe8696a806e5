"""How the room at each limit would respond if the policy were changed, and at what cost.

The room at neighbouring steps cannot change independently: a path is smooth. A change of the risks
that ignores this makes one step bind alone, and saves nothing. So this module draws random changes
of the policy, each the more likely the less it costs, and follows them through the dynamics.

The costs are those of two LQRs, one for the means and one for the covariances. They only need to be
roughly right, because they shape a step that a convex solve then tests.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from covnum._frozen import Array
from covnum._judge.limits.risks import standing
from covnum._judge.nonconvex import moments
from covnum._linalg.dense import square, times
from covnum._linalg.roots import square_root
from covnum._model.limits.lqr import Stages, deviations
from covnum._model.limits.table import norm_quantile, normal_quantile, risk_per_term
from covnum._model.model import model_of
from covnum._problem import AtMost, Chance, Gaussian
from covnum._solution.solution import Solution

DRAWS = 96
# A length counts as at least this fraction of the largest of its kind, so weights stay finite.
SHORTEST = 1e-3


class Rows(NamedTuple):
    """A convex limit at each of its steps, to first order in the moments of v = (u, x)."""

    at: list[int]
    room: Array  # between the mean and the limit
    margin: Array  # the room that the spread needs at the given risk
    spread: Array  # how fast the margin grows with the normal quantile of that risk
    of_mean: Array  # the gradient of the room, negated
    of_covariance: Array  # the gradient of the margin
    prices: Array


def linearised(entry: Chance, solution: Solution, risks: Array, prices: Array) -> Rows:
    """Return a plane, a ball or a cone as the solution meets it."""
    means, covariances = moments(entry, solution)
    room, along, across = standing(entry, means, covariances)
    terms, slope = [], np.zeros_like(means)
    shares = np.outer([1, 0.999], risk_per_term(entry, risks))
    if entry.kind != "ball":
        slope += entry.each("a")
        terms.append((normal_quantile(shares), along, entry.each("a")))
    if entry.kind != "plane":
        M = entry.M
        offsets = means @ M.T - entry.each("centre")
        slope += offsets @ M / _at_least(np.linalg.norm(offsets, axis=1))[:, None]
        widest = np.linalg.eigh(M @ covariances @ M.T).eigenvectors[..., -1] @ M
        terms.append((norm_quantile(shares, len(M)), across, widest))
    margin, wider = np.sum([quantiles * sigma for quantiles, sigma, _ in terms], axis=0)
    n, m = solution.gains.shape[:0:-1]
    on_v = np.eye(m, m + n) if entry.on == "input" else np.eye(n, m + n, m)
    of_covariance = np.sum(
        [
            (quantiles[0] / (2 * _at_least(sigma)))[:, None, None] * square((row @ on_v)[..., None])
            for quantiles, sigma, row in terms
        ],
        axis=0,
    )
    spread = (wider - margin) / (normal_quantile(0.999 * risks) - normal_quantile(risks))
    return Rows(list(entry.at), room, margin, spread, slope @ on_v, of_covariance, prices)


def _at_least(lengths: Array) -> Array:
    return np.maximum(lengths, SHORTEST * lengths.max()) if lengths.any() else lengths + np.inf


def responses(
    solution: Solution, sharing: Mapping[int, Rows], others: list[Rows], rng: np.random.Generator
) -> Array:
    """Return E, such that the sharing rows gain the spare room E y at a further cost of ‖y‖².

    That is beside the first-order cost, which their prices give. The `others` keep their risks.
    """
    stages = Stages(model_of(solution.problem))
    steps, n, m = stages.model.B.shape
    of_means, of_covariances = _weights(stages, solution, [*sharing.values()], others)
    (K, J), (_, J_cov) = _regulator(stages, of_means), _regulator(stages, of_covariances)
    roots, count = deviations(stages, solution.gains), sum(len(r.at) for r in sharing.values())
    at = np.concatenate([rows.at for rows in sharing.values()])
    of_mean = np.concatenate([rows.of_mean for rows in sharing.values()])
    of_covariance = np.concatenate([rows.of_covariance for rows in sharing.values()])

    x, cov, gained = np.zeros((DRAWS, n)), np.zeros((DRAWS, n, n)), np.zeros((count, 2, DRAWS))
    for k in range(steps + 1):
        v, V = np.zeros((DRAWS, m + n)), np.zeros((DRAWS, m + n, m + n))
        v[:, m:], V[:, m:, m:] = x, cov
        if k < steps:
            v[:, :m] = rng.standard_normal((DRAWS, m)) @ J[k].T - x @ K[k].T
            V[:, :m] = J_cov[k] @ rng.standard_normal((DRAWS, m, n)) @ roots[k].T
            V[:, m:, m:], feedback = 0, np.vstack([-solution.gains[k], np.eye(n)])
            V = V + V.mT + feedback @ cov @ feedback.T
            x, cov = v @ stages.dynamics[k].T, stages.dynamics[k] @ V @ stages.dynamics[k].T
        here = at == k
        gained[here, 0] = of_mean[here] @ v.T
        gained[here, 1] = np.tensordot(of_covariance[here], V, ([1, 2], [1, 2]))
    return gained.reshape(count, -1) / np.sqrt(DRAWS)


def _weights(
    stages: Stages, solution: Solution, sharing: list[Rows], others: list[Rows]
) -> tuple[Array, Array]:
    """Return the weights on changes of the mean of v, and on changes of its covariance."""
    problem, m = solution.problem, solution.gains.shape[1]
    of_means, of_covariances = stages.mean_weights.copy(), stages.weights.copy()
    for rows in sharing + others:
        of_covariances[rows.at] += rows.prices[:, None, None] * rows.of_covariance
    for rows in others:
        stiffness = rows.prices / _at_least(rows.spread)
        of_means[rows.at] += stiffness[:, None, None] * square(rows.of_mean[..., None])
    if fuel := problem.fuel:
        burns = np.linalg.norm(solution.feedforward, axis=1)
        spreads = np.sqrt(abs(np.linalg.eigvalsh(solution.input_covariances)[:, -1]))
        reserve = norm_quantile(np.array(fuel.risk), m)
        for weights, lengths in (of_means, burns), (of_covariances, spreads / reserve):
            curvature = fuel.weight / (2 * np.where(lengths.any(), _at_least(lengths), SHORTEST))
            weights[:-1, :m, :m] += curvature[:, None, None] * np.eye(m)
    # A mean that is prescribed is held by a weight: to move it one deviation doubles the cost.
    held = [(list(point.at), point.D) for point in problem.waypoints if point.mean is not None]
    if isinstance(problem.target, Gaussian | AtMost):
        held.append(([-1], problem.D))
    for at, D in held:
        variances = (D * times(solution.covariances[:, None], D)).sum(axis=2)
        scaled = D / np.apply_along_axis(_at_least, 0, np.sqrt(abs(variances)))[at, :, None]
        of_means[at, m:, m:] += solution.cost * square(scaled.mT)
    if problem.target is not None:
        of_covariances[-1, m:, m:] += square(problem.D.T @ square_root(solution.multiplier))
    return of_means, of_covariances


def _regulator(stages: Stages, weights: Array) -> tuple[Array, Array]:
    """Return the LQR's gains, and J such that adding J η to an input costs ‖η‖²."""
    steps, n, m = stages.model.B.shape
    K, J, roots = np.empty((steps, m, n)), np.empty((steps, m, m)), square_root(weights).mT
    later = roots[-1, :, m:]
    for k in reversed(range(steps)):
        root = np.linalg.qr(np.vstack([roots[k], later @ stages.dynamics[k]])).R
        J[k] = np.linalg.inv(root[:m, :m])
        K[k], later = J[k] @ root[:m, m:], root[m:, m:]
    return K, J
