"""The bound on how much less the means could cost.

Add the dynamics and the target to the cost, weighted by the costates and the multiplier. That
Lagrangian equals the cost on every feasible path, and it is quadratic. So no feasible path is
cheaper than its value on the proposed path, less its slope squared over its curvature.
"""

import numpy as np

from covnum._frozen import Array
from covnum._judge.mean import Residuals, residuals
from covnum._judge.proposal import MeanPath, Proposal
from covnum._judge.riccati import ROUNDING, Curvature, Residual
from covnum._judge.rollout import Rollout
from covnum._linalg.dense import inner, times
from covnum._linalg.recursions import backward
from covnum._model.model import Model
from covnum._problem import Problem
from covnum._solution.costs import mean_costs


def mean_gap(
    problem: Problem, model: Model, proposal: Proposal, curvature: Curvature, rollout: Rollout
) -> float:
    """Return how far the cost of the path really taken may be above the least possible."""
    path, softness = proposal.path, model.goal.softness
    left = residuals(problem, model, path, rollout.slips)
    # The proposed path need not obey the dynamics, so the policy may take another.
    above = rollout.mean_cost - _planned_cost(problem, model, path, rollout.slips.offset)
    defects = np.vstack([problem.initial.mean - path.states[0], left.dynamics])
    above -= 2 * inner(path.costates, defects)
    if softness:
        gap = abs(above) + 2 * inner(left.target, left.target) / softness
    else:
        # The states' rounding shows in the defects and again at the target, and cancels here.
        gap = abs(above - 2 * inner(path.multiplier, left.target))
    return gap + _saving(model, proposal, curvature, left, rollout.mean_cost)


def _planned_cost(problem: Problem, model: Model, path: MeanPath, offset: Array) -> float:
    last = path.states[-1]
    ending = last @ model.QF @ last + model.goal.mean_penalty(offset)
    return float(mean_costs(problem, path.states, path.inputs).sum() + ending)


def _saving(
    model: Model, proposal: Proposal, curvature: Curvature, left: Residuals, cost: float
) -> float:
    """Return the most that another path can gain from the slope of the Lagrangian."""
    path = proposal.path
    in_states, in_inputs = map(Residual.of, (left.states, left.inputs), _terms(model, path))
    saving = 2 * inner(abs(in_states.rounding), abs(path.states))
    saving += 2 * inner(abs(in_inputs.rounding), abs(path.inputs))
    if in_states.excess.any() or in_inputs.excess.any():
        saving += _along_slope(model, proposal.gains, curvature, in_states.excess, in_inputs.excess)
    if saving > ROUNDING * cost:
        # Rounding was priced as if a rival could move the whole path, which weak inputs cannot.
        saving = min(
            saving, _along_slope(model, proposal.gains, curvature, left.states, left.inputs)
        )
    return saving


def _along_slope(
    model: Model, K: Array, curvature: Curvature, in_states: Array, in_inputs: Array
) -> float:
    """Return the Lagrangian's slope squared over its curvature."""
    # A change of one input moves all later states, and through the feedback all later inputs.
    direct = in_states[:-1] - times(K.mT, in_inputs)
    carried = backward(model.closed_loop(K), in_states[-1], direct)
    slope = in_inputs + times(model.B.mT, carried[1:])
    # Half of the curvature is kept back for the residual of the target.
    return 2 * abs(inner(slope, times(curvature.inverse_H, slope))) / curvature.share


def _terms(model: Model, path: MeanPath) -> tuple[Array, Array]:
    """Return the size of the terms of the slope in each state, and in each input."""
    in_inputs = times(abs(model.R), abs(path.inputs))
    return abs(path.costates), in_inputs + times(abs(model.B.mT), abs(path.costates[1:]))
