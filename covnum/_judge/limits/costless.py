"""Sums of squares minimised over all inputs, however large, for proofs of infeasibility.

With free inputs an LQR is singular, and rounding error decides its gains. So each input is charged
`TRIFLE` times the size of the terms through which it acts, which depends on no unit. An input with
a real effect, however weak, is then used in full. One whose terms cancel is not used. If the charge
adds up to anything, an input lies between the two, and no answer is given.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import solve_triangular

from covnum._frozen import Array
from covnum._linalg.dense import inner, times, triangle
from covnum._linalg.recursions import forward
from covnum._model.limits.lqr import Stages, deviations
from covnum._model.limits.rows import ByStep, Indices, Rows

TRIFLE = 1e-8
# The charge may be this share of the sum. Terms that cancel to 1e-13 of their size pass.
NEGLIGIBLE = 1e-10


def least_spread(
    stages: Stages, weights: Iterable[tuple[Rows, Array]], last: Array
) -> Array | None:
    """Return the deviations of the policy that minimises Σ E‖weight v‖², with `last` at the end."""
    steps, _, m = stages.model.B.shape
    parts = [(rows.step, weight) for rows, weight in weights] + [(np.array([steps]), last[None])]
    blocks = _by_step(parts, steps)
    if (found := _sweep(stages.dynamics, blocks)) is None:
        return None
    gains, charges = found
    roots = deviations(stages, gains)
    # After the last weight nothing is steered, and an unstable system may overflow.
    roots[np.flatnonzero(blocks.any(axis=(1, 2))).max(initial=0) + 1 :] = 0
    sums, charged = blocks @ roots, charges[..., None] * roots[:-1, :m]
    if not np.isfinite(roots).all():
        return None
    # Where the inputs can remove the whole spread, none at all is a safe floor.
    return roots if inner(charged, charged) <= NEGLIGIBLE * inner(sums, sums) else 0 * roots


def least_mean(stages: Stages, terms: list[tuple[Indices, Array, Array]]) -> list[Array] | None:
    """Return each slope δv[step] + start, at the δv that minimises their squares."""
    steps, n, m = stages.model.B.shape
    # A constant state of one makes the terms linear.
    dynamics = np.zeros((steps, n + 1, m + n + 1))
    dynamics[:, :n, :-1], dynamics[:, n, -1] = stages.dynamics, 1
    parts = [
        (step, np.concatenate([slope, np.broadcast_to(start, slope.shape[:2])[..., None]], axis=2))
        for step, slope, start in terms
    ]
    if (found := _sweep(dynamics, _by_step(parts, steps))) is None:
        return None
    gains, charges = found
    closed_loop = dynamics[..., m:] - dynamics[..., :m] @ gains
    states = forward(closed_loop, np.eye(n + 1)[n], np.zeros((steps, n + 1)))
    change = stages.path(-times(gains, states[:-1]), states)
    residuals = [times(rows, change[step]) for step, rows in parts]
    charged = np.where(charges > 0, charges * change[:-1, :m], 0)
    total = sum(inner(residual, residual) for residual in residuals)
    return residuals if inner(charged, charged) <= NEGLIGIBLE * total else None


def _by_step(parts: list[tuple[Indices, Array]], steps: int) -> Array:
    """Return all the rows of each step as one matrix."""
    columns = [np.zeros((steps + 1, 0, parts[0][1].shape[2]))]
    for step, rows in parts:
        if rows.size:
            order = np.argsort(step, kind="stable")
            layout = ByStep(step[order])
            blocks = layout.blocks(rows[order])
            columns.append(np.zeros((steps + 1, *blocks.shape[1:])))
            columns[-1][layout.span] = blocks
    return np.concatenate(columns, axis=1)


def _sweep(dynamics: Array, blocks: Array) -> tuple[Array, Array] | None:
    """Return the gains that minimise Σ ‖block v‖², and what a unit of each input is charged."""
    steps, n, size = dynamics.shape
    m = size - n
    gains, charges = np.zeros((steps, m, n)), np.zeros((steps, m))
    later, stack = blocks[-1][:, m:], np.zeros((size, size))
    # Rounding errors in `later` are EPS times a square root of `blur`. They outlive the terms
    # that caused them, once an input has cancelled those.
    blur = np.zeros((n, n))
    for k in reversed(range(steps)):
        B, A = dynamics[k, :, :m], dynamics[k, :, m:]
        terms = np.square(np.vstack([abs(later) @ abs(dynamics[k]), blocks[k]])).sum(axis=0)
        charges[k] = TRIFLE * np.sqrt(terms[:m] + abs((blur @ B * B).sum(axis=0)))
        stack[:m, :m] = np.diag(np.where(charges[k] > 0, charges[k], 1))
        root = triangle(np.vstack([stack, later @ dynamics[k], blocks[k]]))
        if not np.isfinite(root).all():
            return None
        gains[k] = solve_triangular(root[:m, :m], root[:m, m:], check_finite=False)
        later, F = root[m:, m:], A - B @ gains[k]
        blur = F.T @ blur @ F + np.diag(terms[m:])
    return gains, charges
