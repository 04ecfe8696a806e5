"""One solve of the paper's problem, from top to bottom.

An attempt finds an LQR to start from, looks for a proof that the target is out of reach, steers
the mean, and then steers the covariance. It yields policies of growing accuracy, each with the
judge's certificate. Attempts follow each other, from the fastest to the most careful, until a
policy is accurate to rounding error. The best one is kept.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from covnum._arguments import say_nothing
from covnum._frozen import Array
from covnum._judge.mean import final_offset
from covnum._judge.witness import refute_without_dither
from covnum._methods.dual import witnesses
from covnum._methods.dual.arithmetic import CAREFUL, FAST, Arithmetic
from covnum._methods.dual.covariance import steer_covariance
from covnum._methods.dual.dither import on_reachable_states
from covnum._methods.dual.failure import failure
from covnum._methods.dual.frame import frame_of
from covnum._methods.dual.lqr import Lqr, solve_lqr, stabilised
from covnum._methods.dual.mean import steer_mean
from covnum._methods.dual.singular import steer_to_singular_target
from covnum._methods.dual.task import Candidate, Task, error_of
from covnum._model.goal import Goal
from covnum._model.model import model_of
from covnum._problem import Problem
from covnum._solution.solution import Solution

# With more work than this in one LQR pass, the stages before and after Newton's method take long
# enough to be worth a line of progress each.
NOTICEABLE_WORK = 1e8


def optimum(
    problem: Problem,
    tol: float,
    guess: Array | None,
    progress: Callable[[str], None],
    dither: bool = False,
) -> Solution:
    """Return the certified optimum of a problem, apart from its limits on the way.

    `guess` is a multiplier to start from. `dither` allows a policy that adds noise to its inputs.
    """
    steps, n, _ = problem.system.B.shape
    announce = progress if steps * (n + 10) ** 3 > NOTICEABLE_WORK else say_nothing
    announce(f"setting up {steps:,} steps of {n:,} states")
    with np.errstate(all="ignore"):
        task = Task(problem, model_of(problem), tol, guess, dither, progress, announce)
        best = _best_policy(task)
        if best is None or error_of(best) > tol:
            raise failure(best, _with_dither(task), tol)
        return _without_dither(task, best) if task.may_dither and not np.any(best.dither) else best


def _best_policy(task: Task) -> Solution | None:
    """Return the most accurate policy of all attempts, stopping at one that cannot be bettered."""
    best = None
    for arithmetic, least_weight in _attempts(task.model.goal):
        try:
            for solution, enough in _attempt(task, arithmetic, least_weight):
                if best is None or error_of(solution) < error_of(best):
                    best = solution
                if error_of(best) <= min(enough, task.tol):
                    return best
        except np.linalg.LinAlgError:
            task.announce("a number overflowed, or rounding made a matrix singular")
        # The guess may be what led this attempt astray.
        task = replace(task, guess=None)
    return best if error_of(best) <= task.tol else _met_anyway(task) or best


def _attempts(goal: Goal) -> list[tuple[Arithmetic, float]]:
    """Return each attempt's arithmetic, and the least multiple of I for it to start from.

    A Wasserstein target's multiplier may be near its weight, and reaches it if the target is
    singular. Iterates from zero can meet that boundary far from the maximum, and crawl along it.
    """
    weights = [0.0]
    if goal.softness:
        weights.insert(1 if goal.root.any(axis=0).all() else 0, 0.5 / goal.softness)
    arithmetics = [CAREFUL] if goal.pinned else [FAST, CAREFUL]
    return [(arithmetic, weight) for arithmetic in arithmetics for weight in weights]


def _attempt(task: Task, arithmetic: Arithmetic, least_weight: float) -> Iterator[Candidate]:
    problem, model = task.problem, task.model
    task.announce("solving the Riccati equation without the target")
    free = solve_lqr(model, arithmetic)
    if problem.target is None:
        yield Candidate(_ignoring_target(task, free))
        return
    stable = stabilised(free, least_weight)

    task.announce("checking that the target is within reach")
    unmoved = witnesses.check_covariance(problem, stable, task.tol)
    frame = frame_of(stable, unmoved.rows)

    task.announce("steering the mean")
    path = steer_mean(problem, stable, frame, task.tol)
    if len(unmoved.rows):
        offset = final_offset(problem, model, path.states[-1])
        witnesses.check_mean(problem, stable, unmoved, offset, task.tol)
    if not task.dither:
        refute_without_dither(problem, model, task.tol)

    task.announce("steering the covariance")
    if task.may_dither and (reduced := on_reachable_states(model)) is not model:
        free = solve_lqr(reduced, arithmetic)
        stable = stabilised(free, least_weight)
        frame = frame.fitted(stable)
    if model.goal.pinned:
        yield from steer_to_singular_target(task, path, free.model, frame.unit_cost)
    else:
        yield from steer_covariance(task, path, free, stable, frame)


def _met_anyway(task: Task) -> Solution | None:
    """Return the optimum without the target, if it misses by no more than the tolerance.

    The attempts may chase the rounding error of such a target. If nothing else costs anything,
    that is their whole cost, and no fraction of it can be certified. This is a last resort: the
    tolerance is there for rounding, and not for saving cost.
    """
    try:
        solution = _ignoring_target(task, solve_lqr(task.model, CAREFUL))
    except np.linalg.LinAlgError:
        return None
    return solution if error_of(solution) <= task.tol else None


def _ignoring_target(task: Task, free: Lqr) -> Solution:
    frame = frame_of(free, unmoved=np.eye(len(task.model.goal.mean)))
    return task.judged(free, steer_mean(task.problem, free, frame, task.tol))


def _with_dither(task: Task) -> Solution | None:
    """Return the best policy with dither, to tell whether the lack of it is why a solve failed."""
    allowed = replace(task, dither=True, guess=None)
    if task.dither or not allowed.may_dither:
        return None
    task.progress("no policy was certified; finding out whether dither would help")
    return _best_policy(allowed)


def _without_dither(task: Task, found: Solution) -> Solution:
    """Return what a plain solve would, since dither was allowed but is not needed."""
    plain = _best_policy(replace(task, dither=False, guess=found.multiplier))
    return replace(plain, dither=found.dither) if plain and error_of(plain) <= task.tol else found
