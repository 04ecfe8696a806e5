"""The expected cost, from the moments. Each term has a part of the means and one of the spread."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from covnum._frozen import Array, compact
from covnum._linalg.dense import inner
from covnum._problem import Problem

if TYPE_CHECKING:
    from covnum._solution.solution import Solution


def mean_costs(problem: Problem, means: Array, input_means: Array) -> Array:
    """Return the means' part of the cost of each step."""
    states = means[:-1]
    costs = np.einsum("ki,kij,kj->k", states, problem.Q, states)
    costs += np.einsum("ki,kij,kj->k", input_means, problem.R, input_means)
    if has_cross(problem):
        costs += 2 * np.einsum("ki,kij,kj->k", states, problem.cross, input_means)
    return costs


def covariance_costs(
    problem: Problem, covariances: Array, input_covariances: Array, couplings: Array | None = None
) -> Array:
    """Return the covariances' part of the cost of each step.

    `couplings` holds Cov(x[k], u[k]), (steps, n, m). Only a cross weight needs it.
    """
    costs = np.einsum("kij,kij->k", problem.Q, covariances[:-1])
    costs += np.einsum("kij,kij->k", problem.R, input_covariances)
    if has_cross(problem):
        assert couplings is not None, "a cross weight prices the covariance of x with u"
        costs += 2 * np.einsum("kij,kij->k", problem.cross, couplings)
    return costs


def step_costs(
    problem: Problem,
    means: Array,
    covariances: Array,
    input_means: Array,
    input_covariances: Array,
    couplings: Array | None = None,
) -> tuple[Array, Array]:
    """Return the cost of each step in two parts: that of the means, and of the covariances."""
    return (
        mean_costs(problem, means, input_means),
        covariance_costs(problem, covariances, input_covariances, couplings),
    )


def has_cross(problem: Problem) -> bool:
    """Return whether the cost has a term in both the state and the input."""
    return bool(compact(problem.cross).any())


def state_input_covariances(known: Array, gains: Array) -> Array:
    """Return Cov(x[k], u[k]), from the steps + 1 covariances of what the policy sees.

    That is the state, or with a sensor the estimate, whose error is uncorrelated with u.
    """
    return -known[:-1] @ gains.mT


def final_costs(problem: Problem, mean: Array, cov: Array) -> tuple[float, float]:
    """Return the two parts of E x[steps]ᵀ QF x[steps]."""
    return float(mean @ problem.QF @ mean), inner(problem.QF, cov)


def fuel_costs(
    problem: Problem, input_means: Array, input_covariances: Array
) -> tuple[Array, Array]:
    """Return the two parts of each step's fuel: weight ‖ū‖, and weight c(risk, m) σ.

    σ is the largest standard deviation of u, and c² the chi-squared quantile of 1 − risk.
    """
    steps, m = input_means.shape
    if (fuel := problem.fuel) is None:
        return np.zeros(steps), np.zeros(steps)
    from scipy.special import chdtri  # slow to import

    variances = np.maximum(np.linalg.eigvalsh(input_covariances)[:, -1], 0)
    margins = np.sqrt(chdtri(m, fuel.risk) * variances)
    return fuel.weight * np.linalg.norm(input_means, axis=1), fuel.weight * margins


def planned_step_costs(solution: Solution) -> tuple[Array, Array]:
    """Return `step_costs` for the moments that a solution holds."""
    problem, covariances, couplings = solution.problem, solution.covariances, None
    if has_cross(problem):
        couplings = state_input_covariances(covariances - _filter_errors(solution), solution.gains)
    inputs = solution.feedforward, solution.input_covariances
    return step_costs(problem, solution.means, covariances, *inputs, couplings)


def wasserstein_penalty(solution: Solution) -> float:
    """Return the part of the cost that a Wasserstein target charges: what the rest leaves."""
    problem = solution.problem
    fuel = fuel_costs(problem, solution.feedforward, solution.input_covariances)
    final = final_costs(problem, solution.means[-1], solution.covariances[-1])
    rest = np.sum(planned_step_costs(solution)) + np.sum(fuel) + sum(final)
    return max(float(solution.cost - rest), 0.0)


def _filter_errors(solution: Solution) -> Array:
    """Return the covariance of the estimate's error at each step that has an input."""
    problem, errors = solution.problem, np.zeros_like(solution.covariances)
    if problem.sensor is None or solution.filter_gains is None:
        return errors
    system, error = solution.model or problem.system, problem.initial.cov
    for k, L in enumerate(solution.filter_gains):
        kept = np.eye(len(L)) - L @ problem.sensor.C[k]
        errors[k] = kept @ error @ kept.T + L @ problem.sensor.V[k] @ L.T
        error = system.A[k] @ errors[k] @ system.A[k].T + system.G[k] @ system.G[k].T
    return errors
