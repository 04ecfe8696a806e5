"""Count the hard problems that are solved, refused and answered wrongly.

    python -m tests.benchmarks.census [--each 220] [--out docs/data/census.json]

Every returned policy is rolled out in high precision, and every tenth is compared with the
reference optimum. Every refusal goes to the reference too: if its policy, rounded to float64,
meets the target, then float64 can represent the answer and the refusal is our failure.
"""

import argparse
import json
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import covnum as cn
import covproofs
from tests.hard_problems import KINDS, hard_problem

TOL = 1e-6
# The problems are computed in float64, so a singular covariance is singular to about this.
PRECISION = {"digits": 17, "rounding": 1e-13}
FINE = ("solved", "infeasible", "adds noise", "beyond float64")
OUTCOMES = (*FINE, "not solved", "wrong")


def optimum(problem):
    """Return the reference solution, or the error with which it declines."""
    try:
        return covproofs.reference(problem, **PRECISION)
    except (cn.InfeasibleError, cn.ConvergenceError) as error:
        return error


def holds(problem, policy, cost):
    """Return whether a policy in float64 meets the target, at the cost claimed."""
    parts = (np.array(part, float) for part in (policy.gains, policy.feedforward, policy.means))
    truth = covproofs.evaluate(problem, *parts, **PRECISION)
    return truth.miss <= TOL and abs(float(truth.cost) - float(cost)) <= TOL * float(cost)


def excuse(problem, refusal):
    """Return what the reference makes of a refusal. One that it cannot excuse is our failure."""
    best = optimum(problem)
    if not isinstance(best, Exception):
        return "not solved" if holds(problem, best, best.cost) else "beyond float64"
    # From a known start, the noise that the optimum adds cannot be borrowed from the state.
    known_start = not problem.initial.cov.any()
    agreed = "on the edge" in str(best) and "on the edge" in str(refusal)
    return "adds noise" if known_start and agreed else "not solved"


def judge(kind, seed):
    """Return one problem's outcome, and whether its cost was compared with the reference."""
    problem, unturned = hard_problem(kind, seed), hard_problem(kind, seed, turned=False)
    try:
        solution = cn.solve(problem, tol=TOL)
    except cn.InfeasibleError:
        return "infeasible" if kind == "infeasible" else "wrong", False
    except cn.ConvergenceError as refusal:
        return excuse(unturned, refusal), False
    if kind == "infeasible" or not holds(problem, solution, solution.cost):
        return "wrong", False
    # A run of five seeds takes in every kind of target.
    if seed % 50 >= 5 or isinstance(best := optimum(unturned), Exception):
        return "solved", False
    return "solved" if abs(solution.cost / float(best.cost) - 1) <= TOL else "wrong", True


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", default=list(KINDS), help="default: all")
    parser.add_argument("--each", type=int, default=220, help="problems of each kind")
    parser.add_argument("--out", type=Path, help="write the counts to this JSON file")
    arguments = parser.parse_args()
    counts = {}
    with ProcessPoolExecutor() as pool:
        for kind in arguments.kinds:
            results = list(pool.map(judge, [kind] * arguments.each, range(arguments.each)))
            tally = Counter(outcome for outcome, _ in results)
            counts[kind] = {outcome: tally[outcome] for outcome in OUTCOMES}
            counts[kind]["compared"] = sum(compared for _, compared in results)
            failures = {
                seed: result for seed, (result, _) in enumerate(results) if result not in FINE
            }
            print(f"{kind:15}", counts[kind], failures or "", flush=True)
    if arguments.out:
        arguments.out.write_text(json.dumps(counts, indent=1) + "\n")
    return any(count["wrong"] for count in counts.values())


if __name__ == "__main__":
    sys.exit(main())
