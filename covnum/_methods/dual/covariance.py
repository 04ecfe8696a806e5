"""Steering the covariance: find the multiplier whose LQR meets the target."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from covnum._frozen import Array
from covnum._judge.proposal import MeanPath
from covnum._linalg.dense import square
from covnum._linalg.extended import rounded
from covnum._methods.dual.arithmetic import ROUNDING
from covnum._methods.dual.dither import dither_of, with_tie_break
from covnum._methods.dual.frame import Frame
from covnum._methods.dual.iterate import Iterate, iterate_at
from covnum._methods.dual.lqr import Lqr
from covnum._methods.dual.newton import is_costly, maximise, next_iterate, resumed
from covnum._methods.dual.start import first_iterate
from covnum._methods.dual.task import ACCURATE, Candidate, Task, error_of
from covnum._model.goal import Final
from covnum._solution.solution import Solution

# How many times Newton's method is run, each from where the last one ended.
MOST_RUNS = 5
# A margin this small means that Newton's method ended on the edge of the dual's domain.
ON_EDGE = 1e-7
# Where digits come slowly, an error of this fraction of the tolerance is enough.
ENOUGH = 0.5
# With dither, the runs aim at these gaps, as fractions of the tolerance.
DITHER_GAPS = (0.4, 0.1, 2e-3, 4e-5)

# From an LQR and its dither, if any, to the solution with the judge's certificate.
Judge = Callable[[Lqr, Array | None], Solution]


def steer_covariance(
    task: Task, path: MeanPath, free: Lqr, stable: Lqr, frame: Frame, penalty_weight: float = 0.0
) -> Iterator[Candidate]:
    """Yield policies of growing accuracy, given the `free` LQR, with Λ = 0, and a `stable` one."""

    def judge(lqr: Lqr, dither: Array | None) -> Solution:
        return task.judged(lqr, path, penalty_weight, dither)

    goal = free.model.goal
    if _meets_target(free):
        yield Candidate(judge(free, None))
        return
    guess = None if task.guess is None else goal.whitened_weight(task.guess)
    iterate = first_iterate(iterate_at(stable, frame), guess)
    if task.may_dither:
        yield from _runs_with_dither(task, iterate, judge)
        return
    for last in _runs(task, iterate, judge):
        yield last
    on_edge = abs(last.solution.certificate.margin or 0) < ON_EDGE
    if on_edge and stable.arithmetic.breaks_ties and error_of(last.solution) > task.tol:
        tied = with_tie_break(stable, last.solution, frame.unit_cost)
        yield from _runs(task, first_iterate(iterate_at(tied, frame), None), judge)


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


def _runs(task: Task, iterate: Iterate, judge: Judge) -> Iterator[Candidate]:
    """Yield the policy at the dual's maximum, and then refine it for as long as that helps."""
    arithmetic = iterate.expansion.centre.arithmetic
    enough, least_error = ENOUGH * task.tol, np.inf
    for _ in range(MOST_RUNS):
        # The judge adds its own allowances, so aim a little lower than is enough.
        best, last, stop = maximise(iterate, 0.8 * enough, task.progress)
        solution = judge(best.lqr, None)
        yield Candidate(solution, enough if is_costly(last) else ACCURATE)
        error = error_of(solution)
        halved, least_error = error < least_error / 2, min(error, least_error)
        if stop.is_final or not (halved or arithmetic.persists(least_error, task.tol)):
            return
        iterate = resumed(last)


def _runs_with_dither(task: Task, iterate: Iterate, judge: Judge) -> Iterator[Candidate]:
    """Yield policies ever closer to the edge, until rounding error outweighs what that gains."""
    kept = None
    for gap in DITHER_GAPS:
        iterate = replace(iterate, dither=True, least_gap=gap * task.tol)
        if kept is not None:
            # Until it has moved, the old maximum would pass for a stalled one.
            iterate = next_iterate(iterate) or iterate
        best, iterate, stop = maximise(iterate, 0, task.progress)
        solution = judge(best.lqr, dither_of(best))
        if kept is not None and error_of(kept) <= min(error_of(solution), task.tol):
            break
        yield Candidate(kept := solution)
        if stop.is_final or not iterate.barriers:
            break
    if kept is not None:
        yield Candidate(kept, task.tol)
