"""Policies, each measured from its own numbers, and the polish that puts one on target."""

from dataclasses import dataclass

import numpy as np

from covnum._chance.limits import LEEWAY, Limits, Standing
from covnum._errors import ConvergenceError, InfeasibleError, ProblemError
from covnum._frozen import Array
from covnum._judge.rollout import Rollout, roll_out
from covnum._linalg.dense import times
from covnum._linalg.recursions import forward
from covnum._methods.dual import optimum
from covnum._model.model import Model
from covnum._problem import AtMost, Gaussian, Problem, System

# A miss this small is rounding error, which no polish removes.
ON_TARGET = 1e-13
# The polish accepts any certificate. Its cost is so small that a relative gap means nothing, and
# its miss is measured again here. Its checks of the mean and the randomness are waived as well.
LAX = 1e30


@dataclass(frozen=True)
class Task:
    """A problem in the forms that the search needs."""

    problem: Problem
    model: Model
    limits: Limits
    tol: float


@dataclass(frozen=True)
class Policy:
    """u = feedforward − gains (x − means), and what it was measured to do."""

    gains: Array
    feedforward: Array
    means: Array
    closed_loop: Array
    rollout: Rollout
    standing: Standing

    @property
    def cost(self) -> float:
        return self.rollout.mean_cost + self.rollout.covariance_cost

    @property
    def risk_ratio(self) -> float:
        return float(self.standing.risk_ratio.max())

    def is_feasible(self, tol: float) -> bool:
        """Return whether the policy meets the target and every limit."""
        return self.rollout.miss <= tol and self.risk_ratio <= 1 + LEEWAY


def measured(task: Task, gains: Array, feedforward: Array, means: Array) -> Policy:
    """Return the policy with these numbers."""
    model = task.model
    rollout = roll_out(task.problem, model, gains, feedforward, means, True)
    standing = task.limits.standing(
        means, feedforward, rollout.covariances, rollout.input_covariances
    )
    return Policy(gains, feedforward, means, model.closed_loop(gains), rollout, standing)


def changed(task: Task, policy: Policy, gains: Array, push: Array) -> Policy:
    """Return the policy with `gains` added to its own, and its closed loop's mean pushed."""
    start = np.zeros_like(policy.means[0])
    shift = forward(policy.closed_loop, start, times(task.model.B, push))
    feedforward = policy.feedforward + push - times(policy.gains, shift[:-1])
    return measured(task, policy.gains + gains, feedforward, policy.means + shift)


def polished(task: Task, policy: Policy, unit: Array) -> Policy:
    """Return the nearest policy that meets the target, or this one if none is found.

    The least change of input, measured in `unit`, that puts the closed loop on target is a
    steering problem without constraints, which the fast solver takes to the rounding floor.
    """
    model, target = task.model, task.problem.target
    if policy.rollout.miss <= min(ON_TARGET, task.tol):
        return policy
    kind = AtMost if isinstance(target, AtMost) else Gaussian
    try:
        problem = Problem(
            System(policy.closed_loop, model.B @ unit, model.sources[1:]),
            Gaussian(np.zeros_like(policy.means[0]), model.entering[0]),
            kind(target.mean - model.D @ policy.means[-1], target.cov),
            D=model.D,
        )
        change = optimum(problem, LAX, np.zeros_like(target.cov), lambda line: None)
    except (ConvergenceError, InfeasibleError, ProblemError):
        return policy
    new = changed(task, policy, unit @ change.gains, times(unit, change.feedforward))
    return new if new.rollout.miss < policy.rollout.miss else policy
