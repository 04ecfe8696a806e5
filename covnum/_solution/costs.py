"""The expected running cost, from the moments."""

import numpy as np

from covnum._frozen import Array
from covnum._problem import Problem


def step_costs(
    problem: Problem, means: Array, covariances: Array, input_means: Array, input_covariances: Array
) -> tuple[Array, Array]:
    """Return the cost of each step in two parts: that of the means, and of the covariances."""
    Q, R = problem.Q, problem.R
    of_means = np.einsum("ki,kij,kj->k", means[:-1], Q, means[:-1])
    of_means += np.einsum("ki,kij,kj->k", input_means, R, input_means)
    of_covariances = np.einsum("kij,kij->k", Q, covariances[:-1])
    of_covariances += np.einsum("kij,kij->k", R, input_covariances)
    return of_means, of_covariances
