"""Turn a guess into a cheap path that obeys the dynamics, leaving the noise aside.

The linear problem about a rough guess can be far from the truth, or have no solution at all. Here
the dynamics, the target's mean and the limits are only penalties, so there is always a step to
take. This is the augmented Lagrangian method: minimise the cost plus the penalties by
Levenberg–Marquardt steps, move the multipliers, raise the weight, and repeat.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solveh_banded

from covnum._frozen import Array
from covnum._linalg.dense import diagonal, inner, times
from covnum._methods.plants.guesses import sizes_of
from covnum._methods.plants.linear import defects, jacobians_along, plant_of, rough_jacobians
from covnum._problem import Plant, Problem, Wasserstein
from covnum._solution.breaches import forbidden

MOST_STAGES, MOST_STALLS, MOST_STEPS = 16, 6, 20
# A violation that is small enough for the linear problems to finish, in units of `sizes_of`.
FEASIBLE = 1e-4


class MeanPath(NamedTuple):
    """A path, its cost, and the largest violation of any condition in units of `sizes_of`."""

    path: Array
    cost: float
    violation: float
    held: str  # the limit that it breaks most and the step, in words, or "" if it breaks none


class _Condition(NamedTuple):
    """At the steps `at`, `values` must be zero or, if `one_sided`, no more than zero."""

    at: NDArray[np.intp]
    values: Array  # (len(at), rows)
    slopes: Array  # (len(at), rows, n + m), or without the first axis
    one_sided: bool
    bends: Array | None = None  # the second derivatives of a convex limit's one row


class _Penalty(NamedTuple):
    """The term weights × (value + multipliers / weights)² of one condition."""

    weights: Array
    multipliers: Array

    def forces(self, condition: _Condition) -> Array:
        """Return half the term's slope in the condition's values."""
        forces = self.weights * condition.values + self.multipliers
        return np.maximum(forces, 0) if condition.one_sided else forces


class _Program:
    """The cost Σ (zᵀ W z − 2 pullᵀ z) + constant of a path with rows z, and its conditions."""

    def __init__(self, problem: Problem, reserve: float) -> None:
        self.problem, self.plant, self.reserve = problem, plant_of(problem), reserve
        n, R, target = self.plant.n_states, problem.R, problem.target
        if problem.fuel is not None:
            # Energy stands in for fuel, whose norm has a corner. Only its shape matters here.
            R = R + problem.fuel.weight * np.eye(self.plant.n_inputs)
        W = np.block([[problem.Q, problem.cross], [problem.cross.mT, R]])
        self.W = np.concatenate([W, np.eye(W.shape[-1])[None]])
        self.W[-1, :n, :n] = problem.QF
        self.pull, self.constant = np.zeros(self.W.shape[:2]), 0.0
        self.limits = [(limit, np.array(limit.at), forbidden(limit)) for limit in problem.chance]
        self.stops = [(w.at, w.D, w.mean) for w in problem.waypoints if w.mean is not None]
        if isinstance(target, Wasserstein):
            self.W[-1, :n, :n] += target.weight * problem.D.T @ problem.D
            self.pull[-1, :n] = target.weight * target.mean @ problem.D
            self.constant = target.weight * inner(target.mean, target.mean)
        elif target is not None:
            self.stops.append(((self.plant.steps,), problem.D, target.mean))

    def cost(self, path: Array) -> float:
        return inner(path, times(self.W, path) - 2 * self.pull) + self.constant

    def conditions(self, path: Array) -> list[_Condition]:
        """Return the dynamics first, with the slope in the next state only, and then the rest."""
        n, whole = self.plant.n_states, np.eye(path.shape[1])
        found = [_Condition(np.arange(1, len(path)), defects(self.plant, path), -whole[:n], False)]
        for steps, D, mean in self.stops:
            at = np.array(steps)
            found.append(_Condition(at, path[at, :n] @ D.T - mean, D @ whole[:n], False))
        for limit, at, (sign, M, centre, a, b) in self.limits:
            pick = whole[:n] if limit.on == "state" else whole[n:]
            if limit.on == "input":
                b = np.where(b > 0, (1 - self.reserve) * b, b)
            y = path[at] @ pick.T
            offset = y @ M.T - centre
            distance = np.linalg.norm(offset, axis=1, keepdims=True)
            values = sign * distance + (np.sum(a * y, axis=1) - b)[:, None]
            # At the very centre, any direction will do.
            offset, distance = (np.where(distance > 0, part, 1) for part in (offset, distance))
            normal, bends = offset / distance, None
            if limit.kind in ("ball", "cone"):
                across = (M - normal[..., None] * (normal @ M)[:, None]) @ pick
                bends = across.mT @ across / distance[..., None]
            slopes = (sign * normal @ M + a) @ pick
            found.append(_Condition(at, values, slopes[:, None], True, bends))
        return found

    def merit(self, path: Array, penalties: list[_Penalty]) -> float:
        """Return the cost with the penalties. It is NaN where the plant is not defined."""
        terms = zip(self.conditions(path), penalties, strict=True)
        return self.cost(path) + sum(np.sum(p.forces(c) ** 2 / p.weights) for c, p in terms)

    def quadratic(
        self, path: Array, jacobians: Array, penalties: list[_Penalty]
    ) -> tuple[Array, Array, Array]:
        """Return half the merit's gradient, and its Hessian's blocks on and below the diagonal."""
        gradient, blocks = times(self.W, path) - self.pull, self.W.copy()
        conditions = self.conditions(path)
        for condition, penalty in zip(conditions, penalties, strict=True):
            at, _, slopes, one_sided, bends = condition
            forces = penalty.forces(condition)
            weights = penalty.weights * (forces > 0) if one_sided else penalty.weights
            gradient[at] += times(slopes.mT, forces)
            blocks[at] += slopes.mT @ (weights[..., None] * slopes)
            if bends is not None:
                blocks[at] += forces[..., None] * bends
        # Only the dynamics join one step to the next.
        weighted = penalties[0].weights[..., None] * jacobians
        gradient[:-1] += times(jacobians.mT, penalties[0].forces(conditions[0]))
        blocks[:-1] += jacobians.mT @ weighted
        return gradient, blocks, conditions[0].slopes.T @ weighted


def refined(problem: Problem, path: Array, trust: float, reserve: float) -> MeanPath:
    """Return the path that a local search reaches from a guess.

    The larger `trust` is, the sooner the dynamics are enforced and the less the path can stray from
    the guess. `reserve` is the share of each limit on the input that is left for feedback, if
    the path can spare it.
    """
    program = _Program(problem, reserve)
    weight = trust * _unit_cost(program, path)
    conditions = program.conditions(path)
    multipliers = [np.zeros_like(condition.values) for condition in conditions]
    violation, stalls = np.inf, 0
    for stage in range(MOST_STAGES):
        sizes = sizes_of(problem, path)
        units = [np.linalg.norm(c.slopes * sizes, axis=-1) for c in conditions]
        units = [np.where(unit > 0, unit, 1) for unit in units]
        penalties = [
            _Penalty(weight * (_leverage(condition, program.plant) / unit) ** 2, y)
            for condition, unit, y in zip(conditions, units, multipliers, strict=True)
        ]
        path = _minimised(program, path, penalties, careful=stage == 0)
        conditions = program.conditions(path)
        if stage:  # the first stage's sizes come from the guess, and so its forces can be wild
            multipliers = [p.forces(c) for c, p in zip(conditions, penalties, strict=True)]
        excesses = (np.maximum(c.values, 0) if c.one_sided else abs(c.values) for c in conditions)
        last = violation
        violation = max(np.max(e / unit) for e, unit in zip(excesses, units, strict=True))
        stalls = stalls + 1 if violation > 0.7 * last else 0
        if violation <= FEASIBLE or stalls == MOST_STALLS:
            break
        if stalls >= 2:
            program.reserve /= 4  # the path may need more of the input
        weight *= 5
    return MeanPath(path, program.cost(path), violation, _most_broken(problem, conditions, units))


def _most_broken(problem: Problem, conditions: list[_Condition], units: list[Array]) -> str:
    limits = [(c.values / u).ravel() for c, u in zip(conditions, units, strict=True) if c.one_sided]
    index = max(range(len(limits)), key=lambda i: limits[i].max(), default=None)
    if index is None or not limits[index].max() > FEASIBLE:
        return ""
    return f"chance[{index}] at step {problem.chance[index].at[limits[index].argmax()]}"


def _leverage(condition: _Condition, plant: Plant) -> float:
    """Return how much a violation counts, beside one of the dynamics of the same relative size.

    One step's input makes only one step's share of the path. A limit on it that counted in full
    would be far stiffer than the dynamics, and every step of the search would jam against it.
    """
    return 1.0 if condition.slopes[..., : plant.n_states].any() else 1 / plant.steps


def _unit_cost(program: _Program, path: Array) -> float:
    """Return a weight at which breaking the dynamics costs about as much as obeying them."""
    n, sizes = program.plant.n_states, sizes_of(program.problem, path)
    B = jacobians_along(program.plant, path)[..., n:] / sizes[:n, None]
    reaches = np.max(B**2 / diagonal(program.W)[:-1, None, n:], axis=(0, 2))
    # The median, because a state that hardly changes has a tiny size and seems easy to move.
    reaches = np.sort(reaches[reaches > 1e-12 * reaches.max()])
    of_states = np.max(np.sum(diagonal(program.W)[:, :n] * sizes[:n] ** 2, axis=0))
    return float((1 / reaches[len(reaches) // 2] if reaches.size else 1) + of_states)


def _minimised(program: _Program, path: Array, penalties: list[_Penalty], careful: bool) -> Array:
    """Return the path after some Levenberg–Marquardt steps on the merit."""
    merit, damping = program.merit(path, penalties), 1e-9
    for count in range(MOST_STEPS):
        # A guess may have no input at all, and so no size for a rough difference to go by.
        if careful and count == 0:
            jacobians = jacobians_along(program.plant, path)
        else:
            jacobians = rough_jacobians(program.plant, path, sizes_of(program.problem, path))
        gradient, blocks, below = program.quadratic(path, jacobians, penalties)
        while damping < 1e3:
            step = _newton_step(gradient, blocks, below, damping, program.plant.n_states)
            trials = (path + fraction * step for fraction in (1, 0.5, 0.2))
            better = ((t, value) for t in trials if (value := program.merit(t, penalties)) < merit)
            if found := next(better, None):
                break
            damping *= 30
        else:
            break
        (path, merit), gain, damping = found, merit - found[1], max(damping / 10, 1e-12)
        if gain <= 1e-4 * abs(merit):
            break
    return path


def _newton_step(gradient: Array, blocks: Array, below: Array, damping: float, n: int) -> Array:
    """Solve the block-tridiagonal system for every entry of the path but the first state."""
    count, size = gradient.shape
    columns = np.zeros((count, 3 * size, size))
    columns[:, :size], columns[:-1, size : 2 * size] = blocks, below
    entries = np.arange(size)
    bands = columns[:, np.arange(2 * size)[:, None] + entries, entries]
    bands = np.moveaxis(bands, 1, 0).reshape(2 * size, -1)
    bands[0] *= 1 + damping
    step = solveh_banded(bands[:, n:], -gradient.ravel()[n:], lower=True, check_finite=False)
    return np.concatenate([np.zeros(n), step]).reshape(count, size)
