"""Coordinates about a policy in which the convex program's numbers are all of order one.

An interior-point solver resolves about eight digits of the largest number that it is given. In
the user's units, a small variance beside a large mean is lost among them.
"""

from typing import NamedTuple

import numpy as np

from covnum._chance.policy import Policy, Task
from covnum._frozen import Array
from covnum._linalg.dense import diagonal, identity, square, symmetric, times
from covnum._linalg.recursions import CovarianceSteps, scan, transitions

# A direction with less than this share of its terms' spread has none.
FLAT = 1e-7
# The weight that stands for a hard constraint on the directions that the target pins.
PIN = 1e16


class MeanUnits(NamedTuple):
    """A change of the means: δx = state y and δu = −K δx + push v, where `state` is diagonal.

    A unit v at every step costs about `cost` in all, and moves each limited quantity by about
    its `reach`. `limit` is each limit's unit of length: its reach and its need together.
    """

    cost: float
    state: Array
    push: Array
    reach: Array
    limit: Array


class SpreadUnits(NamedTuple):
    """The deviations from the means: x = state ξ and u = −K x + free η.

    `whiten` takes x to ξ. Where x has no spread under any policy, `state` has a zero column and
    `whiten` a zero row. `free` is `push` less the inputs that a singular target dictates.
    """

    state: Array
    whiten: Array
    push: Array
    free: Array


def mean_units(task: Task, policy: Policy) -> MeanUnits:
    """Return the units in which to change the policy's means."""
    model, F = task.model, policy.closed_loop
    steps, n, _ = F.shape
    weights = model.Q + policy.gains.mT @ model.R @ policy.gains
    final = model.D.T @ model.D / model.goal.softness if model.goal.softness else np.zeros((n, n))
    push = _unit_inputs(task, F, model.R, weights, final)
    response = scan(CovarianceSteps(F, square(model.B @ push)), np.zeros((n, n)))
    of_inputs = policy.gains @ response[:-1] @ policy.gains.mT + square(push)
    reach = np.sqrt(task.limits.variances(response, of_inputs))
    # The policy may cost nothing at all, but mending its worst limit will.
    repair = np.where(reach > 0, policy.standing.excess / reach, 0).max()
    cost = max(policy.cost, max(repair, 0) ** 2) or 1.0
    size = np.sqrt(cost / steps)
    state = np.sqrt(abs(diagonal(response)))[:, None] * identity(n)
    limit = policy.standing.need + size * reach
    limit = np.where(limit > 0, limit, abs(policy.standing.room))
    return MeanUnits(cost, size * state, size * push, size * reach, np.where(limit > 0, limit, 1))


def spread_units(task: Task, policy: Policy, cost: float, tangent: Array) -> SpreadUnits:
    """Return the units in which to change the gains, if each limit needs about `tangent`."""
    model, limits, F = task.model, task.limits, policy.closed_loop
    steps, n, _ = model.B.shape
    # A unit η must not swamp a limit, the cost, the state's spread or the target.
    rows = limits.normals * (limits.quantile / tangent)[:, None]
    limited = limits.totals(square(rows[..., None]), steps)
    spread = np.sqrt(diagonal(policy.rollout.covariances))
    spread[1:] = np.maximum(spread[1:], 1e-2 * times(abs(model.A), spread[:-1]))
    spreads = np.where(spread > 0, spread**-2, 0)[:, None] * identity(n)
    on_states = (spreads + limited[:, :n, :n]) / steps
    goal = model.goal
    final = square((goal.whiten[goal.pinned :] @ model.D).T)
    if goal.softness:
        final /= goal.softness * cost + np.trace(goal.cov)
    own = model.R / cost + limited[:-1, n:, n:]
    push = _unit_inputs(task, F, own, on_states[:-1] + model.Q / cost, on_states[-1] + final)
    free = push @ _unpinned_inputs(task, F, push) if goal.pinned else push
    # Until something random has entered, there is nothing to feed back.
    free = free * np.logical_or.accumulate(model.sources[:-1].any(axis=(1, 2)))[:, None, None]
    state, whiten = _spanning_factors(F, model.sources, model.B @ free / np.sqrt(steps))
    return SpreadUnits(state, whiten, push, free)


def step_maps(policy: Policy, state: Array, push: Array) -> tuple[Array, Array]:
    """Return the matrices that take each step's variables to its state and to its input."""
    x = np.pad(state, ((0, 0), (0, 0), (0, push.shape[-1])))
    return x, np.concatenate([-policy.gains @ state[:-1], push], axis=2)


def _unit_inputs(task: Task, F: Array, own: Array, weights: Array, final: Array) -> Array:
    """Return factors of the inputs that cost one, with what they do to the later states."""
    B = task.model.B
    ahead = scan(CovarianceSteps(F.mT[::-1], weights[::-1]), final)[-2::-1]
    H = symmetric(own + B.mT @ ahead @ B)
    size = np.sqrt(diagonal(H))[..., None]
    values, axes = np.linalg.eigh(H / size / size.mT)
    return axes / np.sqrt(np.maximum(values, FLAT**2))[:, None] / size


def _unpinned_inputs(task: Task, F: Array, push: Array) -> Array:
    """Return the projections on the inputs whose effect on the pinned rows can still be undone.

    Leaving the others out meets a singular target exactly, and keeps the program's interior.
    """
    model = task.model
    inputs = model.B @ push
    pinned = model.goal.whiten[: model.goal.pinned] @ model.D
    effects = transitions(F, pinned)[1:] @ inputs
    rows = np.sqrt(PIN) * pinned / (abs(effects).max() or 1)
    projections = np.empty_like(push)
    for k in reversed(range(len(F))):
        left, values, right = np.linalg.svd(rows @ inputs[k])
        dictated = np.count_nonzero(values > PIN**0.125)
        projections[k] = square(right[dictated:].T)
        rows = left[:, dictated:].T @ rows @ F[k]
    return projections


def _spanning_factors(F: Array, sources: Array, dither: Array) -> tuple[Array, Array]:
    """Return factors of the covariances with some input noise added, and their left inverses.

    The noise makes each factor span all that any other policy could reach.
    """
    steps, n, _ = F.shape
    state, whiten = np.zeros((2, steps + 1, n, n))
    factor = terms = sources[0]
    for k in range(steps + 1):
        size = np.linalg.norm(terms, axis=1, keepdims=True)
        size[size == 0] = 1
        axes, values, _ = np.linalg.svd(factor / size, full_matrices=False)
        rank = np.count_nonzero(values > FLAT)
        state[k, :, :rank] = size * axes[:, :rank] * values[:rank]
        whiten[k, :rank] = (axes[:, :rank] / values[:rank] / size).T
        if k < steps:
            factor = np.hstack([F[k] @ state[k], dither[k], sources[k + 1]])
            terms = np.hstack([abs(F[k]) @ abs(state[k]), dither[k], sources[k + 1]])
    return state, whiten
