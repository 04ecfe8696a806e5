"""The field's method: linearise about the mean path, solve, move part of the way, and repeat."""

from dataclasses import replace

import numpy as np

from covnum._errors import ConvergenceError, InfeasibleError
from covnum._frozen import Array
from covnum._methods.plants.anchors import Centre, Spring
from covnum._methods.plants.guesses import sizes_of
from covnum._methods.plants.linear import (
    LinearModel,
    Rounds,
    defects,
    linearised,
    path_of,
    plant_of,
    relaxed,
    spreads_of,
)
from covnum._problem import AtMost, Gaussian, Problem, Sensor, Wasserstein
from covnum._solution.solution import Solution

MOST_ROUNDS, MOST_FAILURES = 60, 5
# The plant obeys the planned means to this many standard deviations a step when the rounds end.
SETTLED = 0.02
# A move may break the dynamics by this share of a state's range.
TRUSTED = 0.02
# With the first spring, moving a state by its whole range adds this share of the cost.
SOFTEST = 0.2


def settle_path(
    rounds: Rounds, path: Array
) -> tuple[LinearModel, Solution, Centre | Spring | None]:
    """Return a tangent model, its solution, whose mean path the plant obeys, and their anchor.

    A path found without noise leaves no room for it, so the linear problem about it may have no
    solution though the plant has one nearby. Then the noise is turned down, and raised again as
    the path moves out of its way. If the rounds stop gaining, a stiffening spring holds the path.
    """
    plant = plant_of(rounds.problem)
    start: Solution | Array = path
    model, last_move, fraction = linearised(plant, path), None, 1.0
    level, reached = 1.0, 0.0
    failures: list[Exception] = []
    misses, stiffness = [np.inf, np.inf], 0.0
    for count in range(1, MOST_ROUNDS + 1):
        try:
            solution = _solve_at(level, rounds, model, start)
        except (InfeasibleError, ConvergenceError) as error:
            failures.append(error if level == 1 else failures[-1])
            if len(failures) == MOST_FAILURES:
                raise _no_linear_solution(failures[-1]) from None
            level, last_move = (2 * min(reached, 0.9 * level) + level) / 3, None
            continue
        miss = np.max(np.abs(defects(plant, path_of(solution))) / spreads_of(solution)[1:])
        noise = f", with {level:.0%} of the noise" * (level < 1)
        rounds.progress(f"path {count}: cost {solution.cost:.6g}, defect {miss:.2g} σ{noise}")
        if level == 1 and miss <= SETTLED:
            return model, solution, rounds.anchor or _centre(rounds, model, solution)
        move = path_of(solution) - path
        sizes = sizes_of(rounds.problem, path)
        if last_move is not None:
            fraction = relaxed(fraction, last_move / sizes, move / sizes, least=0.1)
        fraction = _trusted(rounds, path, move, fraction)
        path, last_move, start, reached = path + fraction * move, move, solution, level
        model = linearised(plant, path)
        if miss > 0.7 * max(misses[-2:]) or (stiffness and miss > 0.7 * misses[-1]):
            stiffness = max(2 * stiffness, SOFTEST)
        misses.append(miss)
        if stiffness:
            weights = stiffness * (solution.cost or 1) / plant.steps / sizes[: plant.n_states] ** 2
            rounds = replace(rounds, anchor=Spring.towards(rounds.problem, path, weights))
        if level < 1 and miss <= 50 * SETTLED:
            level, last_move, misses = 1.0, None, [np.inf, np.inf]
    raise ConvergenceError(
        f"the path did not settle in {MOST_ROUNDS} rounds of linearising. Try a guess nearer to "
        "the path that you expect, a larger R, or limits that keep it where the plant is smooth"
    )


def _centre(rounds: Rounds, model: LinearModel, solution: Solution) -> Centre | None:
    """Return the cheapest mean path without chance constraints, if the cost is a quadratic."""
    problem = rounds.problem
    if problem.fuel is not None:
        return None
    if not problem.chance:
        return Centre(path_of(solution))
    # The means do not depend on the covariances, so ask less of those.
    means_only = replace(
        problem,
        chance=(),
        joint_risk=None,
        target=_loosened(problem),
        waypoints=tuple(replace(w, cov=None) for w in problem.waypoints if w.mean is not None),
    )
    rounds = replace(rounds, problem=means_only, dither=True)
    try:
        return Centre(path_of(rounds.solve(model, path_of(solution))))
    except (InfeasibleError, ConvergenceError):
        return None


def _solve_at(
    level: float, rounds: Rounds, model: LinearModel, start: Solution | Array
) -> Solution:
    """Solve with every standard deviation of the noise multiplied by `level`."""
    if level == 1:
        return rounds.solve(model, start)
    problem, share = rounds.problem, level**2
    initial, sensor = problem.initial, problem.sensor
    problem = replace(
        problem,
        initial=Gaussian(initial.mean, share * initial.cov),
        target=_loosened(problem),
        sensor=None if sensor is None else Sensor(sensor.C, share * sensor.V),
    )
    return replace(rounds, problem=problem).solve(model._replace(noise=share * model.noise), start)


def _loosened(problem: Problem) -> AtMost | Wasserstein | None:
    """Return the target, with an exact covariance turned into a bound."""
    target = problem.target
    return AtMost(target.mean, target.cov) if isinstance(target, Gaussian) else target


def _trusted(rounds: Rounds, path: Array, move: Array, fraction: float) -> float:
    """Return the largest part of a move, up to `fraction`, that the linear model predicts."""
    plant = plant_of(rounds.problem)
    sizes = sizes_of(rounds.problem, path + move)[: plant.n_states]
    allowed = max(TRUSTED, np.max(np.abs(defects(plant, path)) / sizes))
    while fraction > 1e-6:
        if np.max(np.abs(defects(plant, path + fraction * move)) / sizes) <= allowed:
            return fraction
        fraction /= 2
    return 0.0


def _no_linear_solution(cause: Exception) -> ConvergenceError:
    return ConvergenceError(
        "the plant's linearisation about the best path found could not be steered. That does not "
        "show that the plant cannot be: try another guess, more steps, or a wider target and "
        f"limits. For the linearisation, {cause}"
    )
