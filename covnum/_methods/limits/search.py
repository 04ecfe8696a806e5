"""One solve with limits: start without them, follow the central path, and ask the judge."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np

from covnum._errors import ConvergenceError
from covnum._judge import limits as judge
from covnum._linalg.dense import identity, least_eigenvalue
from covnum._methods import dual
from covnum._methods.limits.iterate import Point, Task
from covnum._methods.limits.path import central_path
from covnum._methods.limits.start import Start, cold_start
from covnum._model.limits.lqr import Stages
from covnum._model.limits.table import table_of
from covnum._model.model import model_of
from covnum._problem import Problem
from covnum._solution.solution import Solution

Progress = Callable[[str], None]

# The search aims for this relative gap, or for the tolerance if that is less.
AIM = 1e-6
MOST_ITERATIONS = 150
# The search ends after the judge has found this many proposals feasible but not optimal.
PATIENCE = 3
# A proof of infeasibility is tried when the priced limits exceed the cost by this factor.
SUSPICIOUS = 1e6


def optimum(
    problem: Problem,
    tol: float,
    warm_start: Solution | None,
    progress: Progress,
    dither: bool = False,
) -> Solution:
    """Return the cheapest linear policy for a problem whose limits, if it has any, are convex."""
    guess = None if warm_start is None else warm_start.multiplier
    if not (problem.chance or problem.waypoints or problem.fuel):
        return dual.optimum(problem, tol, guess, progress, dither)
    judge.refute_fixed(problem)
    free = dual.optimum(_without_limits(problem), tol, None, progress, dither)
    with np.errstate(all="ignore"):
        relaxes = free.problem is problem
        if relaxes and (solution := judge.admit(free, tol)) is not None:
            return solution
        model = model_of(problem)
        task = Task(Stages(model), table_of(problem, model, tol))
        known = free.certificate.lower_bound if relaxes else 0.0
        if (start := cold_start(task, free)) is None:
            raise ConvergenceError("no start")
        return _search(problem, start, tol, known, progress)


def _without_limits(problem: Problem) -> Problem:
    """Return a problem for the dual method, which ignores limits and fuel but needs R ≻ 0."""
    if problem.fuel is None or least_eigenvalue(problem.R) > 0:
        return problem
    return replace(problem, R=problem.R + identity(problem.system.n_inputs))


def _search(
    problem: Problem, start: Start, tol: float, known: float, progress: Progress
) -> Solution:
    task, aim = start.point.task, min(tol, AIM)
    case = problem, task.stages, task.table
    found: list[Solution] = []
    unjudged: Point | None = None
    suspicious = SUSPICIOUS
    for count, point in enumerate(islice(central_path(start, aim / 2), MOST_ITERATIONS)):
        gap = (point.iterate.complementarity + point.curved) / (point.cost or start.scale)
        progress(f"limits, iteration {count}: cost {point.cost:.9g}, gap {gap:.1e}")
        if point.seems_feasible(tol):
            unjudged = point if gap > aim else None
            if gap <= aim:
                solution = judge.certify(*case, point.proposal, tol, known)
                found += [solution] if solution and judge.is_feasible(solution, tol) else []
                if found and (found[-1].certificate.gap <= aim or len(found) == PATIENCE):
                    break
        elif not found and point.pressure > suspicious * max(point.cost, start.scale):
            judge.refute(*case, point.proposal, tol)
            suspicious *= 1e3
    else:
        last = unjudged or point
        solution = judge.certify(*case, last.proposal, tol, known)
        found += [solution] if solution and judge.is_feasible(solution, tol) else []
    if found:
        return min(found, key=lambda solution: solution.certificate.gap)
    judge.refute(*case, point.proposal, tol)
    raise _not_found(solution, tol)


def _not_found(last: Solution | None, tol: float) -> ConvergenceError:
    fault, advice = "overflowed", "Try fewer steps, or a weight Q that keeps the state small"
    if last is not None and last.certificate.miss > tol:
        fault = (
            f"missed the target or a waypoint by {last.certificate.miss:.1e} standard deviations"
        )
        advice = "Try wider limits, a larger tol, or an AtMost or Wasserstein target"
    elif last is not None:
        fault = f"took {last.certificate.risk_ratio:.6g} times the risk that a limit allows"
        advice = "Try a larger risk, wider limits or a wider target"
    return ConvergenceError(
        "found no policy that meets the limits, and no proof that there is none. "
        f"The last one tried {fault}. {advice}"
    )
