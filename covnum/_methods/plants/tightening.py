"""Ask more of the model, where the plant misses though its model does not.

A fitted model has the plant's first two moments, but a risk also depends on the tails.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from covnum._judge.nonconvex import changed
from covnum._judge.plants import Finding
from covnum._problem import AtMost, Chance, Problem

# A risk that is exceeded by more than this factor is not just a matter of heavy tails.
GROSS = 4.0


def tightened(problem: Problem, missed: list[Finding], again: bool) -> Problem:
    """Return the problem with each bound that the plant exceeds made stricter.

    A variance or a risk is cut by the ratio measured. But a policy can squeeze the spread against
    a limit until only the model's error is left, and then a smaller risk adds no margin. So if the
    excess is gross, or the plant misses `again`, the limit itself is moved, by a little more than
    the runs overshot it.
    """
    gross = [f for f in missed if f.overshoots and (again or f.value > GROSS)]
    moves = {index: 1.25 * overshoot for f in gross for index, overshoot in f.overshoots}
    ratios = {
        f.name: min(f.value, 10)
        for f in missed
        if f.kind != "mean" and f.value > 1 and f not in gross
    }

    def cut(part: Any, field: str, name: str) -> Any:
        if name not in ratios:
            return part
        return replace(part, **{field: getattr(part, field) / ratios[name]})

    target = problem.target
    chance = [_moved(c, moves[i]) if i in moves else c for i, c in enumerate(problem.chance)]
    return replace(
        cut(problem, "joint_risk", "joint_risk"),
        target=cut(target, "cov", "the target") if isinstance(target, AtMost) else target,
        chance=tuple(cut(c, "risk", f"chance[{i}]") for i, c in enumerate(chance)),
        waypoints=tuple(cut(w, "cov", f"waypoints[{i}]") for i, w in enumerate(problem.waypoints)),
    )


def _moved(limit: Chance, distance: float) -> Chance:
    """Return a limit that forbids this much more, except of the start, which cannot give way."""
    distances = distance * ((np.array(limit.at) > 0) | (limit.on == "input"))
    if limit.kind in ("plane", "cone"):
        return changed(limit, b=limit.each("b") - distances)
    radii = limit.each("radius")
    if limit.kind == "obstacle":
        return changed(limit, radius=radii + distances)
    return changed(limit, radius=np.maximum(radii - distances, radii / 2))
