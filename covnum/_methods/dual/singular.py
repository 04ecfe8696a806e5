"""A target that allows no spread at all in some directions.

Its multiplier is infinite there, so the dual has no maximum. Those directions get a large fixed
weight in its place, as in a penalty method, and Newton's method steers the others.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from covnum._judge.proposal import MeanPath
from covnum._methods.dual.arithmetic import CAREFUL
from covnum._methods.dual.covariance import steer_covariance
from covnum._methods.dual.frame import frame_of
from covnum._methods.dual.lqr import solve_lqr, stabilised
from covnum._methods.dual.task import Candidate, Task, error_of
from covnum._methods.dual.witnesses import unmoved_directions
from covnum._model.model import Model

# The standard deviations to leave in those directions, tried in turn. A smaller one needs a larger
# weight, which brings more rounding error.
RESIDUAL_SPREADS = (1e-9, 1e-9, 1e-10, 1e-8, 1e-7, 1e-7)
# An error this small is about the least that a penalty can give.
ENOUGH = 1e-8


def steer_to_singular_target(
    task: Task, path: MeanPath, model: Model, unit_cost: float
) -> Iterator[Candidate]:
    """Yield the best policy for each of a few penalty weights."""
    task = replace(task, guess=None)
    weight = unit_cost / RESIDUAL_SPREADS[0]
    for spread in RESIDUAL_SPREADS:
        candidates = []
        for candidate in _with_penalty(task, path, model, weight):
            candidates.append(candidate)
            yield Candidate(candidate.solution, max(candidate.enough, ENOUGH))
        best = min((solution for solution, _ in candidates), key=error_of)
        # The spread that is left falls as one over the weight.
        weight *= float(np.clip(best.certificate.miss / spread, 1e-4, 1e4))


def _with_penalty(task: Task, path: MeanPath, model: Model, weight: float) -> Iterator[Candidate]:
    goal, rest = model.goal, model.unpinned()
    penalty = np.sqrt(weight) * goal.whiten[: goal.pinned] @ model.D
    free = solve_lqr(rest, CAREFUL, penalty=penalty)
    if not len(rest.goal.mean):
        yield Candidate(task.judged(free, path, weight))
        return
    stable = stabilised(free, penalty=penalty)
    frame = frame_of(stable, unmoved_directions(stable, 0).rows)
    yield from steer_covariance(task, path, free, stable, frame, weight)
