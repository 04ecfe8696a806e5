"""The evidence for a problem with obstacles or a shared risk, which is not convex.

A policy for it comes from a convex problem with stricter limits, so that problem's lower bound
and its proofs of infeasibility say nothing here. Those of the *relaxation* do: the convex problem
with no obstacles, in which each step of each sharing limit may use the whole shared risk.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from covnum._errors import InfeasibleError
from covnum._frozen import EPS, Array, repeat
from covnum._judge.limits.fixed import LEEWAY
from covnum._judge.limits.risks import risks
from covnum._judge.prescribed import prescribed_moments
from covnum._linalg.dense import times
from covnum._problem import Chance, InputChance, Problem, StateChance
from covnum._solution.solution import Solution


def relaxation(problem: Problem) -> Problem:
    """Return a convex problem that every policy for this one also solves."""
    kept = [entry for entry in problem.chance if entry.kind != "obstacle"]
    chance = tuple(changed(entry, risk=most_risk(problem, entry)) for entry in kept)
    return replace(problem, chance=chance, joint_risk=None)


def changed(entry: Chance, **data: object) -> Chance:
    """Return a limit with some of its data replaced."""
    return replace(entry, **data)


def most_risk(problem: Problem, entry: Chance) -> Array:
    """Return the most risk that a limit may have at each of its steps."""
    return np.full(len(entry.at), problem.joint_risk if entry.risk is None else entry.risk)


def moments(entry: Chance, solution: Solution) -> tuple[Array, Array]:
    """Return the mean and covariance of what a limit is on, at each of its steps."""
    at = list(entry.at)
    if entry.on == "state":
        return solution.means[at], solution.covariances[at]
    return solution.feedforward[at], solution.input_covariances[at]


def relative(obstacle: Chance, means: Array, covariances: Array) -> tuple[Array, Array]:
    """Return the mean and covariance of M y − centre."""
    M = obstacle.M
    return means @ M.T - obstacle.each("centre"), M @ covariances @ M.T


def tangent_planes(obstacle: Chance, normals: Array) -> Chance:
    """Return the limit that M y stays beyond the ball's tangent plane at each unit normal."""
    plane = StateChance if obstacle.on == "state" else InputChance
    b = -obstacle.each("radius") - (normals * obstacle.each("centre")).sum(axis=1)
    return plane((-normals @ obstacle.M)[..., None], b, obstacle.risk, at=obstacle.at)


def safest_normals(offsets: Array, spreads: Array, radii: Array) -> Array:
    """Return the normal of each ball's tangent plane that is the most deviations from the mean.

    It points to the ball's most likely point, (I + μ spread)⁻¹ offset for the μ ≥ 0 that puts this
    on the surface. The reciprocal of its length is concave in μ, so Newton's method rises to that
    μ from zero. For a mean inside the ball μ stays zero.
    """
    variances, axes = np.linalg.eigh(spreads)
    widest = variances[:, -1:]
    variances = np.maximum(variances / np.where(widest > 0, widest, np.inf), EPS)
    offsets = times(axes.mT, offsets) / radii[:, None]
    offsets[~offsets.any(axis=1), 0] = EPS
    mu = np.zeros_like(widest)
    for _ in range(100):
        point = offsets / (1 + mu * variances)
        length = np.linalg.norm(point, axis=1, keepdims=True)
        if length.max() < 1 + 1e-12:
            break
        slope = (point**2 * variances / (1 + mu * variances)).sum(axis=1, keepdims=True)
        mu += np.maximum(length - 1, 0) * length**2 / slope
    return times(axes, point / length)


def least_risks(entry: Chance, means: Array, covariances: Array) -> Array:
    """Return the least risk for which a limit of any kind holds, at each of its steps."""
    if entry.kind == "obstacle":
        normals = safest_normals(*relative(entry, means, covariances), entry.each("radius"))
        entry = tangent_planes(entry, normals)
    return risks(entry, means, covariances)


def risk_ratio(problem: Problem, used: Mapping[int, Array]) -> float:
    """Return the largest share of an allowed risk that these entries of `chance` use."""
    worst, shared = 0.0, 0.0
    for index, risk in used.items():
        entry = problem.chance[index]
        ratios = risk / most_risk(problem, entry)
        worst, shared = max(worst, ratios.max()), shared + (entry.risk is None) * ratios.sum()
    return float(max(worst, shared))


def certify(problem: Problem, found: Solution, relaxed: Solution, tol: float) -> Solution:
    """Return the policy `found` as a solution of `problem`, however good it turns out.

    `found` solves a problem that differs in `chance` alone, so its moments, cost and miss stand.
    """
    assert relaxed.problem == relaxation(problem)
    used = {i: least_risks(entry, *moments(entry, found)) for i, entry in enumerate(problem.chance)}
    bound = min(relaxed.certificate.lower_bound, found.cost)
    gap = relaxed.certificate.gap if found.cost <= relaxed.cost else 1 - bound / found.cost
    certificate = replace(
        found.certificate,
        gap=gap,
        lower_bound=bound,
        risk_ratio=risk_ratio(problem, used),
        optimal=gap <= tol,
    )
    return replace(found, problem=problem, certificate=certificate, risks=_split(problem, used))


def _split(problem: Problem, used: Mapping[int, Array]) -> tuple[Array, ...]:
    """Return risks that a policy keeps to: each share is what it uses, and a part of the rest."""
    if problem.joint_risk is None:
        return ()
    shared = np.concatenate([used[i] for i, e in enumerate(problem.chance) if e.risk is None])
    rest = max(problem.joint_risk - shared.sum(), 0) / len(shared)
    return tuple(
        used[index] + rest if entry.risk is None else most_risk(problem, entry)
        for index, entry in enumerate(problem.chance)
    )


def unavoidable_risks(problem: Problem, entry: Chance) -> Array:
    """Return a risk at each of a limit's steps that no policy can get below.

    Where the start, a waypoint or the target fixes the mean of all that the limit depends on, the
    risk is at least that of the least covariance possible there. Elsewhere this gives zero.
    """
    count, floors = len(entry.at), np.zeros(len(entry.at))
    for place, _, mean, cov in prescribed_moments(problem, entry):
        risk = least_risks(entry, repeat(mean, count), repeat(cov, count))[place]
        floors[place] = max(floors[place], risk)
    return floors


def refute(problem: Problem, floors: Mapping[int, Array]) -> None:
    """Raise `InfeasibleError` if the `unavoidable_risks` of these entries are already too much."""
    if risk_ratio(problem, floors) <= 1 + LEEWAY:
        return
    alone = [i for i in floors if risk_ratio(problem, {i: floors[i]}) > 1 + LEEWAY]
    sharing = [i for i in floors if problem.chance[i].risk is None and floors[i].any()]
    blamed, places = alone[:1] or sharing, []
    for index in blamed:
        entry, worst = problem.chance[index], floors[index].argsort()[::-1]
        causes = {found.place: found.cause for found in prescribed_moments(problem, entry)}
        places += [
            f"chance[{index}] at step {entry.at[i]} has a risk of at least "
            f"{min(floors[index][i], 0.5):.3g}, since {causes[i]} fixes the mean there"
            for i in worst[: 2 if entry.risk is None else 1]
            if floors[index][i] > LEEWAY * floors[index].max()
        ]
    allowed = "joint_risk" if problem.chance[blamed[0]].risk is None else "its risk"
    raise InfeasibleError(
        f"{', and '.join(places)}. That is more than {allowed} allows. Move the mean or the "
        "limit, or leave that step out with at",
        "chance",
        limits=tuple(f"chance[{index}]" for index in blamed),
    )
