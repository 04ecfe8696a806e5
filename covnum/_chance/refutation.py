"""Proofs that no linear policy meets the chance constraints.

Floors under the limits' needs leave linear conditions on the means. If these conflict, Farkas'
lemma gives weights for which the weighted sum of the means is the same under every policy, and
too large. A linear program suggests the weights, and they count only once they are checked here.

Nothing is claimed about nonlinear policies, which could hide a huge input in a rare event.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog
from scipy.sparse import block_array, eye_array

from covnum._chance.floors import CANCELLED, CLEAR, JointFloor, least_needs
from covnum._chance.limits import LEEWAY
from covnum._chance.means import mean_rows
from covnum._chance.policy import Policy, Task
from covnum._chance.units import MeanUnits, mean_units
from covnum._errors import InfeasibleError
from covnum._frozen import EPS, Array
from covnum._linalg.dense import times
from covnum._linalg.recursions import backward

MOST_NAMED = 4


class Farkas(NamedTuple):
    """Weights on the limits, and on a combination of the last state that the target holds fixed."""

    weights: Array
    final: Array


def refute(task: Task, policy: Policy, joint: JointFloor | None = None) -> None:
    """Raise `InfeasibleError` if a proof is found. Any policy with the target's mean will do."""
    least, units = least_needs(task), mean_units(task, policy)
    joint = joint or JointFloor(np.zeros_like(least), 0.0)
    beyond = JointFloor(joint.weights, max(joint.total - float(joint.weights @ least), 0))
    farkas = _suggest(task, policy, units, least, beyond)
    if farkas is not None and _is_proof(task, policy, units, least, beyond, farkas):
        if np.count_nonzero(farkas.weights) == 1 and not beyond.total:
            raise InfeasibleError(_explain_one(task, policy, least, farkas), "chance")
        raise InfeasibleError(_explain_conflict(task, farkas), "chance")


def _suggest(
    task: Task, policy: Policy, units: MeanUnits, least: Array, beyond: JointFloor
) -> Farkas | None:
    """Return the dual of the least worst excess, over the means and the needs beyond `least`."""
    rows = mean_rows(task, policy, units)
    count, width = rows.limited.shape
    shares = beyond.weights * units.limit
    size = shares.sum() or 1
    grid: list[list[Any]] = [
        [rows.limited, eye_array(count), np.full((count, 1), -1.0)],
        [None, -shares[None] / size, None],
        [rows.kept, None, None],
    ]
    matrix: Any = block_array(grid, format="csr")
    answer = linprog(
        np.append(np.zeros(width + count), 1),
        A_ub=matrix[: count + 1],
        b_ub=np.append((policy.standing.room - least) / units.limit, -beyond.total / size),
        A_eq=matrix[count + 1 :],
        b_eq=np.zeros(rows.kept.shape[0]),
        bounds=[(None, None)] * width + [(0, None)] * (count + 1),
        method="highs-ds",
    )
    if not answer.success:
        return None
    weights = np.maximum(-answer.ineqlin.marginals[:count], 0) / units.limit
    return Farkas(weights, -answer.eqlin.marginals[policy.means.size :] @ rows.final)


def _is_proof(
    task: Task, policy: Policy, units: MeanUnits, least: Array, beyond: JointFloor, farkas: Farkas
) -> bool:
    """Return whether the weighted excess is positive, and no change of the means can alter it."""
    model, limits, (weights, final) = task.model, task.limits, farkas
    steps, n, _ = model.B.shape
    pull = limits.totals(weights[:, None] * limits.normals, steps)
    on_states, on_inputs = pull[:, :n], pull[:-1, n:]
    terms = on_states[:-1] - times(policy.gains.mT, on_inputs)
    costates = backward(policy.closed_loop, on_states[-1] + final, terms)
    effect = np.linalg.norm(times(units.push.mT, on_inputs + times(model.B.mT, costates[1:])))

    # The needs beyond the least are cheapest where the joint floor counts them most.
    counted = beyond.weights > 0
    rate = (weights[counted] / beyond.weights[counted]).min() if counted.any() else 0
    excess = weights @ (least - policy.standing.room) + rate * beyond.total

    # The policy's means are rounded, and it meets the target only to within its miss.
    size = (
        abs(limits.bound)
        + abs(policy.standing.room)
        + limits.size(policy.means, policy.feedforward)
    )
    doubt = weights @ (LEEWAY * least + 64 * EPS * size) + CLEAR * effect
    on_whitened = final @ np.linalg.pinv(model.goal.whiten @ model.D)
    doubt += policy.rollout.miss * np.linalg.norm(on_whitened)
    return bool(effect <= CANCELLED * (weights @ units.reach) and excess > doubt)


def _explain_one(task: Task, policy: Policy, least: Array, farkas: Farkas) -> str:
    limits, row = task.limits, int(farkas.weights.argmax())
    mean = limits.bound[row] - policy.standing.room[row]
    if abs(mean) < LEEWAY * (abs(limits.bound[row]) + least[row]):
        mean = 0.0
    cause = "the target fixes" if farkas.final.any() else "no input moves"
    if limits.step[row] == 0:
        cause = "the initial distribution fixes"
    return (
        f"{limits.name(row)} cannot hold: {cause} the mean there at {mean:.6g}, and at risk "
        f"{limits.risk[row]:g} the spread needs {least[row]:.6g} more, so b must be at least "
        f"{mean + least[row]:.6g}, but is {limits.bound[row]:.6g}. "
        "Raise b or the risk, or leave that step out with at"
    )


def _explain_conflict(task: Task, farkas: Farkas) -> str:
    owners, steps = (column[farkas.weights > 0] for column in (task.limits.owner, task.limits.step))
    names = [_name(owner, steps[owners == owner]) for owner in np.unique(owners)]
    if len(names) > MOST_NAMED:
        names[MOST_NAMED:] = [f"{len(names) - MOST_NAMED} more"]
    return (
        f"no linear policy meets the target and keeps to {' and '.join(names)}: they leave too "
        "little room for the mean and the spread together. Raise their b or their risk, widen the "
        "target, or allow more steps"
    )


def _name(owner: int, steps: NDArray[np.intp]) -> str:
    if len(steps) == 1:
        return f"chance[{owner}] at step {steps[0]}"
    return f"chance[{owner}] in steps {steps[0]} to {steps[-1]}"
