"""The convex-concave search: solve the program, move its tangents to the answer, and repeat.

The first rounds may break limits at a price, which rises until they hold. Every answer is put on
target and measured, and only those measurements decide which policy is returned.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from covnum._chance.floors import joint_floor
from covnum._chance.policy import Policy, Task, changed, polished
from covnum._chance.program import Proposal, Terms, propose, propose_push
from covnum._chance.refutation import refute
from covnum._chance.tangents import RESOLUTION, Tangents
from covnum._chance.units import MeanUnits, SpreadUnits, mean_units, spread_units

MOST_ROUNDS = 100
# The search ends when a round gains, and the next one promises, less than this share of the cost.
SETTLED = 3e-7
# It also ends after this many rounds in a row that bring nothing, or twice as many if it has yet
# to find a feasible policy.
PATIENCE = 4
# The price of breaking a limit starts low, where the convex solver is most accurate.
FIRST_PENALTY, LAST_PENALTY = 1e2, 1e6


class Round(NamedTuple):
    """A policy and the program that gave it."""

    policy: Policy
    mean: MeanUnits
    spread: SpreadUnits
    terms: Terms
    proposal: Proposal

    def fined_cost(self, policy: Policy) -> float:
        """Return a policy's cost with this round's fines for the limits that it breaks."""
        broken = np.maximum(policy.standing.excess / self.mean.limit - RESOLUTION, 0).sum()
        return policy.cost + self.terms.penalty * self.mean.cost * broken

    @property
    def is_fined(self) -> bool:
        """Whether the program paid to break a limit."""
        return bool((self.proposal.shortfall > 10 * RESOLUTION * self.mean.limit).any())

    @property
    def promise(self) -> float:
        """About how much cost is still held in the gaps between the needs and their tangents."""
        need, tangent = self.policy.standing.need, self.terms.tangent
        return float(self.proposal.prices @ ((need - tangent) ** 2 / (2 * tangent)))


class Search:
    """The rounds so far. `policy` is the one about which the next round is posed."""

    def __init__(self, task: Task, start: Policy) -> None:
        self.task, self.policy = task, start
        self.tangents = Tangents(task.limits)
        self.margin, self.penalty = np.zeros_like(start.standing.need), FIRST_PENALTY
        self.first_unit = mean_units(task, start).limit
        self.best: Round | None = None
        self.closest, self.idle = np.inf, 0

    def run(self, progress: Callable[[str], None]) -> Round | None:
        """Return the round with the cheapest feasible policy, if there is one."""
        for number in range(1, MOST_ROUNDS + 1):
            self.idle += 1
            if (new := self._round()) is None:
                progress(f"chance round {number}: the convex solver gave no answer")
                self.tangents.rest()
            else:
                progress(f"chance round {number}: {_describe(new.policy)}")
                self._record(new)
                if self._is_settled(new):
                    break
                if self.best is None and self.penalty > FIRST_PENALTY:
                    self._try_refuting(new)
                self._follow(new)
            if self.idle >= (PATIENCE if self.best else 2 * PATIENCE):
                break
        return self.best

    def _round(self) -> Round | None:
        """Solve the program, and return its answer, measured and on target."""
        task, policy = self.task, self.policy
        try:
            mean = mean_units(task, policy)
            tangent = self.tangents.moved(policy.standing, mean.limit)
            terms = Terms(tangent, np.maximum(self.margin, RESOLUTION * mean.limit), self.penalty)
            spread = spread_units(task, policy, mean.cost, tangent)
            if (proposal := propose(task, policy, mean, spread, terms)) is None:
                return None
            new = changed(task, policy, proposal.gains, proposal.push)
            new = polished(task, new, spread.push)
            return self._mended(Round(new, mean, spread, terms, proposal))
        except np.linalg.LinAlgError:
            return None

    def _mended(self, new: Round) -> Round:
        """Move the means to make room, if the polish has broken limits that the program kept."""
        task, policy = self.task, new.policy
        if new.is_fined or policy.risk_ratio <= 1:
            return new
        if (push := propose_push(task, policy, mean_units(task, policy), new.terms)) is None:
            return new
        policy = changed(task, policy, np.zeros_like(policy.gains), push)
        return new._replace(policy=polished(task, policy, new.spread.push))

    def _record(self, new: Round) -> None:
        """Keep the best round, and notice whether this one brought anything."""
        if new.policy.is_feasible(self.task.tol):
            least = self.best.policy.cost if self.best else np.inf
            if new.policy.cost < least:
                self.best = new
            if new.policy.cost < least * (1 - SETTLED / 3):
                self.idle = 0
        elif self.best is None:
            distance = np.maximum(new.policy.standing.excess / self.first_unit, 0).sum()
            if distance < 0.99 * self.closest:
                self.closest, self.idle = distance, 0

    def _is_settled(self, new: Round) -> bool:
        left = max(abs(self.policy.cost - new.policy.cost), new.promise)
        return new.policy.is_feasible(self.task.tol) and left < SETTLED * new.policy.cost

    def _try_refuting(self, new: Round) -> None:
        """Raise `InfeasibleError` if the round's prices lead to a proof."""
        prices = new.proposal.prices
        worth = prices * new.mean.limit
        # The solver leaves a trace of a price on every limit, which would only blunt the proof.
        weights = np.where(worth > 1e-5 * worth.max(), prices / (2 * new.terms.tangent), 0)
        with suppress(np.linalg.LinAlgError):
            multiplier = new.proposal.multiplier
            if joint := joint_floor(self.task, new.policy, weights, multiplier, new.spread.push):
                refute(self.task, new.policy, joint)

    def _follow(self, new: Round) -> None:
        """Set up the next round."""
        # Where the measured policy stands worse than the program said, hold that much back.
        error = new.policy.standing.excess + new.terms.margin - new.proposal.shortfall
        self.margin = np.maximum(2 * error, new.terms.margin / 4)
        if new.is_fined:
            self.penalty = min(10 * self.penalty, LAST_PENALTY)
        setback = new.fined_cost(new.policy) > new.fined_cost(self.policy) * (1 + SETTLED)
        # A setback that the momentum may have caused is thrown away.
        if not (setback and self.tangents.streak):
            self.policy = new.policy
        if setback:
            self.tangents.rest()


def _describe(policy: Policy) -> str:
    return (
        f"cost {policy.cost:.8g}, risk {policy.risk_ratio:.7g} times that allowed, "
        f"miss {policy.rollout.miss:.1e}"
    )
