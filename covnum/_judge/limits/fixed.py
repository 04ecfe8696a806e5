"""Limits that no policy can meet, because the problem itself fixes the mean that they bound."""

from covnum._errors import InfeasibleError
from covnum._frozen import Array, repeat
from covnum._judge.limits.risks import risks, standing
from covnum._judge.prescribed import START, prescribed_moments
from covnum._model.limits.table import norm_quantile, normal_quantile, risk_per_term
from covnum._problem import Chance, Problem

# A risk may exceed its limit by this fraction, which allows for rounding.
LEEWAY = 1e-6


def refute_fixed(problem: Problem) -> None:
    """Raise `InfeasibleError` if the start, a waypoint or the target already breaks a limit."""
    for index, entry in enumerate(problem.chance):
        for place, cause, mean, cov in prescribed_moments(problem, entry):
            moments = repeat(mean, len(entry.at)), repeat(cov, len(entry.at))
            if risks(entry, *moments)[place] > entry.each("risk")[place] * (1 + LEEWAY):
                name = f"chance[{index}]"
                raise InfeasibleError(
                    f"{name} at step {entry.at[place]} cannot hold: {cause} fixes the mean there. "
                    f"With the least spread possible and {_shortfall(entry, place, *moments)}. "
                    "Loosen the limit, raise its risk, or leave that step out with at",
                    "chance",
                    limits=(name,) if cause == START else (name, cause),
                )


def _shortfall(entry: Chance, place: int, means: Array, covariances: Array) -> str:
    room, along, across = (values[place] for values in standing(entry, means, covariances))
    risk = entry.each("risk")[place]
    share = risk_per_term(entry, risk)
    need = normal_quantile(share) * along
    if entry.kind != "plane":
        need += norm_quantile(share, len(entry.M)) * across
    key = "radius" if entry.kind == "ball" else "b"
    given = entry.each(key)[place]
    least = given + need - room
    return f"a risk of {risk:g}, its {key} must be at least {least:.6g}, but is {given:.6g}"
