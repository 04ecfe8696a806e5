"""Limits that no policy can affect: those on the start, and those on what an exact target fixes."""

from collections.abc import Iterator

import numpy as np

from covnum._errors import InfeasibleError
from covnum._frozen import EPS, Array, repeat
from covnum._judge.limits.risks import risks, standing
from covnum._model.limits.table import norm_quantile, normal_quantile
from covnum._problem import Chance, Gaussian, Problem

# A risk may exceed its limit by this fraction, which allows for rounding.
LEEWAY = 1e-6


def refute_fixed(problem: Problem) -> None:
    """Raise `InfeasibleError` if the start or an exact target already breaks a limit."""
    for index, entry in enumerate(problem.chance):
        for place, cause, mean, cov in _fixed_moments(problem, entry):
            moments = repeat(mean, len(entry.at)), repeat(cov, len(entry.at))
            risk = entry.each("risk")[place]
            if risks(entry, *moments)[place] > risk * (1 + LEEWAY):
                name = f"chance[{index}]"
                raise InfeasibleError(
                    f"{name} at step {entry.at[place]} cannot hold: {cause} fixes the mean and "
                    f"the spread there, so {_shortfall(entry, place, *moments)}. "
                    "Loosen the limit, raise its risk, or leave that step out with at",
                    "chance",
                    limits=(name,),
                )


def _fixed_moments(problem: Problem, entry: Chance) -> Iterator[tuple[int, str, Array, Array]]:
    """Yield each place in `entry.at` whose moments are given, with the cause and the moments."""
    if entry.on != "state":
        return
    if entry.at[0] == 0:
        yield 0, "the initial distribution", problem.initial.mean, problem.initial.cov
    if entry.at[-1] == problem.system.steps and isinstance(target := problem.target, Gaussian):
        seen = [] if entry.kind == "ball" else [entry.each("a")[-1]]
        rows = np.vstack(seen if entry.kind == "plane" else [*seen, entry.M])
        back = np.linalg.pinv(problem.D)
        mix = rows @ back
        if (abs(mix @ problem.D - rows) <= 16 * EPS * (abs(mix) @ abs(problem.D))).all():
            yield -1, "the target", back @ target.mean, back @ target.cov @ back.T


def _shortfall(entry: Chance, place: int, means: Array, covariances: Array) -> str:
    room, along, across = (values[place] for values in standing(entry, means, covariances))
    risk = entry.each("risk")[place]
    half = risk / 2 if entry.kind == "cone" else risk
    need = normal_quantile(half) * along
    if entry.kind != "plane":
        need += norm_quantile(half, len(entry.M)) * across
    key = "radius" if entry.kind == "ball" else "b"
    given = entry.each(key)[place]
    return (
        f"at risk {risk:g} its {key} must be at least {given + need - room:.6g}, but is {given:.6g}"
    )
