"""What a change of the means does, as sparse matrices in the variables (y, v) of `MeanUnits`."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csc_array, csr_array, vstack

from covnum._chance.packing import placed, recursion
from covnum._chance.policy import Policy, Task
from covnum._chance.units import MeanUnits, step_maps
from covnum._frozen import Array
from covnum._linalg.dense import diagonal, symmetric, times


class MeanRows(NamedTuple):
    """The linear conditions on a change of the means.

    `kept` takes a change to zero if it follows the dynamics and leaves a hard target's mean
    where it is. Its last rows are the latter: the rows of `final` times the last state's change.
    `limited` gives the change in each limited quantity, in that limit's unit.
    """

    kept: csr_array
    final: Array
    limited: csr_array


def mean_rows(task: Task, policy: Policy, units: MeanUnits) -> MeanRows:
    """Return the conditions on a change from a policy that meets the target's mean."""
    model, limits = task.model, task.limits
    steps, n, m = model.B.shape
    x, u = step_maps(policy, units.state, units.push)
    width = steps * (n + m) + n
    size = diagonal(units.state)[1:, :, None]
    following = (model.A @ x[:-1] + model.B @ u) / np.where(size > 0, size, np.inf)
    reach = np.linalg.norm(model.D @ units.state[-1], axis=1)
    held = (reach > 0) & (not model.goal.softness)
    final = model.D[held] / reach[held, None]
    arrival = placed(final @ units.state[-1], np.full(len(final), width - n), width)
    return MeanRows(
        kept=csr_array(vstack([recursion(following, width), arrival])),
        final=final,
        limited=placed(limits.rows(x, u) / units.limit[:, None], (n + m) * limits.step, width),
    )


def mean_cost(task: Task, policy: Policy, units: MeanUnits) -> tuple[csc_array, Array]:
    """Return H and g such that a change c adds cᵀHc + 2gᵀc units to the cost."""
    model = task.model
    x, u = step_maps(policy, units.state, units.push)
    on_states, on_inputs = x[:-1].mT @ model.Q, u.mT @ model.R
    curvature = symmetric(on_states @ x[:-1] + on_inputs @ u)
    slope = times(on_states, policy.means[:-1]) + times(on_inputs, policy.feedforward)
    final = model.D @ units.state[-1]
    on_final = final.T / (model.goal.softness or np.inf)
    offset = model.D @ policy.means[-1] - task.problem.target.mean
    H = block_diag([*curvature, symmetric(on_final @ final)])
    return csc_array(H / units.cost), np.append(slope, on_final @ offset) / units.cost
