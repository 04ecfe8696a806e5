"""What a policy really does, recomputed from its numbers in the user's coordinates."""

from typing import NamedTuple

from covnum._frozen import Array
from covnum._linalg.blocks import blockwise
from covnum._linalg.dense import extended, square, symmetric, times
from covnum._linalg.recursions import (
    CovarianceSteps,
    covariance_factors,
    forward,
    scan,
)
from covnum._methods.dual.mean import defects, final_offset
from covnum._model.goal import Final
from covnum._model.model import Model
from covnum._problem import Problem
from covnum._solution.costs import step_costs


class Rollout(NamedTuple):
    """The moments and costs of a policy, and its miss of the target.

    `known` holds the covariances of what the policy sees, which without a sensor are the state's
    `covariances`.
    """

    covariances: Array
    known: Array
    input_covariances: Array
    final: Final
    mean_cost: float
    covariance_cost: float
    miss: float


def roll_out(
    problem: Problem, model: Model, gains: Array, feedforward: Array, means: Array, careful: bool
) -> Rollout:
    """Push the initial distribution through u = feedforward − gains (x − means).

    `careful` works on factors and in extended precision, at the price of a loop over time.
    """
    goal = model.goal
    F = model.closed_loop(gains)
    if careful:
        factors = covariance_factors(model.A, model.B, gains, model.sources)
        known, input_covariances = (
            square(L.astype(float)) for L in (factors, gains @ factors[:-1])
        )
        last = (goal.whiten @ (model.D @ factors[-1])).astype(float)
        final = Final(square(last), last)
    else:
        known = scan(CovarianceSteps(F, model.entering[1:]), model.entering[0])
        (input_covariances,) = blockwise(lambda K, S: (symmetric(K @ S @ K.mT),), gains, known[:-1])
        rows = goal.whiten @ model.D
        final = Final(symmetric(rows @ known[-1] @ rows.T))
    covariances = known if model.filter is None else known + model.filter.errors
    # The true mean strays from `means` by their rounding errors, which the loop may amplify.
    strayed = forward(F, problem.initial.mean - means[0], defects(problem, means, feedforward))
    offset = final_offset(problem, model, extended(means[-1]) + strayed[-1])
    arrival = goal.judge(offset, final)
    inputs = feedforward - times(gains, strayed[:-1])
    of_means, of_covariances = step_costs(
        problem, means + strayed, covariances, inputs, input_covariances
    )
    return Rollout(
        covariances=covariances,
        known=known,
        input_covariances=input_covariances,
        final=final,
        mean_cost=float(of_means.sum() + goal.mean_penalty(offset)),
        covariance_cost=float(of_covariances.sum() + arrival.penalty),
        miss=arrival.miss,
    )
