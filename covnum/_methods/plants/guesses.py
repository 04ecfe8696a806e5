"""Paths from which to start the search. They need not obey the dynamics."""

from contextlib import suppress

import numpy as np

from covnum._errors import ProblemError
from covnum._frozen import Array
from covnum._linalg.dense import diagonal
from covnum._methods.plants.linear import as_path, plant_of
from covnum._problem import Problem


def sizes_of(problem: Problem, path: Array) -> Array:
    """Return a typical change of each state and input, as a unit in which to compare them."""
    n = problem.system.n_states
    sizes = np.abs(path).max(axis=0)
    sizes[:n] = np.ptp(path[:, :n], axis=0) + np.sqrt(diagonal(problem.initial.cov))
    if problem.target is not None:
        back = np.linalg.pinv(problem.D)
        sizes[:n] += np.sqrt(np.abs(diagonal(back @ problem.target.cov @ back.T)))
        sizes[:n] += np.abs(back @ (problem.target.mean - problem.D @ path[-1, :n]))
    # A state with no size of its own, such as a known speed of zero, is taken to be of order one.
    return np.where(sizes > 1e-9 * sizes.max(), sizes, 1.0)


def straight(problem: Problem) -> Array:
    """Return the path that goes in straight lines through the waypoints to the target."""
    plant = plant_of(problem)
    return _through_means(problem, np.tile(problem.initial.mean, (plant.steps + 1, 1)))


def coasting(problem: Problem) -> Array | None:
    """Return the path with no input, bent to pass the waypoints and the target, if it is finite."""
    plant, states = plant_of(problem), [problem.initial.mean]
    with suppress(ProblemError):  # the plant may leave its domain when it is left to itself
        for k in range(plant.steps):
            states.append(plant.step(k, states[-1], np.zeros(plant.n_inputs)))
        return _through_means(problem, np.array(states))
    return None


def _through_means(problem: Problem, states: Array) -> Array:
    steps = problem.system.steps
    stops = [(k, w.D, w.mean) for w in problem.waypoints if w.mean is not None for k in w.at if k]
    if problem.target is not None:
        stops.append((steps, problem.D, problem.target.mean))
    last = 0
    for k, D, mean in sorted(stops, key=lambda stop: stop[0]):
        ramp = np.interp(np.arange(steps + 1), [min(last, k - 1), k], [0, 1])
        states, last = states + np.outer(ramp, np.linalg.pinv(D) @ (mean - D @ states[k])), k
    return as_path(states, np.zeros((steps, problem.system.n_inputs)))


def bent(problem: Problem, path: Array, amount: float, seed: int) -> Array:
    """Return a path with a smooth random bend that leaves both ends where they are.

    A straight path can be a point of symmetry, with no reason to turn either way: a car at rest
    cannot move sideways, to first order. The opposite `amount` gives the mirror image, which passes
    an obstacle ahead on its other side.
    """
    n, sizes = problem.system.n_states, sizes_of(problem, path)
    for limit in problem.chance:
        if limit.kind == "obstacle" and limit.on == "state":
            reach = np.max(limit.radius) * np.linalg.norm(np.linalg.pinv(limit.M), axis=1)
            sizes[:n] = np.maximum(sizes[:n], 2 * reach)
    sizes[n:] *= 0.01
    orders = np.arange(1, 4)
    waves = np.sin(np.pi * np.outer(np.linspace(0, 1, len(path)), orders)) / orders
    heights = np.random.default_rng(seed).standard_normal((len(orders), len(sizes)))
    return path + amount * waves @ heights * sizes
