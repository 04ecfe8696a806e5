"""Bounds on the least cost of the mean."""

from typing import Any

import numpy as np
import sympy

from covproofs._enclosure.loop import Loop
from covproofs._intervals.arithmetic import Interval, Undecided
from covproofs._intervals.data import as_fractions
from covproofs._intervals.matrices import apply, inner, inverse
from covproofs._reference.linalg import Matrix, identity, zeros
from covproofs._reference.reading import ExactProblem


def mean_cost(loop: Loop, unreachable: Matrix) -> tuple[Interval, Matrix]:
    """Return the least cost of the mean, and about its gradient in a hard target's mean.

    ``unreachable`` is from `unreachable_directions`.
    """
    data = loop.data
    if data.weight is not None:
        cost, _ = _penalised(Loop(loop.observed, data.weight * identity(len(data.D))))
        return cost, zeros(len(data.D))
    # On the target the penalty is zero, whatever its weight. Moving z on from where the penalty
    # leaves it takes the least energy that the Gramian allows.
    cost, offset = _penalised(loop)
    # The offset has no part in the Gramian's null space, so filling that in changes nothing.
    U = Interval.of(unreachable)
    gramian = loop.gramians[0] + U.mT @ U
    price = inverse(gramian, "the Gramian", definite=True) @ offset
    return cost + offset @ price, -2 * price.mid


def _penalised(loop: Loop) -> tuple[Interval, Interval]:
    """Return the least cost with the loop's weight on z − meanF, and the z − meanF it leaves."""
    data, P = loop.data, loop.P
    # The cost to go is xᵀPx + 2 slopeᵀx + a constant.
    pull, pushed = loop.weight @ data.meanF, apply(P[1:], data.drift)
    entering = [apply(loop.closed.mT, pushed), -(data.D.mT @ pull)[None]]
    slope = loop.backward(Interval.joined(np.concatenate, entering)[..., None], "the mean")[..., 0]
    gradient = apply(data.system.B.mT, slope[1:] + pushed)
    inputs = -apply(loop.H_inverse, gradient)
    constant = inner(data.drift, pushed + 2 * slope[1:]) + inner(inputs, gradient)
    cost = data.mean0 @ (P[0] @ data.mean0 + 2 * slope[0]) + constant + data.meanF @ pull
    forced = apply(loop.transitions[1:], apply(data.system.B, inputs) + data.drift)
    return cost, loop.transitions[0] @ data.mean0 + forced.sum(0) - data.meanF


def unreachable_directions(problem: ExactProblem) -> Matrix:
    """Return rows that span the directions of z that no input moves, as fractions.

    Along them the mean must arrive by itself. No interval can show such an equality, so it is
    checked in exact arithmetic.
    """
    arrays = problem.arrays
    # With the rows U, U (z − meanF) = T x[k] + offset, whatever the inputs from step k on.
    U = as_fractions(identity(len(arrays["D"])))
    T, offset = as_fractions(arrays["D"]), -as_fractions(arrays["meanF"])
    for k in reversed(range(len(arrays["A"]))):
        if not len(U):
            return U
        keep = _left_null_space(T @ as_fractions(arrays["B"][k]))
        U, T = keep @ U, keep @ T
        offset = keep @ offset + T @ as_fractions(arrays["drift"][k])
        T = T @ as_fractions(arrays["A"][k])
    if np.any(T @ as_fractions(arrays["mean0"]) + offset):
        raise Undecided("in a direction that no input moves, the mean is not exactly the target's")
    return U


def _left_null_space(M: Matrix) -> Matrix:
    basis: list[Any] = sympy.Matrix(M.T).nullspace()
    rows = np.array([list(vector) for vector in basis], dtype=object).reshape(len(basis), len(M))
    return as_fractions(rows)
