"""A solution in a few lines of text. It is all ASCII, so that any console can show it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from covnum._frozen import Array
from covnum._problem import AtMost, Problem, Wasserstein
from covnum._problem.shapes import counted

if TYPE_CHECKING:
    from covnum._solution.solution import Solution

_LARGEST_PRINTED_MATRIX = 6


def summary(solution: Solution) -> str:
    problem, certificate = solution.problem, solution.certificate
    system = problem.system
    verdict = "Optimal policy" if certificate.optimal else "Feasible policy (not proved optimal)"
    sizes = {"step": system.steps, "state": system.n_states, "input": system.n_inputs}
    if problem.sensor is not None:
        sizes["measurement"] = problem.sensor.C.shape[-2]
    parts = f"mean {solution.mean_cost:.6g}, covariance {solution.covariance_cost:.6g}"

    rows = {"target": _target(problem), "cost": f"{solution.cost:.10g}  ({parts})"}
    if not isinstance(problem.target, Wasserstein):
        rows["miss"] = f"{certificate.miss:.1e} of the target's standard deviations"
    rows["gap"] = f"{certificate.gap:.1e} of the cost  (lower bound {certificate.lower_bound:.10g})"
    if certificate.margin is not None:
        rows["margin"] = f"{certificate.margin:.3g}  (second-order condition: must be positive)"
    if problem.chance:
        constraints = counted(len(problem.chance), "chance constraint")
        rows["risk"] = f"at most {certificate.risk_ratio:.2%} of that allowed  ({constraints})"
    rows["multiplier"] = _matrix(solution.multiplier)
    return table(f"{verdict}: {', '.join(counted(n, noun) for noun, n in sizes.items())}", rows)


def table(title: str, rows: dict[str, str]) -> str:
    width = max(map(len, rows)) + 4
    lines = [title]
    for name, text in rows.items():
        lines.append(f"  {name}".ljust(width) + text.replace("\n", "\n" + " " * width))
    return "\n".join(lines)


def _target(problem: Problem) -> str:
    whole = np.array_equal(problem.D, np.eye(problem.system.n_states))
    subject = "the final state" if whole else "D x at the end"
    if isinstance(problem.target, Wasserstein):
        return f"a Wasserstein penalty of weight {problem.target.weight:g} on {subject}"
    if isinstance(problem.target, AtMost):
        return f"the mean, and a bound on the covariance, of {subject}"
    return f"the mean and covariance of {subject}"


def _matrix(matrix: Array) -> str:
    if len(matrix) > _LARGEST_PRINTED_MATRIX:
        least, *_, most = np.linalg.eigvalsh(matrix)
        return f"{len(matrix)} x {len(matrix)}, with eigenvalues from {least:.6g} to {most:.6g}"
    entries = [[f"{entry + 0.0:.6g}" for entry in row] for row in matrix]
    width = max(len(entry) for row in entries for entry in row)
    return "\n".join("[" + "  ".join(entry.rjust(width) for entry in row) + "]" for row in entries)
