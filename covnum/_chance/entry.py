"""From the optimum without chance constraints to a solution that meets them."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

import numpy as np

from covnum._chance.limits import LEEWAY, limits_of
from covnum._chance.policy import Policy, Task, measured
from covnum._errors import ConvergenceError, ProblemError
from covnum._frozen import Array
from covnum._linalg.dense import identity, symmetric
from covnum._model.goal import Goal
from covnum._model.model import model_of
from covnum._problem.limits import MAX_ENTRIES
from covnum._solution.certificate import Certificate
from covnum._solution.solution import Solution


def constrain(free: Solution, tol: float, progress: Callable[[str], None]) -> Solution:
    """Return `free` if it meets its problem's chance constraints, or else a solution that does."""
    problem = free.problem
    limits = limits_of(problem)
    with np.errstate(all="ignore"):
        moments = free.means, free.feedforward, free.covariances, free.input_covariances
        risk_ratio = float(limits.standing(*moments).risk_ratio.max())
        if risk_ratio <= 1 + LEEWAY:
            return replace(free, certificate=replace(free.certificate, risk_ratio=risk_ratio))
        return _enforce(Task(problem, model_of(problem), limits, tol), free, progress)


def _enforce(task: Task, free: Solution, progress: Callable[[str], None]) -> Solution:
    # These two are imported late: one loads SciPy's optimisers, and the other CVXPY.
    from covnum._chance.refutation import refute

    start = measured(task, free.gains, free.feedforward, free.means)
    _check_size(task, start)
    refute(task, start)
    _require_extra(task, start)
    from covnum._chance.search import Search

    search = Search(task, start)
    if (best := search.run(progress)) is None:
        raise _not_found(task, search.policy)
    return _solution(task, free, best.policy, best.proposal.multiplier)


def _check_size(task: Task, start: Policy) -> None:
    steps, n, m = task.model.B.shape
    if (entries := steps * n * (n + 1) // 2 * (n + m) ** 2) > MAX_ENTRIES:
        raise ProblemError(
            f"without its chance constraints, the best policy {_worst(task, start)}. Enforcing "
            f"them takes a convex program with {entries:,} coefficients, past the limit of "
            f"{MAX_ENTRIES:,}. Use fewer states or steps"
        )


def _require_extra(task: Task, start: Policy) -> None:
    try:
        for name in ("clarabel", "cvxpy"):
            import_module(name)
    except ImportError as error:
        raise ProblemError(
            f"without its chance constraints, the best policy {_worst(task, start)}. Enforcing "
            f"them takes CVXPY and Clarabel, which cannot be imported ({error}). "
            'Run: pip install "cvxpy>=1.9" clarabel'
        ) from error


def _not_found(task: Task, policy: Policy) -> ConvergenceError:
    if policy.rollout.miss <= task.tol:
        fault, advice = _worst(task, policy), "Try a larger risk, wider limits or a wider target"
    else:
        fault = f"misses the target by {policy.rollout.miss:.1e} standard deviations"
        advice = "Try a larger tol, or an AtMost or Wasserstein target"
    return ConvergenceError(
        "found no policy that meets the chance constraints, and no proof that there is none. "
        f"The last one tried {fault}. {advice}"
    )


def _worst(task: Task, policy: Policy) -> str:
    row = int(policy.standing.risk_ratio.argmax())
    risk = task.limits.risk[row]
    return (
        f"breaks {task.limits.name(row)} with probability {policy.risk_ratio * risk:.6g}, "
        f"where {risk:.6g} is allowed"
    )


def _solution(task: Task, free: Solution, policy: Policy, prices: Array) -> Solution:
    rollout, bound = policy.rollout, free.certificate.lower_bound
    gap = max(policy.cost - bound, 0.0) / policy.cost if policy.cost else 0.0
    return replace(
        free,
        gains=policy.gains,
        feedforward=policy.feedforward,
        means=policy.means,
        covariances=rollout.covariances,
        input_covariances=rollout.input_covariances,
        multiplier=_multiplier(task.model.goal, free.multiplier, rollout.final.cov, prices),
        mean_cost=rollout.mean_cost,
        covariance_cost=rollout.covariance_cost,
        certificate=Certificate(
            miss=rollout.miss,
            gap=gap,
            lower_bound=bound,
            margin=None,
            risk_ratio=policy.risk_ratio,
            optimal=gap <= task.tol,
        ),
    )


def _multiplier(goal: Goal, free: Array, final: Array, prices: Array) -> Array:
    """Return the price of the final covariance, in the user's coordinates."""
    if goal.softness:
        # The penalty's gradient is the weight times I less the map that transports z to the target.
        axes, values, _ = np.linalg.svd(goal.root.T @ final @ goal.root)
        kept = values > 1e-14 * values[0]
        half = goal.root @ axes[:, kept] / values[kept] ** 0.25
        return (identity(len(final)) - half @ half.T) / goal.softness
    # A pinned direction has no finite price, so it keeps the large weight that the solver gave it.
    whitened = goal.unwhiten.T @ free @ goal.unwhiten
    whitened[goal.pinned :, goal.pinned :] = prices
    return symmetric(goal.whiten.T @ whitened @ goal.whiten)
