"""Time covnum beside its peers, in one run.

    python -m tests.benchmarks.speed [PART ...] [--out docs/data/speed.json]

Each time runs from plain arrays to the answer. The methods that are compared take turns, and
the median counts. Run it on an idle machine; it takes ten to fifteen minutes.
"""

import argparse
import json
import os
import platform
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import metadata
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import numpy as np

import covnum as cn
from covnum._frozen import compact
from tests.benchmarks.peers import covariance_miss, find_root, policy_miss, yardstick
from tests.hard_problems import benchmark_problem

# Each problem, and how often the semidefinite program is run on it.
PROBLEMS = {
    "first example": (cn.examples.lti, 5),
    "n = 4, 100 steps": (partial(benchmark_problem, 4, 100), 5),
    "n = 8, 100 steps": (partial(benchmark_problem, 8, 100), 3),
    "n = 16, 32 steps": (partial(benchmark_problem, 16, 32), 1),
    "cart-pole": (cn.examples.cartpole, 1),
    "n = 100, 100 steps": (partial(benchmark_problem, 100, 100), 0),
    "n = 6, 10,000 steps": (partial(benchmark_problem, 6, 10_000), 0),
    "n = 6, 100,000 steps": (partial(benchmark_problem, 6, 100_000), 0),
}


def race(runners, rounds=5, seconds=0.3):
    """Return each runner's median time and its result. Quick ones repeat within a round."""
    times, results = {name: [] for name in runners}, {}
    for _ in range(rounds):
        for name, run in runners.items():
            end = time.perf_counter() + seconds
            while (start := time.perf_counter()) < end:
                results[name] = run()
                times[name].append(time.perf_counter() - start)
    return {name: median(values) for name, values in times.items()}, results


def from_arrays(problem, solve=cn.solve, target=cn.Gaussian, scale=1.0):
    """Return a function that builds the problem from plain arrays, and solves it."""
    system, start, end = problem.system, problem.initial, problem.target
    A, B, G = (np.array(compact(X)) for X in (system.A, system.B, system.G))
    drift = np.array(system.drift) if system.drift.any() else None

    def run():
        built = cn.System(A, B, G, steps=system.steps, drift=drift)
        goal = target(end.mean, scale * end.cov)
        return solve(cn.Problem(built, cn.Gaussian(start.mean, start.cov), goal))

    return run


def against_program(problem, rounds):
    """Return the times of covnum and of the semidefinite program, taking turns."""
    # CVXPY stays out of the processes in which memory is measured.
    from tests.sdp import solve_sdp

    solve, results = from_arrays(problem, solve_sdp), []
    runners = {"covnum": from_arrays(problem), "program": lambda: results.append(solve())}
    times, _ = race(runners, rounds)
    return times | {
        "clarabel": median(result.solver_seconds for result in results),
        "program miss": policy_miss(problem, results[0]),
        "program status": results[0].status,
    }


def root_finder(problem, multiplier, starts=20):
    """Return the root finder's time and miss from Λ = I, and its outcomes from random starts."""

    def outcome(found):
        miss = covariance_miss(problem, yardstick(problem, found))
        kind = "right" if cn.paper.is_minimum(problem, found) else "wrong"
        return miss, kind if miss < 1e-4 else "none"

    p, rng = len(multiplier), np.random.default_rng(0)
    times, results = race({0: partial(find_root, problem, np.eye(p))}, 1)
    # The random starts are told the size of the true multiplier.
    guesses = rng.standard_normal((starts, p, p)) * np.sqrt(np.mean(multiplier**2) / 2)
    kinds = [outcome(find_root(problem, guess + guess.T))[1] for guess in guesses]
    miss, kind = outcome(results[0])
    counts = {kind: kinds.count(kind) for kind in ("right", "wrong", "none")}
    return {"root": times[0], "root miss": miss, "root outcome": kind, "root starts": counts}


def compare():
    """Yield each problem's times with every peer, and with the other kinds of target."""
    for name, (make, rounds) in PROBLEMS.items():
        problem = make()
        multiplier = cn.solve(problem).multiplier
        runners = {
            "covnum": from_arrays(problem),
            "yardstick": partial(yardstick, problem, multiplier),
            "at most": from_arrays(problem, target=cn.AtMost),
            "a tenth": from_arrays(problem, scale=0.1),
            "at most a tenth": from_arrays(problem, target=cn.AtMost, scale=0.1),
            "wasserstein": from_arrays(problem, target=partial(cn.Wasserstein, weight=10)),
        }
        row, results = race(runners)
        row["covnum miss"] = policy_miss(problem, results["covnum"])
        row["yardstick miss"] = covariance_miss(problem, results["yardstick"])
        if rounds:
            row["sdp"] = against_program(problem, rounds)
            row |= root_finder(problem, multiplier)
        yield name, row


def scaling():
    """Yield times against n at 100 steps, and against the steps at n = 6."""
    sizes = {
        "states": [(n, 100) for n in (2, 4, 8, 12, 16, 32, 64, 100)],
        "steps": [(6, steps) for steps in (10, 100, 1000, 10_000, 100_000)],
    }
    for name, pairs in sizes.items():
        problems = {pair: benchmark_problem(*pair) for pair in pairs}
        times, _ = race({pair: from_arrays(problem) for pair, problem in problems.items()})
        rows = [{"n": n, "steps": steps, "covnum": times[n, steps]} for n, steps in pairs]
        for row, problem in zip(rows, problems.values(), strict=True):
            if row["n"] <= 12 and row["steps"] <= 1000:
                row["program"] = against_program(problem, 1)["program"]
        yield name, rows


def replanning():
    """Yield the time to replan at every fifth of 100 steps, with and without a warm start."""
    for name, target in {"equal": cn.Gaussian, "at most": cn.AtMost}.items():
        whole = benchmark_problem(8, 100, target=target)
        plan, system, problems = cn.solve(whole), whole.system, []
        for k in range(5, 95, 5):
            # The state has turned out a little wider than planned, and off centre.
            start = cn.Gaussian(plan.means[k] + 0.1, 1.1 * plan.covariances[k])
            rest = cn.System(system.A[k:], system.B[k:], system.G[k:])
            problems.append(cn.Problem(rest, start, whole.target))

        def replan(warm, previous=plan, problems=problems):
            for problem in problems:
                previous = cn.solve(problem, warm_start=previous if warm else None)

        times, _ = race({"cold": partial(replan, False), "warm": partial(replan, True)})
        yield name, {start: seconds / len(problems) for start, seconds in times.items()}


def peak_mebibytes(name):
    cn.solve(PROBLEMS[name][0]())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def memory():
    """Yield the peak resident memory of a new process that solves one large problem."""
    for name in ("n = 100, 100 steps", "n = 6, 100,000 steps"):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            yield name, pool.submit(peak_mebibytes, name).result()


def machine():
    """Yield the hardware and the versions."""
    about = Path("/proc/cpuinfo")
    lines = about.read_text().splitlines() if about.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    yield "processor", next(names, platform.processor())
    yield "cores", os.cpu_count()
    yield "BLAS threads", os.environ.get("OPENBLAS_NUM_THREADS", "default")
    yield "Python", platform.python_version()
    for package in ("NumPy", "SciPy", "CVXPY", "Clarabel"):
        yield package, metadata.version(package)


def main():
    # Memory comes early, because a new process inherits its parent's peak.
    parts = {part.__name__: part for part in (machine, memory, compare, scaling, replanning)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--out", type=Path, help="write the figures to this JSON file")
    arguments = parser.parse_args()
    figures = {}
    for part in arguments.parts:
        for name, row in parts[part]():
            rounded = json.loads(
                json.dumps(row), parse_float=lambda text: float(f"{float(text):.4g}")
            )
            figures.setdefault(part, {})[name] = rounded
            print(f"{part}, {name}: {rounded}", flush=True)
    if arguments.out:
        arguments.out.write_text(json.dumps(figures, indent=1) + "\n")


if __name__ == "__main__":
    main()
