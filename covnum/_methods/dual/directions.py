"""The steps that the ascent can take from a point of the dual."""

from typing import NamedTuple

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import cholesky, eigh, identity, inner, inverse, symmetric
from covnum._methods.dual.cone import Cone
from covnum._methods.dual.dual import Dual, Point
from covnum._methods.dual.hessian import newton_solver

# One interior-point step keeps at least this fraction of μ, and of the distance to each wall.
LEAST = 0.003


def noiseless_step(point: Point) -> Array:
    """Return the shift from a centre that is exact if all randomness enters at step 0.

    This is Proposition 2 of the paper, in a frame where the Gramian is the identity.
    """
    reached, wanted = np.linalg.cholesky([point.reached, point.wanted])
    left, _, right = np.linalg.svd(wanted.T @ reached)
    return symmetric(reached @ (left @ right).T @ np.linalg.inv(wanted)) - identity(len(wanted))


def plain_step(dual: Dual, point: Point, free: int, accuracy: float) -> Array:
    """Return Newton's step, corrected for the variance falling as 1 / (1 + Y Δ)².

    Where the variance is too small, Newton's step would cross the edge of the domain, so the
    Hessian gets the secant's slope. Where it is too large the step would fall short, so it is
    lengthened. Both corrections vanish at the maximum, and convergence stays quadratic.
    """
    factor = cholesky(point.wanted)
    whiten = inverse(factor)
    ratios, axes = eigh(whiten @ point.reached @ whiten.T)
    axes, spreads = factor @ axes, np.sqrt(np.maximum(ratios, 0))
    lacking = axes * np.maximum((1 + spreads) / 2 - ratios, 0) @ axes.T
    secant = dual.gramian(point)[None], lacking[None]
    solve = newton_solver(dual.curvature(point, *secant), len(axes), free, accuracy)
    # Half of the extra length that would be exact for one state without noise.
    extra = np.maximum(spreads - 1, 0) ** 2 * (spreads + 0.5)
    step = solve(point.gradient + axes * extra @ axes.T)
    return step if inner(step, point.gradient) > 0 else solve(point.gradient)


class BarrierStep(NamedTuple):
    """A step toward the point of the central path at μ = `aim`.

    `slope` is the rate at which it raises the dual plus μ log det X, and it may cover
    `fraction` of the distance to a wall. `centred` says whether it starts near the path.
    """

    step: Array
    slack_changes: list[Array]
    aim: float
    slope: float
    fraction: float
    centred: bool


def barrier_step(
    dual: Dual,
    point: Point,
    cones: list[Cone],
    lowest: float,
    growth: float,
    free: int,
    accuracy: float,
) -> BarrierStep:
    """Return Mehrotra's predictor-corrector step, aiming at a μ of at least `lowest`.

    μ falls only near the central path. Elsewhere it is multiplied by `growth`.
    """
    count = sum(cone.size for cone in cones)
    level = sum(cone.Z.trace() for cone in cones) / count
    slacks = [cone.lift(cone.Z) for cone in cones]
    walls = np.array([cone.inverse for cone in cones]), np.array(slacks) / 2
    solve = newton_solver(dual.curvature(point, *walls), len(point.shift), free, accuracy)

    # Predict: how far would a step straight at μ = 0 get?
    step = solve(point.gradient)
    changes = [cone.change(step) for cone in cones]
    moves = [cone.slack_change(change, 0.0) for cone, change in zip(cones, changes, strict=True)]
    length = 1 / max(1, *(-eigh(change)[0][0] for change in changes))
    slack_length = 1 / max(1, *map(Cone.slack_shrinkage, cones, moves))
    predicted = unbalanced = 0.0
    for cone, slack, change, move in zip(cones, slacks, changes, moves, strict=True):
        predicted += inner(cone.Z + slack_length * move, identity(cone.size) + length * change)
        unbalanced += cone.sign * inner(slack, step)
    shorter = min(length, slack_length)
    kept = (max(predicted, 0) / count / level) ** max(1, 2 * shorter**2)
    # The dual is not linear, so μ must also wait for the gain that is left to be made.
    gain = abs(unbalanced + inner(point.gradient, step))
    centred = gain <= level or level <= 10 * lowest
    aim = max(level * (max(kept, LEAST) if centred else growth), 0.03 * gain / count, lowest)

    # Correct: add the predicted second-order term, unless that turns the step downhill.
    pull = point.gradient + aim * sum(cone.sign * cone.inverse for cone in cones)
    for weight in (length * slack_length, 0):
        terms = [weight * symmetric(m @ c) for m, c in zip(moves, changes, strict=True)]
        step = solve(pull - sum(c.sign * c.lift(t) for c, t in zip(cones, terms, strict=True)))
        if (slope := inner(step, pull)) > 0:
            break
    moves = [
        cone.slack_change(cone.change(step), aim * identity(cone.size) - term)
        for cone, term in zip(cones, terms, strict=True)
    ]
    return BarrierStep(step, moves, aim, slope, 1 - max(LEAST, (1 - shorter) / 10), centred)
