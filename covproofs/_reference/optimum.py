"""Solve a problem at one precision, carrying on from where a lower precision ended."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

from covnum import InfeasibleError
from covproofs._reference.digits import Answer, NotYet
from covproofs._reference.dual import Point, build_dual
from covproofs._reference.edge import gains_without_noise, needs_noise, never_on_edge
from covproofs._reference.feasibility import attainable
from covproofs._reference.linalg import Matrix, NotDefinite, eigh, invert, symmetric, tiny
from covproofs._reference.model import Model, build_model
from covproofs._reference.path import Centre, Stalled, maximise
from covproofs._reference.policy import misses, roll_out, steer_mean
from covproofs._reference.reading import ExactProblem

# A maximum very near the edge looks like one on it, so the verdict waits for this many digits.
_GUARD_FOR_THE_EDGE = 80

_NO_MULTIPLIER = (
    "No multiplier is given: in some direction the target leaves no room beyond the noise "
    "that no input can undo, and there Λ is infinite or arbitrary."
)
NO_ROOT = (
    "Theorem 1's equation has no root: at the optimum some R + BᵀPB is singular. The gains "
    "widen z with randomness of the state that would not reach it otherwise, and are one choice "
    "of several."
)


@dataclass
class Search:
    """The attempts on one problem, and what each leaves for the next."""

    problem: ExactProblem
    rounding: Decimal
    digits: int
    say: Callable[[str], None]
    notes: tuple[str, ...] = ()
    _refused: bool = False
    _last: tuple[Centre, Matrix] | None = None

    def attempt(self, guard: int) -> Answer:
        """Return the optimum at the precision of the current context."""
        try:
            return self._solve(guard)
        except InfeasibleError as error:
            # A refusal must survive a rise in precision, as a digit must.
            if self._refused or error.reason == "randomness":
                raise
            self._refused = True
            raise NotYet(str(error)) from None
        except (Stalled, NotDefinite):
            raise NotYet("Newton's method stalls") from None

    def _solve(self, guard: int) -> Answer:
        model = attainable(build_model(self.problem, self.rounding))
        dual, axes, unit = build_dual(model)
        for centre in maximise(dual, unit, self._resume(axes), self.say):
            self._last = centre, axes
            self.say(f"  barrier weight {centre.mu / unit:.0e}, of {tiny():.0e}")
        point = Point(dual, centre.X)
        on_edge = self._edge_gains(model, point, centre.mu, axes, guard)
        gains = point.sweep.gains if on_edge is None else on_edge

        feedforward, means = steer_mean(model, unit)
        answer = roll_out(model, gains, feedforward, means)
        if (miss := max(misses(model, answer))) > self._negligible(guard):
            raise NotYet(f"the policy misses the target by {miss:.1e} standard deviations")
        answer |= {"gains": gains, "feedforward": feedforward}
        if model.filter_gains is not None:
            answer["filter_gains"] = model.filter_gains
        self.notes = model.notes if on_edge is None else (*model.notes, NO_ROOT)
        if model.tight:
            self.notes += (_NO_MULTIPLIER,)
        else:
            answer["multiplier"] = axes.T @ centre.X @ axes
        return answer

    def _negligible(self, guard: int) -> Decimal:
        return Decimal(10) ** -(self.digits + min(guard // 2, 10))

    def _resume(self, axes: Matrix) -> Centre | None:
        """Return the last point on the path, in the coordinates of this attempt."""
        if self._last is None or not len(axes):
            return None
        centre, earlier = self._last
        change = earlier @ axes.T @ invert(axes @ axes.T)[0]
        return centre._replace(X=symmetric(change.T @ centre.X @ change))

    def _edge_gains(
        self, model: Model, point: Point, mu: Decimal, axes: Matrix, guard: int
    ) -> Matrix | None:
        """Return the gains for a maximum on the edge of the dual's domain, or None inside it.

        On the edge the barrier does a part of the steering: it gives z the covariance μ Y[0].
        """
        variances, rows = eigh(mu * point.shares[0][0])
        if not len(variances) or variances[-1] <= self._negligible(guard):
            return None
        if guard < _GUARD_FOR_THE_EDGE or variances[-1] < tiny().sqrt() or never_on_edge(model):
            raise NotYet("the dual's maximum is too near the edge of its domain")
        if (gains := gains_without_noise(model, point, mu)) is None:
            raise needs_noise(model, rows[-1] @ axes)
        return gains
