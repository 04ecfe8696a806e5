"""The steps at which the problem itself says where the state is, whatever the policy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from covnum._frozen import EPS, Array
from covnum._linalg.dense import square
from covnum._problem import AtMost, Chance, Gaussian, Problem

START = "the initial distribution"


class Prescribed(NamedTuple):
    """The mean of the state at one place in a limit's `at`, and the least covariance there.

    Only the part of each that the limit depends on has a meaning.
    """

    place: int
    cause: str
    mean: Array
    cov: Array


def prescribed_moments(problem: Problem, entry: Chance) -> Iterator[Prescribed]:
    """Yield each place where the start, a waypoint or the target fixes the mean that it limits."""
    for step, cause, D, mean, cov in _prescriptions(problem):
        if entry.on != "state" or step not in entry.at:
            continue
        place, back = entry.at.index(step), np.linalg.pinv(D)
        seen = [entry.each("a")[place]] if entry.kind in ("plane", "cone") else []
        rows = np.vstack(seen if entry.kind == "plane" else [*seen, entry.M])
        if (abs(rows @ back @ D - rows) <= 16 * EPS * (abs(rows) @ abs(back) @ abs(D))).all():
            yield Prescribed(place, cause, back @ mean, back @ cov @ back.T)


def _prescriptions(problem: Problem) -> Iterator[tuple[int, str, Array, Array, Array]]:
    """Yield each step at which the mean of some D x is given, with D and its least covariance."""
    system, start, target = problem.system, problem.initial, problem.target

    def entering(step: int, D: Array) -> Array:
        return square(D @ system.G[step - 1]) if step else D @ start.cov @ D.T

    yield 0, START, np.eye(system.n_states), start.mean, start.cov
    for index, point in enumerate(problem.waypoints):
        for k in point.at:
            if point.mean is not None:
                yield k, f"waypoints[{index}]", point.D, point.mean, entering(k, point.D)
    if isinstance(target, Gaussian | AtMost):
        cov = target.cov if isinstance(target, Gaussian) else entering(system.steps, problem.D)
        yield system.steps, "the target", problem.D, target.mean, cov
