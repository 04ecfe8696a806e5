"""The census's problems without limits. Each is feasible, or not, by construction."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

import covnum as cn
from tests import hard_problems
from tests.hard_problems import dynamics, hard_problem, rotation, spread
from tests.judge.proposals import lqr
from tests.limits.plain import moments, whole_cost
from tests.sdp import information
from tests.solver.plants import heat_rod, sampled, spring_chain


class Case(NamedTuple):
    """A problem, and what its construction shows.

    `rival` is the cost of a policy that is known to be feasible. `twin` is the same problem in a
    form that the reference can solve.
    """

    problem: cn.Problem
    feasible: bool = True
    rival: float | None = None
    twin: cn.Problem | None = None


def hard(kind, rng, seed):
    twin = hard_problem(kind, seed, turned=False)
    return Case(hard_problem(kind, seed), kind != "infeasible", twin=twin)


def regulated(rng, problem):
    """Return the moments under LQG, for a random terminal weight and a random pull on the mean."""
    p = len(problem.D)
    policy = lqr(problem, 10 ** rng.uniform(-1, 2) * spread(rng, p), rng.standard_normal(p))
    return moments(problem, policy.gains, policy.path.inputs, policy.path.states)


def arrival(problem, found):
    mean, cov = found.state[-1]
    return problem.D @ mean, problem.D @ (cov + cov.T) / 2 @ problem.D.T


def aimed(rng, seed, problem, found=None):
    """Return the case whose target some policy reaches. Three in five targets are exact."""
    found = found or regulated(rng, problem)
    mean, cov = arrival(problem, found)
    if seed % 5 < 3:
        target = cn.Gaussian(mean, cov)
    elif seed % 5 == 3:
        target = cn.AtMost(mean, rng.choice([1, 1.1]) * cov)
    else:
        target = cn.Wasserstein(mean, cov, 10 ** rng.uniform(0, 3))
    problem = replace(problem, target=target)
    return Case(problem, rival=whole_cost(problem, found))


def regulator(rng, A, B, G=None, steps=None, **options):
    """Return a problem with no target yet."""
    n = len(A)
    G = 10 ** rng.uniform(-3, -1) * np.eye(n) if G is None else G
    system = cn.System(A, B, G, steps=steps or int(rng.integers(n + 2, 40)))
    start = cn.Gaussian(rng.standard_normal(n), 10 ** rng.uniform(-2, 0) * spread(rng, n))
    return cn.Problem(system, start, None, Q=rng.choice([0, 1]) * np.eye(n), **options)


def random_plant(rng, n):
    return dynamics(rng, n, rng.uniform(0.8, 1.1)), rng.standard_normal((n, rng.integers(1, n + 1)))


def random_sensor(rng, n):
    q = int(rng.integers(1, n + 1))
    return cn.Sensor(rng.standard_normal((q, n)), 10 ** rng.uniform(-6, 0) * np.eye(q))


def sensor(rng, seed):
    """Few readings, from nearly exact to very noisy. One time in three, an axis is never seen."""
    n = int(rng.integers(2, 6))
    (A, B), readings = random_plant(rng, n), random_sensor(rng, n)
    if seed % 3 == 0:
        A[:-1, -1], A[-1, -1] = 0, rng.uniform(0.5, 1)
        readings = cn.Sensor(readings.C * (np.arange(n) < n - 1), readings.V)
    return aimed(rng, seed, regulator(rng, A, B, sensor=readings))


def stiff(rng, seed):
    """A sampled plant whose fastest modes die out within a step."""
    n = int(rng.integers(2, 7))
    rates = np.diag(-(10 ** np.sort(rng.uniform(-1, 4, n))))
    if seed % 2:  # A chain of lags, with the input at the fast end.
        A, B = rates - rates @ np.eye(n, k=1), -rates[:, -1:]
    else:
        modes = rotation(rng, n) * rng.uniform(0.5, 2, n) @ rotation(rng, n)
        A, B = modes @ rates @ np.linalg.inv(modes), rng.standard_normal((n, rng.integers(1, 3)))
    return aimed(rng, seed, regulator(rng, *sampled(A, B, 0.1)))


def tiny_entries(rng, seed):
    """A heat rod, a spring chain, or a random plant with entries down to 1e-30."""
    if seed % 3 < 2:
        plant = (heat_rod, spring_chain)[seed % 3]
        A, B = plant(2 * int(rng.integers(2, 5)), 10 ** rng.uniform(-2.5, -0.5))
    else:
        n = int(rng.integers(2, 6))
        A, B = random_plant(rng, n)
        weak = int(rng.integers(1, n))
        A[weak:, :weak] *= 10 ** rng.uniform(-30, -8)
        B[weak:] *= 10 ** rng.uniform(-30, -8)
        A /= max(1, abs(np.linalg.eigvals(A)).max())
    return aimed(rng, seed, regulator(rng, A, B))


def on_the_floor(rng, seed):
    """In some direction the target has just the variance that the last step's noise leaves."""
    n = int(rng.integers(2, 5))
    A, B = random_plant(rng, n)
    if seed % 3 == 0:  # The last state is white noise.
        A[-1] = B[-1] = 0
    elif seed % 3 == 1:  # The last state is the first one again, with noise of its own.
        A[-1], B[-1] = A[0], B[0]
    A /= max(1, abs(np.linalg.eigvals(A)).max())
    if seed % 3 < 2:
        return aimed(rng, seed, regulator(rng, A, B))
    # The last input removes all earlier spread from the first state.
    problem = regulator(rng, A, B)
    policy = lqr(problem, spread(rng, n), rng.standard_normal(n))
    policy.gains[-1] += np.outer(B[0], A[0] - B[0] @ policy.gains[-1]) / (B[0] @ B[0])
    found = moments(problem, policy.gains, policy.path.inputs, policy.path.states)
    return aimed(rng, seed, problem, found)


def wide_target(rng, seed):
    """A known start, and a target so wide that the optimum often adds noise."""
    n = int(rng.integers(1, 5))
    problem = regulator(rng, *random_plant(rng, n), steps=int(rng.integers(n + 1, 16)))
    problem = replace(problem, initial=cn.Gaussian(problem.initial.mean, np.zeros((n, n))))
    mean, cov = arrival(problem, regulated(rng, problem))
    wide = mean, cov + spread(rng, n)
    target = cn.Wasserstein(*wide, 10 ** rng.uniform(0, 3)) if seed % 5 > 2 else cn.Gaussian(*wide)
    return Case(replace(problem, target=target))


def out_of_reach(rng, seed):
    """A target that is wrong where no input acts, or that needs more than the sensor reveals."""
    n = int(rng.integers(2, 6))
    (A, B), error, v = random_plant(rng, n), 10 ** rng.uniform(-4, -0.3), np.eye(n)[-1]
    if fault := seed % 4:
        turn = rotation(rng, n) if seed % 8 > 4 else np.eye(n)
        A[-1], B[-1] = rng.uniform(0.5, 1) * v, 0
        A /= max(1, abs(np.linalg.eigvals(A)).max())
        problem, v = regulator(rng, turn @ A @ turn.T, turn @ B), turn @ v
    else:
        problem, v = regulator(rng, A, B, sensor=random_sensor(rng, n)), rng.standard_normal(n)
    mean, cov = arrival(problem, regulated(rng, problem))
    variance = v @ cov @ v
    if fault == 3:
        target = cn.AtMost(mean + error * np.sqrt(variance) * v, 2 * cov)
    else:
        possible = variance if fault else v @ information(problem)[1][-1] @ v
        wanted = possible * (1 + error if fault == 2 else 1 - error)
        target = cn.Gaussian(mean, cov + (wanted - variance) * np.outer(*[cov @ v / variance] * 2))
    return Case(replace(problem, target=target), feasible=False)


KINDS = {kind: partial(hard, kind) for kind in hard_problems.KINDS if kind != "infeasible"} | {
    "sensor": sensor,
    "stiff": stiff,
    "tiny entries": tiny_entries,
    "on the floor": on_the_floor,
    "wide target": wide_target,
    "below the floor": partial(hard, "infeasible"),
    "out of reach": out_of_reach,
}
