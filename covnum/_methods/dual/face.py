"""The last steps toward a bound: Newton's method on the multipliers of one rank.

An interior-point method only approaches the floor Λ ⪰ 0. Once it has shown in which directions
the bound is slack, Λ = L Lᵀ can be made exactly zero there, and convergence is quadratic.
"""

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import diagonal, eigh, square
from covnum._methods.dual.dual import Dual, Point
from covnum._methods.dual.hessian import newton_solver

# The weight that keeps a step on the face, relative to the dual's own curvature.
STIFFNESS = 1e5


def settle_on_face(dual: Dual, point: Point, floor: float) -> Point | None:
    """Return the maximum near `point` to a residual of about `floor`, or None if there is none."""
    rows, columns, base = dual.frame.rows, dual.frame.columns, dual.centre.multiplier
    gramian = columns @ dual.gramian(point) @ columns.T
    values, axes = eigh(base + rows.T @ point.shift @ rows)
    # The bound is slack where the gradient would carry the multiplier down to zero.
    room = -diagonal(axes.T @ columns @ point.gradient @ columns.T @ axes)
    binding = (values > 0) & (values * diagonal(axes.T @ gramian @ axes) > 10 * room)
    L = axes[:, binding] * np.sqrt(values[binding])
    previous = np.inf
    while True:
        point = dual.at(columns.T @ (square(L) - base) @ columns)
        gradient = columns @ point.gradient @ columns.T
        axes, lengths, _ = np.linalg.svd(L)
        bound, slack = axes[:, : len(lengths)], square(axes[:, len(lengths) :])
        room = -slack @ gradient @ slack
        residual = abs(gradient + room).max()
        if residual <= floor or not residual < previous / 2:
            return point if max(residual, -eigh(room)[0][0]) <= 1e3 * floor else None
        # The face bends, which adds a term to the Hessian; a stiff one holds the slack block.
        Y = rows @ np.array([square(bound / lengths), STIFFNESS * gramian.trace() * slack]) @ rows.T
        S = rows @ np.array([room, slack]) @ rows.T
        solve = newton_solver(
            dual.curvature(point, Y, S), len(rows), len(rows), min(residual, 1e-2)
        )
        step = rows.T @ solve(rows @ (gradient + room) @ rows.T) @ rows
        L, previous = _onto_face(square(L) + step, bound), residual


def _onto_face(multiplier: Array, bound: Array) -> Array:
    """Return a factor of the matrix of least rank that agrees with `multiplier` on `bound`."""
    kept = multiplier @ bound
    values, axes = eigh(bound.T @ kept)
    return kept @ axes[:, values > 0] / np.sqrt(values[values > 0])
