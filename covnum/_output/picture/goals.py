"""The target and the waypoints, as one kind of thing to draw."""

from typing import NamedTuple

import numpy as np

from covnum._frozen import Array
from covnum._output.picture import style
from covnum._problem import AtMost
from covnum._solution.solution import Solution


class Goal(NamedTuple):
    """What is asked of a few combinations of the states, at the steps `at`.

    `means` has a row for each step. Where only the spread is limited, they are the solution's.
    """

    at: list[int]
    means: Array
    cov: Array | None
    is_bound: bool
    look: style.Style


def goals(solution: Solution, rows: Array) -> list[Goal]:
    """Return the target and the waypoints that settle what ``rows @ x`` should be."""
    problem, target = solution.problem, solution.problem.target
    asked = [(list(p.at), p.D, p.mean, p.cov, True, style.WAYPOINT) for p in problem.waypoints]
    if target is not None:
        at, is_bound = [problem.system.steps], isinstance(target, AtMost)
        asked.append((at, problem.D, target.mean, target.cov, is_bound, style.TARGET))
    found = []
    for at, D, mean, cov, is_bound, look in asked:
        if (T := combination(rows, D)) is not None:
            means = solution.means[at] @ rows.T if mean is None else np.tile(T @ mean, (len(at), 1))
            found.append(Goal(at, means, None if cov is None else T @ cov @ T.T, is_bound, look))
    return found


def combination(rows: Array, D: Array) -> Array | None:
    """Return T with T D = rows, or None if D x does not determine ``rows @ x``."""
    T = np.eye(len(D)) if np.array_equal(rows, D) else rows @ np.linalg.pinv(D)
    # An entry that is only rounding would let a huge bound on one state into another's.
    T[abs(T) < 1e-12 * abs(T).max(axis=1, keepdims=True)] = 0
    return T if np.allclose(T @ D, rows, rtol=0, atol=1e-9 * abs(rows).max()) else None
