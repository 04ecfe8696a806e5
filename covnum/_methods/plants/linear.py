"""A plant's linear model along a path, and the linear problem that goes with it.

A *path* is one array of shape (steps + 1, n + m). Row k holds the state and the input of step k,
and the last row's input is zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covnum._arguments import say_nothing
from covnum._errors import ConvergenceError
from covnum._frozen import Array
from covnum._linalg.dense import diagonal, square, times
from covnum._linalg.roots import square_root
from covnum._methods import nonconvex
from covnum._methods.plants.anchors import Centre, Spring, restored, shifted
from covnum._problem import Plant, Problem, System
from covnum._problem.nonlinear_slopes import differentiate, probe
from covnum._solution.solution import Solution


class LinearModel(NamedTuple):
    """x[k+1] = jacobians[k] (x[k], u[k]) + drift[k], plus noise of covariance noise[k]."""

    jacobians: Array
    drift: Array
    noise: Array

    def towards(self, other: "LinearModel", fraction: float) -> "LinearModel":
        """Return the model that lies this fraction of the way to another."""
        fractions = fraction, fraction, min(fraction, 1)  # any further, a variance may be negative
        parts = zip(self, other, fractions, strict=True)
        return LinearModel(*(a + share * (b - a) for a, b, share in parts))


@dataclass(frozen=True)
class Rounds:
    """What stays the same from one linear problem to the next."""

    problem: Problem
    tol: float
    dither: bool
    progress: Callable[[str], None]
    anchor: Centre | Spring | None = None

    def solve(self, model: LinearModel, start: Solution | Array) -> Solution:
        """Solve the problem on a model, from the last solution or else near a path."""
        plant = self.problem.system
        A, B = np.split(model.jacobians, [plant.n_states], axis=-1)
        labels = {name: getattr(plant, name) for name in ("state_names", "input_names", "dt")}
        G = square_root(model.noise)
        system = System(A, B, G, steps=plant.steps, drift=model.drift, **labels)
        problem = replace(self.problem, system=system)
        if self.anchor is None:
            return self._optimum(problem, start)
        origin = self.anchor.origin
        moved = shifted(start, -origin) if isinstance(start, Solution) else start - origin
        try:
            return restored(problem, self._optimum(self.anchor.posed(problem), moved), origin)
        except ConvergenceError:
            # The anchor only saves rounds, and the problem may be better scaled without it.
            near = path_of(start) if isinstance(start, Solution) else start
            return replace(self._optimum(problem, near), _restart=None)

    def _optimum(self, problem: Problem, start: Solution | Array) -> Solution:
        n, warm_start, guess = problem.system.n_states, None, None
        if isinstance(start, Solution):
            warm_start = start
        else:
            guess = start[:, :n], start[:-1, n:]
        return nonconvex.optimum(problem, self.tol, warm_start, say_nothing, self.dither, guess)


def plant_of(problem: Problem) -> Plant:
    """Return the plant of a problem that has one."""
    assert isinstance(problem.system, Plant)
    return problem.system


def as_path(states: Array, inputs: Array) -> Array:
    """Join states (steps + 1, n) and inputs (steps, m) into a path."""
    return np.hstack([states, np.pad(inputs, ((0, 1), (0, 0)))])


def path_of(solution: Solution) -> Array:
    """Return a solution's mean path."""
    return as_path(solution.means, solution.feedforward)


def spreads_of(solution: Solution) -> Array:
    """Return each state's standard deviation at each step, raised to a trace where it has none."""
    spreads = np.sqrt(np.abs(diagonal(solution.covariances)))
    floor = 1e-3 * spreads.max(axis=0) + 1e-7 * np.ptp(solution.means, axis=0)
    floor += 1e-12 * np.abs(solution.means).max(axis=0)
    return spreads + np.where(floor > 0, floor, 1e-12)


def next_states(plant: Plant, path: Array) -> Array:
    """Return where the plant goes from each step of a path, with NaN outside its domain."""
    return probe(plant._advance_each, plant.n_states, np.arange(plant.steps), path[:-1])


def defects(plant: Plant, path: Array) -> Array:
    """Return how far each next state of the plant is from that of the path."""
    return next_states(plant, path) - path[1:, : plant.n_states]


def jacobians_along(plant: Plant, path: Array) -> Array:
    """Return [A B] at each step. At a corner it has a slope between those of the two sides."""
    return differentiate(plant._advance_each, path[:-1], next_states(plant, path)).jacobians


def central_differences(
    plant: Plant, steps: NDArray[np.intp], points: Array, sizes: Array
) -> Array:
    """Return a rough [A B] at each point (x, u), with NaN at the edge of the plant's domain."""
    shifts = np.diag(np.maximum(1e-3 * sizes, 1e-6))
    moved = points + np.stack([shifts, -shifts])[:, :, None]
    steps = np.tile(steps, 2 * len(sizes))
    values = probe(plant._advance_each, plant.n_states, steps, moved.reshape(len(steps), -1))
    ahead, behind = values.reshape(*moved.shape[:-1], -1)
    return np.moveaxis(ahead - behind, 0, -1) / (2 * shifts.diagonal())


def rough_jacobians(plant: Plant, path: Array, sizes: Array) -> Array:
    """Return [A B] at each step, at a tenth of the cost of `jacobians_along`."""
    jacobians = central_differences(plant, np.arange(plant.steps), path[:-1], sizes)
    return jacobians if np.isfinite(jacobians).all() else jacobians_along(plant, path)


def linearised(plant: Plant, path: Array) -> LinearModel:
    """Return the plant's tangent model along a path."""
    jacobians, n = jacobians_along(plant, path), plant.n_states
    noise = [square(plant.noise(k, row[:n], row[n:])) for k, row in enumerate(path[:-1])]
    drift = next_states(plant, path) - times(jacobians, path[:-1])
    return LinearModel(jacobians, drift, np.array(noise))


def relaxed(fraction: float, before: Array, after: Array, least: float, most: float = 1) -> float:
    """Return the fraction of its next step that a fixed-point iteration should take.

    Taking `fraction` of the last step changed the residual from `before` to `after`. Aitken's rule
    picks the fraction that would have left the least, so it damps an iteration that overshoots.
    """
    change = after - before
    if not change.any():
        return fraction
    best = -fraction * np.vdot(before, change) / np.vdot(change, change)
    return float(np.clip(best, least, most)) if best > 0 else fraction
