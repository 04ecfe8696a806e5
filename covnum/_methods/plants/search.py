"""The search for a path and a feedback that steer the true plant.

1. From a guess, find a cheap mean path that obeys the dynamics (`mean_path`).
2. Linearise about it and solve, until the path settles with the noise in it (`tangent`).
3. Fit the model to runs of the plant and solve, until it predicts those runs (`fit`).
4. Let the judge try the policy on fresh runs. If the plant misses, fit again on more runs.

Every random number comes from a fixed seed, so the same problem gives the same answer.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from covnum._errors import ConvergenceError
from covnum._frozen import Array
from covnum._judge.plants import judge_on_plant
from covnum._methods.plants import guesses, mean_path
from covnum._methods.plants.fit import settle_fit
from covnum._methods.plants.linear import Rounds, as_path, path_of
from covnum._methods.plants.tangent import settle_path
from covnum._problem import Plant, Problem
from covnum._solution.solution import Solution

ROUGH_TOL = 1e-4
MOST_PATHS, MOST_TRIALS = 3, 4


def optimum(
    problem: Problem,
    tol: float,
    warm_start: Solution | None,
    progress: Callable[[str], None],
    dither: bool = False,
    guess: tuple[Array, Array | None] | None = None,
) -> Solution:
    """Return a locally cheap policy under which the plant itself meets the problem."""
    rounds, failures = Rounds(problem, tol, dither, progress), []
    with np.errstate(all="ignore"):
        for path in _mean_paths(problem, _given_path(problem, guess, warm_start), progress):
            try:
                return _steer_along(rounds, path)
            except ConvergenceError as error:
                progress(f"gave up this path: {error}")
                failures.append(error)
                if len(failures) == MOST_PATHS:
                    break
    raise (
        failures[0]
        if failures
        else ConvergenceError(
            "found no path that obeys the plant's dynamics, meets the limits and ends at the target's "
            "mean, even without noise. The search is local, so there may be one: give a guess that "
            "resembles it, or try more steps or looser limits"
        )
    )


def _steer_along(rounds: Rounds, path: Array) -> Solution:
    problem = rounds.problem
    few, many, fresh = _run_counts(problem.system)
    rough = replace(rounds, tol=max(rounds.tol, ROUGH_TOL))
    model, solution = settle_path(rough, path)
    model, solution = settle_fit(rough, model, solution, few, settled=0.05)
    for trial in range(1, MOST_TRIALS + 1):
        solution = rounds.solve(model, solution)
        model, solution = settle_fit(rounds, model, solution, many, settled=0.01)
        judged, findings = judge_on_plant(problem, solution, fresh, seed=trial)
        missed = [finding for finding in findings if finding.fails]
        if not missed:
            return judged
        rounds.progress(f"the plant misses: {missed[0]}")
    raise ConvergenceError(f"the plant misses: {missed[0]}")


def _run_counts(plant: Plant) -> tuple[int, int, int]:
    few, many, fresh = (256, 1024, 4000) if plant._loops else (2048, 16384, 100_000)
    return few, many, fresh


def _given_path(problem, guess, warm_start):
    plant = problem.system
    if guess is not None:
        states, inputs = guess
        path = as_path(
            states, np.zeros((plant.steps, plant.n_inputs)) if inputs is None else inputs
        )
    elif warm_start is not None and len(warm_start.gains) >= plant.steps:
        path = path_of(warm_start)[-plant.steps - 1 :]
    else:
        return None
    path[0, : plant.n_states] = problem.initial.mean
    return path


def _mean_paths(problem, given, progress):
    line = guesses.straight(problem)
    if given is not None:
        waves = [[(given, 100)]]
    else:
        waves = [
            [(guesses.bent(problem, line, a, 0), 1) for a in (0.3, -0.3)]
            + [(guesses.coasting(problem), 1)]
        ]
    for wave in waves:
        found = [mean_path.refined(problem, p, t, 0) for p, t in wave if p is not None]
        for f in found:
            progress(f"mean path cost {f.cost:.5g} violation {f.violation:.2g}")
        for f in sorted(found, key=lambda f: f.cost):
            if f.violation <= mean_path.FEASIBLE:
                yield f.path
