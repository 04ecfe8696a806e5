"""Problems with limits that bind."""

from dataclasses import replace
from functools import partial

import numpy as np

import covnum as cn
from tests.benchmarks import vehicles
from tests.benchmarks.release import released
from tests.benchmarks.timing import isolated, timed
from tests.limits.plain import risk_ratios

RACED = {
    "funnel": vehicles.funnel,
    "weak rover": vehicles.weak_rover,
    "long dash": partial(vehicles.dash, 300),
    "spacecraft": vehicles.spacecraft,
    "four masses": partial(vehicles.chain, 8),
}
STEPS, STATES = (10, 100, 1000, 10_000), (4, 12, 20, 30)
# Seconds after which each convex program is stopped. The exact one only copes with short horizons.
REPEATED_LIMIT, EXACT_LIMIT = 60, 12


def limited(quick):
    """Yield each problem's figures, with those of the first release and of two convex programs."""
    for name, make in list(RACED.items())[: 1 if quick else None]:
        row = isolated(_covnum, make)
        peers = {
            "first release": released(make()),
            "repeated program": isolated(_repeated_program, make, limit=REPEATED_LIMIT),
            "exact program": isolated(_exact_program, make, limit=EXACT_LIMIT),
        }
        for figures in peers.values():
            if "cost" in figures and "cost" in row:
                figures["extra cost"] = figures.pop("cost") / row["cost"] - 1
        yield name, row | peers


def growth(quick):
    """Yield the figures of ever longer and ever larger problems."""
    for steps in STEPS[: 2 if quick else None]:
        yield f"dash, {steps:,} steps", isolated(_covnum, partial(vehicles.dash, steps))
    for states in STATES[: 1 if quick else None]:
        yield f"masses, {states} states", isolated(_covnum, partial(vehicles.chain, states))


def replanning(quick):
    """Yield the mean time and iterations of a new plan, with and without a warm start."""
    whole = vehicles.dash(15 if quick else 60)
    for name, problem in {"with limits": whole, "without": replace(whole, chance=())}.items():
        plans = _shrinking(problem)
        row = {}
        for start, previous in {"cold": [None] * len(plans), "warm": plans}.items():
            pairs = list(zip((plan.problem for plan in plans[1:]), previous, strict=False))
            times = [timed(partial(cn.solve, p, warm_start=w), 0.05)[0] for p, w in pairs]
            counts = [_iterations(p, warm_start=w) for p, w in pairs]
            row[start] = {"seconds": np.mean(times), "iterations": np.mean(counts)}
        yield name, row | {"plans": len(plans) - 1, "steps": problem.system.steps}


def _shrinking(problem):
    """Return a plan for each of the first two thirds of the steps, as the target creeps closer."""
    system, target, plans = problem.system, problem.target, [cn.solve(problem)]
    thrust = [cn.InputChance(limit.a, limit.b, limit.risk) for limit in problem.chance]
    for k in range(1, 2 * system.steps // 3):
        rest = cn.System(system.A[k:], system.B[k:], system.G[k:])
        now = cn.Gaussian(plans[-1].means[1], plans[-1].covariances[1])
        moved = cn.AtMost(target.mean + k * np.array([-0.002, 0.002, 0, 0]), target.cov)
        plans.append(cn.solve(cn.Problem(rest, now, moved, R=problem.R[k:], chance=thrust)))
    return plans


def _iterations(problem, **options):
    lines = []
    cn.solve(problem, progress=lines.append, **options)
    return len(lines)


def _covnum(make):
    problem, lines = make(), []

    def run():
        lines.clear()
        solution = cn.solve(problem, progress=lines.append)
        return solution.cost, solution.certificate.gap

    cn.solve(vehicles.dash(10))  # the first call loads modules
    seconds, (cost, gap) = timed(run)
    steps, n, _ = problem.system.B.shape
    size = {"states": n, "steps": steps}
    return size | {"seconds": seconds, "iterations": len(lines), "cost": cost, "gap": gap}


# CVXPY is imported here, to keep it out of the processes in which covnum's memory is measured.
def _repeated_program(make):
    from tests.sdp import solve_repeatedly

    problem = make()
    seconds, result = timed(partial(solve_repeatedly, problem))
    return _figures(seconds, result) | {"risk ratio": risk_ratios(problem, result).max()}


def _exact_program(make):
    from tests.limits.peer import least_cost

    return _figures(*timed(partial(least_cost, make())))


def _figures(seconds, result):
    times = {"seconds": seconds, "solver seconds": result.solver_seconds}
    return times | {"cost": result.cost, "status": result.status}
