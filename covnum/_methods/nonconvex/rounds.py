"""Improve the planes and the shares of the risk, one convex solve at a time.

The next planes face the last path, so that policy still meets them and the cost can only fall.
The next shares are a guess, which is taken back if it costs more. Until some policy meets the
true limits, a convex problem with no solution proves nothing: the round is tried again, asking
for only part of what is missing. That part, like the boldness of the guess, is the *step*.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from covnum._errors import ConvergenceError, InfeasibleError
from covnum._frozen import Array
from covnum._judge.limits.fixed import LEEWAY
from covnum._judge.nonconvex import (
    changed,
    least_risks,
    moments,
    most_risk,
    risk_ratio,
    tangent_planes,
)
from covnum._methods.nonconvex import allocation, response
from covnum._methods.nonconvex.obstacles import Encounter, extrapolated
from covnum._problem import Chance, Problem
from covnum._solution.solution import Solution

MOST_ROUNDS = 60
LEAST_STEP = 1e-2
# A relative gain that is below the accuracy of a convex solve.
NEGLIGIBLE = 1e-6

# One array for each of some entries of the user's `chance`, by place, with a row for each step.
PerEntry = Mapping[int, Array]


class Round(NamedTuple):
    """A convex problem's solution, and what the next round makes of it.

    An obstacle that has no `normals` is ignored.
    """

    solution: Solution
    planes: PerEntry  # the normals of those that it was solved with
    normals: PerEntry  # of the next planes
    risks: PerEntry  # that this solution was allowed
    prices: PerEntry
    risk_ratio: float  # against the user's limits, less the obstacles that are ignored

    @property
    def feasible(self) -> bool:
        return self.risk_ratio <= 1 + LEEWAY


@dataclass(frozen=True)
class Rounds:
    """The rounds of one problem. `floors` are the risks that no policy can get below."""

    problem: Problem
    floors: PerEntry
    solve: Callable[[Problem, Solution | None], Solution]
    progress: Callable[[str], None]
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def reach(self, current: Round, ceiling: float = np.inf) -> Round:
        """Return the first round that meets the true limits, or else the last one tried.

        These rounds ask for more and more, so they are given up once they cost the `ceiling`.
        """
        step = 1.0
        for _ in range(MOST_ROUNDS):
            if current.feasible or current.solution.cost >= ceiling or step < LEAST_STEP:
                break
            found = self.attempt(current, step)
            current, step = (current, step / 3) if found is None else (found, min(1.0, 2 * step))
        return current

    def settle(self, current: Round, tol: float, patience: int = 1) -> Round:
        """Improve a feasible round until its cost seems to be within `tol` of the least nearby.

        It must seem so `patience` times in a row, since a quick change can hide a slow one.
        """
        step, small_gains = 1.0, 0
        for _ in range(MOST_ROUNDS):
            found = self.attempt(current, step)
            gain = -np.inf if found is None else 1 - found.solution.cost / current.solution.cost
            if found is None or not found.feasible or gain <= 0:
                step /= 3
                # Only the shares depend on the step, so without them there is nothing else to try.
                if gain > -tol or step < LEAST_STEP or self.problem.joint_risk is None:
                    break
                continue
            normals, ahead = extrapolated(current.planes, found.planes, found.normals, found.prices)
            current, step = found, min(1.0, 1.5 * step)
            small_gains = small_gains + 1 if gain * ahead < tol else 0
            if small_gains == patience or gain < NEGLIGIBLE:
                break
            if ahead > 2 and (leap := self.attempt(current._replace(normals=normals), step)):
                better = leap.feasible and leap.solution.cost < current.solution.cost
                current = leap if better else current
        return current

    def attempt(self, current: Round, step: float) -> Round | None:
        """Return the round that goes `step` of the way to what the current one asks for."""
        shares = self._shares(current, step)
        limits = self.convex_limits(current.normals, shares)
        if not current.feasible and step < 1:
            for index, normals in current.normals.items():
                missing = -self.encounter(current._replace(risks=shares), index).clearances(normals)
                least = 0.1 * self.problem.chance[index].each("radius").max()
                postponed = np.maximum(missing - step * max(missing.max(), least), 0)
                limits[index] = changed(limits[index], b=limits[index].b + postponed)
        # Planes that the last path does not meet will move it too far for a warm start to help.
        near = current.feasible or not current.normals
        return self.solved(limits, current.normals, current.solution if near else None)

    def convex_limits(self, normals: PerEntry, shares: PerEntry) -> dict[int, Chance]:
        """Return the user's limits with these planes for the obstacles, and these risks."""
        limits = {
            index: tangent_planes(entry, normals[index]) if index in normals else entry
            for index, entry in enumerate(self.problem.chance)
            if entry.kind != "obstacle" or index in normals
        }
        return limits | {index: changed(limits[index], risk=risk) for index, risk in shares.items()}

    def solved(
        self, limits: dict[int, Chance], normals: PerEntry, warm_start: Solution | None
    ) -> Round | None:
        """Return the round with these convex limits, or None if no policy is found for them."""
        convex = replace(self.problem, chance=tuple(limits.values()), joint_risk=None)
        try:
            solution = self.solve(convex, warm_start)
        except (InfeasibleError, ConvergenceError):
            self.progress("round: no policy with these planes and risks")
            return None
        found = self.measured(solution, list(limits), normals)
        self.progress(f"round: cost {solution.cost:.8g}, risk ratio {found.risk_ratio:.4g}")
        return found

    def measured(self, solution: Solution, kept: list[int], hints: PerEntry) -> Round:
        """Return the round of a solution whose limits stand for the entries `kept`."""
        problem = self.problem
        risks = {i: e.each("risk") for i, e in zip(kept, solution.problem.chance, strict=True)}
        prices = {i: np.zeros(len(problem.chance[i].at)) for i in kept}
        places = {f"chance[{place}]": index for place, index in enumerate(kept)}
        for binding in solution.binding:
            if (index := places.get(binding.limit)) is not None:
                rows = np.searchsorted(problem.chance[index].at, binding.at)
                prices[index][rows] = binding.prices
        found = Round(solution, hints, {}, risks, prices, np.inf)
        normals = {i: self.encounter(found, i).normals(hint) for i, hint in hints.items()}
        return self.heeding(found, normals)

    def heeding(self, current: Round, normals: PerEntry) -> Round:
        """Return the round with planes for further obstacles, which then count in its risk."""
        normals = {**current.normals, **normals}
        used = {index: self.used(current.solution, index) for index in {*current.risks, *normals}}
        return current._replace(normals=normals, risk_ratio=risk_ratio(self.problem, used))

    def used(self, solution: Solution, index: int) -> Array:
        """Return the risk of one of the user's limits at each of its steps."""
        entry = self.problem.chance[index]
        return least_risks(entry, *moments(entry, solution))

    def encounter(self, current: Round, index: int) -> Encounter:
        entry = self.problem.chance[index]
        risks = current.risks.get(index, most_risk(self.problem, entry))
        return Encounter.of(entry, *moments(entry, current.solution), risks)

    def _shares(self, current: Round, step: float) -> dict[int, Array]:
        """Return the next share of each limit that has no risk of its own."""
        allowed, solution = self.problem.joint_risk, current.solution
        limits = self.convex_limits(current.normals, {})
        if allowed is None or all(entry.risk is not None for entry in limits.values()):
            return {}
        sharing, others, parts, total = {}, [], [], 0.0
        for index, entry in limits.items():
            used = least_risks(entry, *moments(entry, solution))
            risks = np.clip(used, 1e-12, 0.4)
            rows = response.linearised(entry, solution, risks, current.prices.get(index, 0 * used))
            if entry.risk is not None:
                others.append(rows)
                continue
            sharing[index], total = rows, total + np.minimum(used, allowed).sum()
            # An obstacle that is newly heeded may be far from met. Its planes will move the path.
            spare = np.where(used > 2 * allowed, 0, rows.room - rows.margin)
            risks = np.where(used > 2 * allowed, allowed, risks)
            parts.append((risks, spare, rows.spread, rows.prices, self.floors[index]))
        claims = allocation.Claims(*map(np.concatenate, zip(*parts, strict=True)))
        budget = max(allowed, total ** (1 - step) * (allowed / 2) ** step)
        responses = np.sqrt(step) * response.responses(solution, sharing, others, self.rng)
        shares = np.minimum(allocation.shares(claims, responses, budget, solution.cost), allowed)
        ends = np.cumsum([len(rows.at) for rows in sharing.values()])
        return dict(zip(sharing, np.split(shares, ends[:-1]), strict=True))
