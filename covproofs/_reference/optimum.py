"""Solve a problem at one precision, carrying on from where a lower precision ended."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from covnum import ConvergenceError, InfeasibleError
from covproofs._reference.digits import Answer, NotYet
from covproofs._reference.dual import Point, build_dual
from covproofs._reference.feasibility import attainable
from covproofs._reference.linalg import (
    Matrix,
    NotDefinite,
    eigh,
    invert,
    left_null_space,
    norm,
    symmetric,
    tiny,
)
from covproofs._reference.model import Model, build_model, principal_axes
from covproofs._reference.path import Centre, Stalled, maximise
from covproofs._reference.policy import misses, roll_out, steer_mean
from covproofs._reference.reading import ExactProblem

# A maximum very near the edge looks like one on it, so the verdict waits for this many digits.
_GUARD_FOR_THE_EDGE = 80

_NO_MULTIPLIER = (
    "No multiplier is given: in some direction the target leaves no room beyond the noise "
    "that no input can undo, and there Λ is infinite or arbitrary."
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
        for centre in maximise(dual, unit, self._resume(axes)):
            self._last = centre, axes
            self.say(f"  barrier weight {centre.mu / unit:.0e}, of {tiny():.0e}")
        point = Point(dual, centre.X)
        self._check_inside(model, point, centre.mu, axes, guard)

        feedforward, means = steer_mean(model, unit)
        answer = roll_out(model, point.sweep.gains, feedforward, means)
        if (miss := max(misses(model, answer))) > self._negligible(guard):
            raise NotYet(f"the policy misses the target by {miss:.1e} standard deviations")
        answer |= {"gains": point.sweep.gains, "feedforward": feedforward}
        if model.filter_gains is not None:
            answer["filter_gains"] = model.filter_gains
        self.notes = model.notes
        if model.tight:
            self.notes += (_NO_MULTIPLIER,)
        else:
            answer["multiplier"] = axes.T @ centre.X @ axes
        return answer

    def _negligible(self, guard: int) -> Decimal:
        return Decimal(10) ** -(self.digits + min(guard // 2, 10))

    def _resume(self, axes: Matrix) -> Centre | None:
        """Return the last point on the path, in the coordinates of this attempt."""
        if self._last is None:
            return None
        centre, earlier = self._last
        change = earlier @ axes.T @ invert(axes @ axes.T)[0]
        return centre._replace(X=symmetric(change.T @ centre.X @ change))

    def _check_inside(
        self, model: Model, point: Point, mu: Decimal, axes: Matrix, guard: int
    ) -> None:
        """Refuse a maximum on the edge, where the barrier does a part of the steering.

        The barrier acts as noise added to the inputs, which gives z the covariance μ Y[0].
        """
        variances, rows = eigh(mu * point.shares[0][0])
        if variances[-1] <= self._negligible(guard):
            return
        if guard < _GUARD_FOR_THE_EDGE or variances[-1] < tiny().sqrt() or _never_on_edge(model):
            raise NotYet("the dual's maximum is too near the edge of its domain")
        direction = rows[-1] @ axes
        direction = (direction / norm(direction)).astype(float)
        direction = direction * np.sign(direction[np.argmax(np.abs(direction))]) + 0.0
        place = f"the dual's maximum is on the edge of its domain, to within {tiny():.0e}"
        spread = f"to spread z along {np.round(direction, 6).tolist()}"
        remedy = "is to add noise of its own. An upper bound on the covariance needs none"
        if model.terminal == "equal" and _lacks_randomness(model):
            message = f"{place}: the only way for a linear policy {spread} {remedy}"
            raise InfeasibleError(message, "randomness", direction)
        # A dearer linear policy may well meet the target, so it is not called infeasible.
        raise ConvergenceError(f"{place}: the cheapest way for a policy {spread} {remedy}")


def _lacks_randomness(model: Model) -> bool:
    """Return whether the target has more dimensions than all that is random put together."""
    needed = np.count_nonzero(principal_axes(model.covF, model.scales)[0] > tiny())
    return bool(sum(len(C) - len(left_null_space(C, np.abs(C))) for C in model.entering) < needed)


def _never_on_edge(model: Model) -> bool:
    """Return whether the start's randomness reaches every direction, so g falls at the edge."""
    return not any(len(left_null_space(M, np.abs(M))) for M in (model.entering[0], *model.A))
