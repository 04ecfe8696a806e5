"""Say where a plant's linear model breaks down."""

import numpy as np

from covnum._errors import ConvergenceError
from covnum._frozen import Array
from covnum._linalg.dense import diagonal
from covnum._linalg.roots import square_root
from covnum._methods.plants.guesses import sizes_of
from covnum._methods.plants.linear import central_differences, path_of, plant_of, spreads_of
from covnum._problem import Problem
from covnum._solution.solution import Solution


def too_nonlinear(what: str, problem: Problem, planned: Solution) -> ConvergenceError:
    """Return the error for a failure, with the spread that it would help most to bound."""
    plant, n = plant_of(problem), problem.system.n_states
    variances = np.hstack([diagonal(planned.covariances[:-1]), diagonal(planned.input_covariances)])
    spreads = np.sqrt(np.abs(variances))
    entry = int(_slope_changes(problem, planned, spreads).sum(axis=0).argmax())
    step = int(spreads[:, entry].argmax())
    if entry < n:
        name = plant.state_names[entry] if plant.state_names else f"x[{entry}]"
        remedy = "a Waypoint with a cov or by a weight Q, or start from a narrower distribution"
        if step == 0:
            remedy = "starting from a narrower distribution, and on the way by a Waypoint or by Q"
    else:
        name = plant.input_names[entry - n] if plant.input_names else f"u[{entry - n}]"
        remedy = "an InputBall or a larger R, or ask for a wider target"
    return ConvergenceError(
        f"{what}. The plant is least linear across the spread of {name}, whose planned standard "
        f"deviation reaches {spreads[step, entry]:.2g} at step {step}. Bound it by {remedy}. "
        "Or f may have a jump, such as an angle that wraps"
    )


def _slope_changes(problem: Problem, planned: Solution, spreads: Array) -> Array:
    """Return the error that each entry of (x, u) causes at each step, in next deviations.

    That is how much the slopes change across three deviations of that entry, times the spread on
    which they act. It is infinite where the plant is not defined.
    """
    plant, path = plant_of(problem), path_of(planned)
    steps, sizes = np.arange(plant.steps), sizes_of(problem, path)
    roots = square_root(planned.covariances[:-1])
    acting = np.concatenate([roots, -planned.gains @ roots], axis=1)
    units = spreads_of(planned)[1:, :, None]
    middle = central_differences(plant, steps, path[:-1], sizes)
    errors = np.zeros_like(spreads)
    for entry, axis in enumerate(np.eye(len(sizes))):
        for side in (3, -3):
            moved = central_differences(plant, steps, path[:-1] + side * spreads * axis, sizes)
            errors[:, entry] += np.linalg.norm((moved - middle) @ acting / units, axis=(1, 2))
    return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
