"""The proof that the optimum exists, with bounds on the cost of its covariance.

Every Λ in the dual's domain gives a cost g(Λ) that no causal policy can beat. If Λ is also a root
of Theorem 1's equation, its feedback meets the target and costs just that, so it is optimal. These
are the claims causal-optimality, bound-duality and wasserstein-bound.

A bound that is slack in some direction has no such root. Then the least cost lies between g(Λ)
and the cost of any policy that is shown to keep the bound.
"""

import numpy as np

from covproofs._enclosure.equation import Equation, enclose_root
from covproofs._enclosure.loop import Loop, Observed
from covproofs._intervals.arithmetic import Interval
from covproofs._intervals.data import Data
from covproofs._intervals.matrices import bures, inner, inverse, require_definite
from covproofs._intervals.recursions import Stage, covariances
from covproofs._reference.linalg import identity


def optimal_root(loop: Loop) -> tuple[Interval, Interval]:
    """Return the optimal Λ next to the loop's weight, and the least cost of the covariance."""
    loop.observed.say("  testing for a root of Theorem 1's equation")
    root = loop.weight + enclose_root(_equation(loop))
    # The equation has many roots. This is the one in the dual's domain, or the next line raises.
    return root, dual_value(Loop(loop.observed, root))


def dual_value(loop: Loop) -> Interval:
    """Return g at the loop's weight Λ, having proved that Λ is in the dual's domain."""
    data, multiplier = loop.data, loop.weight
    if data.weight is not None:
        pull = data.weight * _clearance_inverse(data.weight, multiplier)
        return loop.value - inner(multiplier @ pull, data.covF)
    if data.terminal == "at_most":
        require_definite(multiplier, "the multiplier of the bound")
    return loop.value - inner(multiplier, data.covF)


def feasible_cost(observed: Observed, gains: Interval) -> Interval:
    """Return the covariance cost of some gains, having proved that they keep a bound."""
    data, (A, B, Q, R, cross) = observed.data, observed.data.system
    known = covariances(A - B @ gains, observed.entering, Stage("the covariance", observed.say))
    stage = Q + (gains.mT @ R - 2 * cross) @ gains
    cost = inner(stage, known[:-1]) + inner(data.QF, known[-1]) + observed.hidden_cost
    final = data.D @ known[-1] @ data.D.mT
    if data.weight is not None:
        return cost + data.weight * bures(final, data.target_factor)
    require_definite(data.covF - final, "the room that the proposed policy leaves under the bound")
    return cost


def _equation(loop: Loop) -> Equation:
    """Return Theorem 1's equation for the change from the loop's weight."""
    data: Data = loop.data
    W, C = loop.gramians, loop.transitions @ loop.observed.entering @ loop.transitions.mT
    if data.weight is None:
        return Equation(W, C, data.covF)
    # A Wasserstein target asks for the covariance T covF T, with T = w (wI − Λ)⁻¹. That depends
    # on Λ in the same way as the other terms do, so it joins them with the opposite sign.
    clearance = _clearance_inverse(data.weight, loop.weight)
    aim = data.weight * data.weight * (clearance @ data.covF @ clearance)
    W = Interval.joined(np.concatenate, [W, -clearance[None]])
    return Equation(W, Interval.joined(np.concatenate, [C, -aim[None]]), 0 * data.covF)


def _clearance_inverse(weight: Interval, multiplier: Interval) -> Interval:
    return inverse(weight * identity(len(multiplier)) - multiplier, "wI − Λ", definite=True)
