"""The certified optimum of a problem, apart from its chance constraints.

Attempts follow each other, from the fastest to the most careful, until one reaches the rounding
floor. Each is judged by its certificate alone, and the best is kept.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.linalg import block_diag

from covnum._frozen import Array
from covnum._judge.certificate import certify
from covnum._judge.mean import final_offset
from covnum._judge.proposal import MeanPath as Path
from covnum._judge.proposal import Proposal
from covnum._judge.witness import refute_without_dither
from covnum._linalg.dense import diagonal, square
from covnum._methods.dual import feasibility
from covnum._methods.dual.centre import Centre, sweep, taming_weight
from covnum._methods.dual.dual import Frame, first_frame
from covnum._methods.dual.failure import error_of, failure
from covnum._methods.dual.mean import refine_mean, steer_mean
from covnum._methods.dual.newton import FLOOR, Ascent
from covnum._model.goal import Final, Goal
from covnum._model.model import Model, model_of
from covnum._problem import Problem
from covnum._solution.solution import Solution

# An error this small ends the search.
GOOD = 1e-10
# An error this small is not worth refinements that have stopped reducing it.
FAIR = 1e-8
# How many times one climb is refined.
REFINEMENTS = 5
# The relative size of the disturbance that breaks a tie at the edge of the dual's domain.
NUDGE = 1e-10
# The spreads to aim at in a pinned direction, in turn. Less leaves more rounding error.
LEAKS = (1e-9, 1e-9, 1e-10, 1e-8, 1e-7, 1e-7)
# A margin this small means that the climb ended on the edge of the dual's domain.
ON_EDGE = 1e-7


def optimum(
    problem: Problem,
    tol: float,
    guess: Array | None,
    progress: Callable[[str], None],
    dither: bool = False,
) -> Solution:
    """Return the optimal solution, starting from a guess of the multiplier if there is one."""
    with np.errstate(all="ignore"):
        search = Search(problem, tol, guess, progress)
        search.run()
    if search.best is None or error_of(search.best) > tol:
        raise failure(search.best, tol, search.on_edge)
    return search.best


def _first_weights(goal: Goal) -> list[float]:
    """Return the multiples of I from which to climb, the most promising first.

    A soft goal's maximum may be near its ceiling, and is on it if the target is singular. A climb
    from zero can meet the ceiling far from there, and crawl along it.
    """
    if not goal.softness:
        return [0.0]
    halfway = 0.5 / goal.softness
    return [0.0, halfway] if goal.root.any(axis=0).all() else [halfway, 0.0]


def _first_centres(
    model: Model, careful: bool, least: float = 0.0, pin: Array | None = None
) -> tuple[Centre, Centre]:
    """Return the centre that ignores the target, and a tame one of at least the `least` weight."""
    idle = sweep(model, 0.0, careful, pin)
    weight = max(taming_weight(idle), least)
    return idle, sweep(model, weight, careful, pin) if weight else idle


class Search:
    """The attempts at one problem, and the best solution so far."""

    # The mean path and the unit of cost of the attempt under way.
    path: Path

    def __init__(
        self, problem: Problem, tol: float, guess: Array | None, progress: Callable[[str], None]
    ) -> None:
        self.problem, self.tol, self.guess, self.progress = problem, tol, guess, progress
        self.model = model_of(problem)
        self.best: Solution | None = None
        self.last: Solution | None = None
        self.recheck: Callable[[], Solution] | None = None
        self.on_edge = False

    @property
    def done(self) -> bool:
        return error_of(self.best) <= min(GOOD, self.tol)

    def run(self) -> None:
        goal = self.model.goal
        for careful in (True,) if goal.pinned else (False, True):
            # A fast certificate that is short of the floor may itself be short of digits.
            if self.recheck is not None:
                self.best = None
                with suppress(np.linalg.LinAlgError):
                    self.best = self.recheck()
            for weight in _first_weights(goal):
                with suppress(np.linalg.LinAlgError):
                    self._attempt(careful, weight)
                if self.done:
                    return

    def _attempt(self, careful: bool, weight: float) -> None:
        """Rule out what is infeasible, steer the mean, and then the covariance."""
        problem, model, goal = self.problem, self.model, self.model.goal
        idle, tame = _first_centres(model, careful, weight)
        if problem.target is None:
            frame = Frame(np.zeros((0, 0)), np.zeros(0), 0)
            self.path = steer_mean(problem, idle, frame)
            for _ in range(2 * careful):
                self.path = refine_mean(problem, idle, frame, self.path)
            self._consider(idle, 0.0)
            return
        unmoved = feasibility.check_covariance(problem, tame, self.tol)
        frame = first_frame(tame, unmoved.rows)
        self.path = steer_mean(problem, tame, frame)
        for _ in range(2 * careful):
            self.path = refine_mean(problem, tame, frame, self.path)
        if len(unmoved.rows):
            offset = final_offset(problem, model, self.path.states[-1])
            feasibility.check_mean(problem, tame, unmoved, offset, self.tol)
        refute_without_dither(problem, model, self.tol)
        if goal.pinned:
            self._pin(frame)
        else:
            self._climbs(idle, tame, frame, 0.0)

    def _pin(self, frame: Frame) -> None:
        """Meet a singular target by a fixed, large weight on the directions without spread."""
        goal = self.model.goal
        rest, rows = self.model.unpinned(), goal.whiten[: goal.pinned] @ self.model.D
        self.guess = None
        weight = 1 / LEAKS[0] / frame.scale[0] ** 2
        for leak in LEAKS:
            idle, tame = _first_centres(rest, True, pin=np.sqrt(weight) * rows)
            if len(rest.goal.mean):
                unmoved = feasibility.unmoved_directions(tame, 0)
                self._climbs(idle, tame, first_frame(tame, unmoved.rows), weight)
            else:
                self._consider(tame, weight)
            if self.last is None or error_of(self.best) <= min(10 * LEAKS[0], self.tol):
                return
            # The leak falls as one over the weight, and the rounding error grows with it.
            weight *= np.clip(self.last.certificate.miss / leak, 1e-4, 1e4)

    def _climbs(self, idle: Centre, tame: Centre, frame: Frame, pin: float) -> None:
        """Climb the dual unless there is no need, and a second time if it ends on the edge."""
        goal = tame.model.goal
        # The target may need no feedback of its own, and then Λ is exactly zero.
        if goal.bounded or (idle is not tame and not goal.softness):
            final = square(idle.whitened @ idle.model.sources).sum(axis=0).astype(float)
            near = final.trace() <= len(final) + 1
            if near and goal.judge(0 * goal.mean, Final(final)).miss <= FLOOR:
                self._consider(idle, pin)
                return
        self._climb(tame, frame, pin)
        if (
            tame.careful
            and self.last is not None
            and error_of(self.best) > self.tol
            and self.on_edge
        ):
            size = max(1 / frame.scale[0], np.sqrt(self.last.certificate.lower_bound))
            self._climb(_nudged(tame, self.last, NUDGE * size), frame, pin)

    def _climb(self, centre: Centre, frame: Frame, pin: float) -> None:
        ascent = Ascent(centre, frame)
        unwhiten = centre.model.goal.unwhiten
        previous = np.inf
        with suppress(np.linalg.LinAlgError):
            ascent.start(None if self.guess is None else unwhiten.T @ self.guess @ unwhiten)
            self.guess = None
            for candidate in islice(ascent.candidates(self.progress), REFINEMENTS):
                error = error_of(self._consider(candidate, pin))
                # A careful climb goes on without progress, unless the answer is fair already.
                persist = centre.careful and error_of(self.best) > min(FAIR, self.tol)
                if self.done or not (error < previous / 2 or persist):
                    break
                previous = error

    def _consider(self, centre: Centre, pin: float) -> Solution:
        """Certify a centre's policy, which has the weight `pin` on any pinned directions."""
        pinned = self.model.goal.pinned
        multiplier = centre.multiplier
        if pinned:
            multiplier = block_diag(pin * np.eye(pinned), multiplier)
        proposal = Proposal(centre.K, centre.P, multiplier, self.path)
        judge = partial(certify, self.problem, self.model, proposal, self.tol)
        self.last = judge(centre.careful)
        self.on_edge |= abs(self.last.certificate.margin or 0) < ON_EDGE
        if self.best is None or error_of(self.last) < error_of(self.best):
            self.best = self.last
            self.recheck = lambda: judge(True)
        return self.last


def _nudged(centre: Centre, solution: Solution, size: float) -> Centre:
    """Return the centre of a problem whose cost differs by a tiny, generic cross term.

    On the edge, the optimum needs randomness in some input. The state can supply it wherever it
    has a direction that does not reach the target, as with a singular A or a partial D. The
    cross term picks such a direction, and moves the maximum just inside the domain.
    """
    spread = np.sqrt(diagonal(solution.covariances[:-1]))[:, None, :]
    pattern = np.random.default_rng(0).standard_normal(centre.K.shape)
    return replace(centre, K=centre.K + centre.J @ np.where(spread > 0, size * pattern / spread, 0))
