"""The paper's problem, with no limits on the way."""

from functools import partial

import numpy as np

import covnum as cn
from covnum._frozen import compact
from tests.benchmarks.peers import covariance_miss, find_root, lqr_pass, policy_miss
from tests.benchmarks.timing import isolated, timed
from tests.hard_problems import benchmark_problem

SIZES = [
    *((n, 100) for n in (2, 4, 6, 8, 12, 32, 100)),
    *((6, steps) for steps in (10, 1000, 10_000, 100_000)),
]
PROBLEMS = {
    "first example": cn.examples.lti,
    "cart-pole": cn.examples.cartpole,
    **{f"{n} states, {steps:,} steps": partial(benchmark_problem, n, steps) for n, steps in SIZES},
}
QUICK = ("first example", "2 states, 100 steps", "6 states, 10 steps")
VARIANTS = {
    "at most": {"target": cn.AtMost},
    "wasserstein": {"target": partial(cn.Wasserstein, weight=10)},
    "a tenth": {"scale": 0.1},
}


def unconstrained(quick):
    """Yield each problem's figures, with those of the peers that can solve it."""
    for name in QUICK if quick else PROBLEMS:
        row = isolated(_covnum, name)
        if row.get("states", np.inf) <= 12 and row["steps"] <= 1001:
            row["program"] = isolated(_program, name)
            if row["states"] <= 8 and row["steps"] >= 100:
                row["root finder"] = isolated(_root_finder, name)
        yield name, row


def _from_arrays(problem, solve=cn.solve, target=cn.Gaussian, scale=1.0):
    """Return a function that builds the problem from plain arrays, and solves it."""
    system, start, end = problem.system, problem.initial, problem.target
    A, B, G = (np.array(compact(X)) for X in (system.A, system.B, system.G))
    drift = np.array(system.drift) if system.drift.any() else None

    def run():
        built = cn.System(A, B, G, steps=system.steps, drift=drift)
        goal = target(end.mean, scale * end.cov)
        return solve(cn.Problem(built, cn.Gaussian(start.mean, start.cov), goal))

    return run


def _covnum(name):
    problem = PROBLEMS[name]()
    seconds, solution = timed(_from_arrays(problem))
    row = {"states": problem.system.n_states, "steps": problem.system.steps, "seconds": seconds}
    row["miss"] = policy_miss(problem, solution)
    row["LQR pass"] = timed(partial(lqr_pass, problem, solution.multiplier), 0.3)[0]
    del solution  # or the peak memory would be that of two solves
    return row | {
        variant: timed(_from_arrays(problem, **changes), 0.3)[0]
        for variant, changes in VARIANTS.items()
    }


def _program(name):
    # CVXPY stays out of the processes in which covnum's memory is measured.
    from tests.sdp import solve_sdp

    problem = PROBLEMS[name]()
    seconds, result = timed(_from_arrays(problem, solve_sdp))
    return {
        "seconds": seconds,
        "solver seconds": result.solver_seconds,
        "miss": policy_miss(problem, result),
        "status": result.status,
    }


def _root_finder(name, starts=20):
    """Return the time and miss from Λ = I, and what is found from random starts."""
    problem = PROBLEMS[name]()
    multiplier, rng = cn.solve(problem).multiplier, np.random.default_rng(0)

    def miss(found):
        return covariance_miss(problem, lqr_pass(problem, found))

    seconds, first = timed(partial(find_root, problem, np.eye(len(multiplier))), 0.3)
    # The random starts are told the size of the true multiplier.
    guesses = rng.standard_normal((starts, *multiplier.shape)) * np.sqrt(np.mean(multiplier**2) / 2)
    ends = (find_root(problem, guess + guess.T) for guess in guesses)
    roots = [cn.paper.is_minimum(problem, end) for end in ends if miss(end) < 1e-4]
    right = int(sum(roots))
    counts = {"optimum": right, "wrong root": len(roots) - right, "no root": starts - len(roots)}
    return {"seconds": seconds, "miss": miss(first), "starts": counts}
