"""The mean paths along which to try steering, the most promising first."""

from collections.abc import Callable, Iterator

import numpy as np

from covnum._errors import ConvergenceError, ProblemError
from covnum._frozen import Array
from covnum._methods.plants.guesses import bent, coasting, sizes_of, straight
from covnum._methods.plants.linear import as_path, defects, path_of, plant_of
from covnum._methods.plants.mean_path import FEASIBLE, MeanPath, refined
from covnum._problem import Plant, Problem
from covnum._solution.solution import Solution

# How soon the dynamics are enforced, in turn until a path is found. Enforced late, they let a poor
# guess move far. But it may then shrink to a standstill, from which a car cannot move sideways.
TRUSTS = 1e0, 1e2, 1e4
# The user's guess starts with this much more trust than one of ours.
TRUST_IN_GUESS = 100
# The shares of each limit on the input that the mean path leaves for feedback, in turn.
RESERVES = 0.1, 0.35, 0.0
# Two paths are the same if they differ by less than this share of each state's range.
SAME = 0.03
# A path that a hard search leaves this near to feasible is worth a try, after the others.
NEARLY = 30 * FEASIBLE


def given_path(
    problem: Problem, guess: tuple[Array, Array | None] | None, warm_start: Solution | None
) -> Array | None:
    """Return the user's guess or else the last steps of a warm start, moved to the start."""
    plant = plant_of(problem)
    if guess is not None:
        states, inputs = guess
        no_inputs = np.zeros((plant.steps, plant.n_inputs))
        path = as_path(states, no_inputs if inputs is None else inputs)
    elif warm_start is not None:
        path = path_of(warm_start)[-plant.steps - 1 :]
        sizes = warm_start.gains.shape[1:]
        if len(path) <= plant.steps or sizes != (plant.n_inputs, plant.n_states):
            return None
    else:
        return None
    path[0, : plant.n_states] = problem.initial.mean
    return path


def mean_paths(
    problem: Problem, given: Array | None, progress: Callable[[str], None]
) -> Iterator[Array]:
    """Yield different paths that obey the plant. More are searched for only when asked for.

    Raise `ConvergenceError` if there is none.
    """
    plant, n = plant_of(problem), problem.system.n_states
    first = straight(problem) if given is None else given
    _check_along(plant, first[:2] if given is None else first)
    seen: list[Array] = []
    tried: list[MeanPath] = []
    for wave, reserve in enumerate(RESERVES):
        guesses = [
            g for g in _guesses(problem, given, wave) if np.isfinite(defects(plant, g)).all()
        ]
        trust = 1 if given is None else TRUST_IN_GUESS
        results = _refined(problem, guesses, trust, reserve, progress)
        tried += results
        found = [result for result in results if result.violation <= NEARLY]
        for path, *_ in sorted(found, key=lambda r: (r.violation > FEASIBLE, r.cost)):
            near = SAME * sizes_of(problem, path)[:n]
            if all(np.any(np.abs(path - other)[:, :n] > near) for other in seen):
                seen.append(path)
                yield path
    if not seen:
        _check_along(plant, first)
        raise _no_path(min(tried, key=lambda result: result.violation, default=None))


def _no_path(nearest: MeanPath | None) -> ConvergenceError:
    blame = f" The nearest one is held back by {nearest.held}." if nearest and nearest.held else ""
    return ConvergenceError(
        "found no path that obeys the plant, keeps to the limits and has the means asked for, "
        f"even without noise.{blame} The search is local, so there may be one: give a guess that "
        "resembles it, or try more steps or looser limits"
    )


def _refined(
    problem: Problem,
    guesses: list[Array],
    trust: float,
    reserve: float,
    progress: Callable[[str], None],
) -> list[MeanPath]:
    """Return where these guesses lead, with more and more trust until some path is feasible."""
    results: list[MeanPath] = []
    for factor in TRUSTS:
        for guess in guesses:
            results.append(result := refined(problem, guess, factor * trust, reserve))
            feasible = result.violation <= NEARLY
            progress(f"mean path: {f'cost {result.cost:.6g}' if feasible else 'none found'}")
        if any(result.violation <= NEARLY for result in results):
            break
    return results


def _guesses(problem: Problem, given: Array | None, wave: int) -> list[Array]:
    if given is not None:
        return [bent(problem, given, 0.05 * wave + 1e-3, wave)]
    obstacles = sum(limit.kind == "obstacle" for limit in problem.chance)
    line, amount = straight(problem), 0.3 * 2**wave
    # Obstacles multiply the routes, so they earn more bends, each with its mirror image.
    seeds = range(10 * wave, 10 * wave + 1 + min(obstacles, 2))
    guesses = [bent(problem, line, sign * amount, seed) for seed in seeds for sign in (1, -1)]
    coast = coasting(problem)
    return guesses if coast is None else [*guesses, bent(problem, coast, amount / 10, wave)]


def _check_along(plant: Plant, path: Array) -> None:
    """Raise the error, naming its step, if the plant's functions fail along a path."""
    for k, row in enumerate(path[:-1]):
        x, u = np.split(row, [plant.n_states])
        if not np.allclose(plant.step(k, x, u), plant.step(k, x, u), rtol=1e-12, atol=0):
            raise ProblemError(
                f"f gives two answers for the same state and input at step {k}. "
                "It must not draw random numbers or keep a state of its own: noise belongs in G"
            )
        plant.noise(k, x, u)
