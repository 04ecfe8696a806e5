"""Bounds on the Kalman filter, and on the LQG feedback for a weight on z = D x[steps]."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from covproofs._intervals.arithmetic import Interval, Undecided
from covproofs._intervals.data import Data
from covproofs._intervals.matrices import inner
from covproofs._intervals.recursions import Stage, Weighted, riccati, trajectory
from covproofs._reference.linalg import zeros

BACKWARD = slice(None, None, -1)
_SECOND_ORDER = "R + BᵀPB, the second-order condition,"
_INNOVATION = "the innovation's covariance C Π Cᵀ + V"


@dataclass(frozen=True)
class Observed:
    """A problem as its controller sees it, with the estimate in place of the state.

    Attributes
    ----------
    entering : (steps+1, n, n)
        The covariance that the controller first sees at each step. The last is never seen.
    hidden_cost
        The cost of the estimate's error, which no policy changes.
    """

    data: Data
    entering: Interval
    hidden_cost: Interval
    say: Callable[[str], None]


def observe(data: Data, say: Callable[[str], None]) -> Observed:
    """Run the exact Kalman filter, if there is a sensor."""
    if data.sensor is None:
        return Observed(data, data.noise, Interval.of(0), say)
    # The prediction's error obeys the Riccati recursion of the transposed system.
    C, V = data.sensor
    transposed = Weighted(data.system.A.mT, C.mT, data.noise[1:], V, 0 * C.mT)
    try:
        predicted = riccati(transposed, data.noise[0], Stage("the filter", say), _INNOVATION)
        _, weights = transposed.feedback(predicted[:-1], _INNOVATION)
    except Undecided as doubt:
        raise Undecided(
            f"{doubt}. It is singular if a reading is exact and tells nothing new: leave that "
            "reading out, or give it some noise"
        ) from None
    seen = C @ predicted[:-1]
    learned = seen.mT @ weights @ seen
    entering = Interval.joined(np.concatenate, [learned, predicted[-1:]])
    return Observed(data, entering, inner(data.system.Q, predicted[:-1] - learned), say)


class Loop:
    """The feedback that minimises the cost plus E[zᵀ weight z].

    Making one proves the second-order condition, for every symmetric matrix in ``weight``.
    """

    def __init__(self, observed: Observed, weight: Interval) -> None:
        self.observed, self.weight = observed, weight
        data = self.data = observed.data
        final, stage = data.QF + data.D.mT @ weight @ data.D, Stage("the cost-to-go", observed.say)
        self.P = riccati(data.system.at(BACKWARD), final, stage, _SECOND_ORDER)[BACKWARD]

    @property
    def value(self) -> Interval:
        """That least sum, for the deviations from the mean."""
        return inner(self.P, self.observed.entering) + self.observed.hidden_cost

    @cached_property
    def _feedback(self) -> tuple[Interval, Interval]:
        return self.data.system.feedback(self.P[1:], _SECOND_ORDER)

    @property
    def H_inverse(self) -> Interval:
        return self._feedback[1]

    @cached_property
    def closed(self) -> Interval:
        """A − BK."""
        return self.data.system.A - self.data.system.B @ self._feedback[0]

    def backward(self, entering: Interval, name: str) -> Interval:
        """Return all X[k] = (A − BK)ᵀ X[k+1] + entering[k], from X[steps] = entering[steps]."""
        stage = Stage(name, self.observed.say)
        return trajectory(self.closed.mT[BACKWARD], entering[BACKWARD], stage)[BACKWARD]

    @cached_property
    def transitions(self) -> Interval:
        """For each step, the map from its state to z."""
        last = self.data.D.mT[None]
        entering = Interval.joined(np.concatenate, [zeros(len(self.closed), *last.shape[1:]), last])
        return self.backward(entering, "the closed loop").mT

    @cached_property
    def gramians(self) -> Interval:
        """For each step, the Gramian of z from there on. The last is zero."""
        moved = self.transitions[1:] @ self.data.system.B
        terms = (moved @ self.H_inverse @ moved.mT)[BACKWARD]
        return Interval.joined(np.stack, list(accumulate(terms, initial=0 * terms[0])))[BACKWARD]
