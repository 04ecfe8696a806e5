"""From a proposed policy to a solution with its certificate.

Nothing that a method computed is trusted. The policy is rolled out to find its cost and its miss.
The multipliers that come with it give a cost that no policy can beat, and the gap between the two
costs is a sum of residuals that all vanish at the optimum. A sensor's Kalman filter is part of the
model, and is not checked here.
"""

import numpy as np

from covnum._frozen import Array
from covnum._judge import mean
from covnum._judge.proposal import MeanPath, Proposal
from covnum._judge.riccati import riccati_gap
from covnum._judge.rollout import Rollout, roll_out
from covnum._linalg.dense import inner, square, symmetric
from covnum._linalg.recursions import transitions
from covnum._linalg.roots import square_root
from covnum._model.model import Model
from covnum._problem import Problem
from covnum._solution.certificate import Certificate
from covnum._solution.costs import final_costs, mean_costs
from covnum._solution.solution import Solution

# A cost is known no better than the multiplier times the target's rounding, so a cost near zero
# is measured against this fraction of the multiplier, or of the unit of cost if that is less.
NEGLIGIBLE = 1e-6


def certify(
    problem: Problem, model: Model, proposal: Proposal, tol: float, careful: bool = False
) -> Solution:
    """Return the proposal as a solution, however good its certificate turns out.

    `careful` takes longer and works with extra digits. Chance constraints, waypoints and fuel play
    no part.
    """
    if proposal.dither is not None:
        # A negative variance would lower the cost, and no generator can produce it.
        proposal = proposal._replace(dither=square(square_root(symmetric(proposal.dither))))
    gains, _, multiplier, path, dither = proposal
    goal = model.goal
    rollout = roll_out(problem, model, gains, path.inputs, path.states, careful, dither)
    cost = rollout.mean_cost + rollout.covariance_cost

    margin, gap = riccati_gap(model, proposal, rollout.known, careful)
    gap += goal.duality_gap(multiplier, rollout.final)
    gap += _mean_gap(problem, model, path, rollout)
    relative = gap / _scale_of_cost(model, proposal, cost) if gap and cost else 0.0
    return Solution(
        problem=problem,
        gains=gains,
        feedforward=path.inputs,
        means=path.states,
        covariances=rollout.covariances,
        input_covariances=rollout.input_covariances,
        multiplier=symmetric(goal.whiten.T @ multiplier @ goal.whiten),
        mean_cost=rollout.mean_cost,
        covariance_cost=rollout.covariance_cost,
        filter_gains=None if model.filter is None else model.filter.gains,
        dither=dither,
        certificate=Certificate(
            miss=rollout.miss,
            gap=float(relative),
            lower_bound=float(cost - gap) if cost > gap else 0.0,
            margin=margin,
            risk_ratio=0.0,
            optimal=bool(relative <= tol),
        ),
    )


def _mean_gap(problem: Problem, model: Model, path: MeanPath, rollout: Rollout) -> float:
    """Return how much the means may cost above the least possible."""
    # The bound is on the planned path, and the cost is that of the path really taken.
    planned = float(mean_costs(problem, path.states, path.inputs).sum())
    planned += final_costs(problem, path.states[-1], rollout.covariances[-1])[0]
    planned += model.goal.mean_penalty(mean.final_offset(problem, model, path.states[-1]))
    gap = mean.duality_gap(model, path, mean.residuals(problem, model, path))
    return gap + abs(rollout.mean_cost - planned)


def _scale_of_cost(model: Model, proposal: Proposal, cost: float) -> float:
    """Return what the gap is a fraction of: the cost, unless that is all but zero."""
    floor = NEGLIGIBLE * inner(abs(proposal.multiplier), abs(model.goal.cov))
    if floor > abs(cost):
        floor = min(floor, NEGLIGIBLE * _unit_cost(model, proposal.gains) * model.goal.cov.max())
    return max(abs(cost), floor)


def _unit_cost(model: Model, gains: Array) -> float:
    """Return the least cost of inputs that move the whitened z by a distance of one."""
    carried = transitions(model.closed_loop(gains), model.goal.whiten @ model.D)
    gramian = square(carried[1:] @ model.B @ model.J).sum(axis=0)
    largest = np.linalg.eigvalsh(gramian)[-1] if np.isfinite(gramian).all() else 0.0
    return float(1 / largest) if largest > 0 else 0.0
