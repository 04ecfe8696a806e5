"""The expected running cost, from the moments."""

import numpy as np

from covnum._frozen import Array
from covnum._problem import Problem


def mean_costs(problem: Problem, means: Array, input_means: Array) -> Array:
    """Return the means' part of the cost of each step."""
    of_states = np.einsum("ki,kij,kj->k", means[:-1], problem.Q, means[:-1])
    return of_states + np.einsum("ki,kij,kj->k", input_means, problem.R, input_means)


def covariance_costs(problem: Problem, covariances: Array, input_covariances: Array) -> Array:
    """Return the covariances' part of the cost of each step."""
    of_states = np.einsum("kij,kij->k", problem.Q, covariances[:-1])
    return of_states + np.einsum("kij,kij->k", problem.R, input_covariances)


def step_costs(
    problem: Problem, means: Array, covariances: Array, input_means: Array, input_covariances: Array
) -> tuple[Array, Array]:
    """Return the cost of each step in two parts: that of the means, and of the covariances."""
    return (
        mean_costs(problem, means, input_means),
        covariance_costs(problem, covariances, input_covariances),
    )
