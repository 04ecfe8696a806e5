"""Steering the covariance: find the multiplier whose LQR meets the target."""

from collections.abc import Iterator

import numpy as np

from covnum._judge.proposal import MeanPath
from covnum._linalg.dense import square
from covnum._linalg.extended import rounded
from covnum._methods.dual.arithmetic import ROUNDING
from covnum._methods.dual.dither import dither_of, with_tie_break
from covnum._methods.dual.frame import Frame
from covnum._methods.dual.iterate import iterate_at
from covnum._methods.dual.lqr import Lqr
from covnum._methods.dual.newton import Stop, maximise, resumed
from covnum._methods.dual.start import first_iterate
from covnum._methods.dual.task import ACCURATE, Candidate, Task, error_of
from covnum._model.goal import Final

# How many times Newton's method is run, each from where the last one ended.
MOST_RUNS = 5
# A margin this small means that Newton's method ended on the edge of the dual's domain.
ON_EDGE = 1e-7
# Where digits come slowly, an error of this fraction of the tolerance is enough.
WELL_WITHIN = 1e-2


def steer_covariance(
    task: Task, path: MeanPath, free: Lqr, stable: Lqr, frame: Frame, penalty_weight: float = 0.0
) -> Iterator[Candidate]:
    """Yield policies of growing accuracy, given the `free` LQR, with Λ = 0, and a `stable` one."""
    if _meets_target(free):
        yield Candidate(task.judged(free, path, penalty_weight))
        return
    last = None
    for last in _newton_runs(task, path, stable, frame, penalty_weight):
        yield last
    if last is None or task.dither or error_of(last.solution) <= task.tol:
        return
    if stable.arithmetic.breaks_ties and abs(last.solution.certificate.margin or 0) < ON_EDGE:
        tied = with_tie_break(stable, last.solution, frame.unit_cost)
        yield from _newton_runs(task, path, tied, frame, penalty_weight)


def _meets_target(free: Lqr) -> bool:
    """Return whether a hard target is met anyway, so that the multiplier is exactly zero."""
    goal = free.model.goal
    if goal.softness:
        return False
    final = square(rounded(free.whitened) @ free.model.sources).sum(axis=0)
    # The trace is the cheap test, and also rules out a covariance that has overflowed.
    if not final.trace() <= len(final) + 1:
        return False
    return goal.judge(np.zeros_like(goal.mean), Final(final)).miss <= ROUNDING


def _newton_runs(
    task: Task, path: MeanPath, start: Lqr, frame: Frame, penalty_weight: float
) -> Iterator[Candidate]:
    """Yield the policy at the dual's maximum, and then refine it for as long as that helps."""
    goal, arithmetic = start.model.goal, start.arithmetic
    guess = None if task.guess is None else goal.unwhiten.T @ task.guess @ goal.unwhiten
    iterate = first_iterate(iterate_at(start, frame, task.dither), guess)
    least_error, enough = np.inf, WELL_WITHIN * task.tol
    for _ in range(MOST_RUNS):
        best, last, stop = maximise(iterate, enough, task.progress)
        dither = dither_of(best) if task.dither else None
        solution = task.judged(best.lqr, path, penalty_weight, dither)
        yield Candidate(
            solution, 10 * enough if stop is Stop.GOOD_ENOUGH or best.dither_level else ACCURATE
        )
        error = error_of(solution)
        persist = min(error, least_error) > min(arithmetic.persist_above, task.tol)
        if not (error < least_error / 2 or (persist and arithmetic.breaks_ties)):
            return
        least_error = min(error, least_error)
        if stop not in (Stop.CONVERGED, Stop.NO_GAIN, Stop.GOOD_ENOUGH):
            return
        iterate = resumed(last)
