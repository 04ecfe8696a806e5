"""A cost that no linear policy can beat, from any prices at all.

Add each limit to the cost at its price. For a policy that meets the limits this can only lower the
cost, so the least value of the sum is a lower bound. The sum splits in two.

The spreads. Let Z* be the covariances under the LQR for the prices W, and J* its cost without
them. Cost and spreads are convex in the policy, so they lie above their tangents there. That gives
J* + 2 Σ tr(W Z*), if each row's λ is at least the one that `RowPrices.tangent` finds.

The means. What is left is a quadratic in the mean path, which one more LQR minimises.
"""

import numpy as np

from covnum._frozen import EPS, Array
from covnum._judge.limits.prices import Prices, RowPrices
from covnum._linalg.dense import eigh, identity, inner, square, times
from covnum._linalg.recursions import backward
from covnum._model.goal import Final
from covnum._model.limits.lqr import Stages, deviations, priced_gains
from covnum._model.limits.table import Table, on_state


def lower_bound(stages: Stages, table: Table, prices: Prices, path: Array) -> float:
    """Return the bound. `path` is any mean path that obeys the dynamics; a good one loses least."""
    final = _convex_part(stages, prices.final)
    gains = priced_gains(stages, (w for batch in prices.batches for w in batch.weights()), final)
    if gains is None or not np.isfinite(roots := deviations(stages, gains.K)).all():
        return 0.0
    of_spreads = inner(roots, stages.weights @ roots) + stages.unseen_cost
    of_spreads += _final_term(stages, final, roots)
    raised = []
    for batch in prices.batches:
        total, least = batch.tangent(stages, roots)
        of_spreads += 2 * total
        of_means = batch.of_means.copy()
        length = np.linalg.norm(of_means[:, 1:], axis=1)
        # Fuel's λ is its price, whatever is proposed. Only what it would have to be is kept.
        proposed = 0 * length if batch.rows.price else of_means[:, 0]
        of_means[:, 0] = np.max([proposed, least, length], axis=0)
        raised.append(batch._replace(of_means=of_means))
    return _with_means(stages, table, prices._replace(batches=raised), path, of_spreads)


def _convex_part(stages: Stages, final: Array) -> Array:
    """Return Λ, with as much of its negative part as leaves the cost convex without the limits."""
    if not final.any():
        return final
    values, axes = eigh(final)
    if values[0] >= 0 or priced_gains(stages, (), final) is not None:
        return final
    reward, low, high = square(axes * np.sqrt(np.maximum(-values, 0))), 0.0, 1.0
    for _ in range(12):
        middle = (low + high) / 2
        convex = priced_gains(stages, (), final + (1 - middle) * reward) is not None
        low, high = (middle, high) if convex else (low, middle)
    return final + (1 - low) * reward


def _final_term(stages: Stages, final: Array, roots: Array) -> float:
    """Return tr(Λ Cov z), less the most by which that can exceed the target's own cost."""
    goal, root = stages.model.goal, stages.final_root(roots)
    if not goal.softness:
        return inner(final, square(root) - goal.cov)
    reached = Final(square(root), root)
    return goal.judge(0 * goal.mean, reached).penalty - goal.duality_gap(final, reached)


def _with_means(stages: Stages, table: Table, prices: Prices, path: Array, rest: float) -> float:
    """Return `rest` plus the least value that any mean path gives the priced cost."""
    cost, fixed = stages.mean_cost(path), table.equalities
    value = rest + cost + prices.equalities @ fixed.errors(path)
    gradient = stages.mean_gradient(path)
    np.add.at(gradient, fixed.step, prices.equalities[:, None] * fixed.slope)
    for rows, of_means, _ in prices.batches:
        value -= inner(of_means, rows.of_means(path))
        np.subtract.at(gradient, rows.step, times(rows.slope.mT, of_means))
    value -= 4 * EPS * size_of_terms(table, prices, path)

    fuel = next((batch for batch in prices.batches if batch.rows.price), None)
    bound = (value - _saving(stages, path, gradient, abs(value))) * _fuel_share(fuel)
    if fuel is not None:
        bound = np.fmax(bound, _absorbed(stages, fuel, path, gradient, value))
    return float(bound) if bound > 0 else 0.0


def size_of_terms(table: Table, prices: Prices, path: Array) -> float:
    """Return the size of the terms that cancel in the priced limits, for their rounding error."""
    fixed, sizes = table.equalities, abs(path)
    total = abs(prices.equalities) @ (
        abs(fixed.value) + (abs(fixed.slope) * sizes[fixed.step]).sum(1)
    )
    for rows, of_means, _ in prices.batches:
        total += inner(abs(of_means), abs(rows.constant) + times(abs(rows.slope), sizes[rows.step]))
    return float(total)


def _saving(stages: Stages, path: Array, gradient: Array, scale: float) -> float:
    """Return the most that another path gains from the slope, against the cost's own curvature."""
    model, goal, m = stages.model, stages.model.goal, stages.model.B.shape[2]
    rows, gained = on_state(goal.whiten @ model.D, m), 0.0
    weight = 1 / goal.softness if goal.softness else scale
    if not goal.softness:
        # A penalty on missing a hard target costs a feasible path nothing, and adds curvature.
        offset, gradient = rows @ path[-1] - goal.mean, gradient.copy()
        gradient[-1] += 2 * weight * offset @ rows
        gained = weight * offset @ offset
    if (gains := priced_gains(stages, (), weight * identity(len(rows)))) is None:
        return np.inf
    of_inputs, of_states = gradient[:-1, :m], gradient[:, m:]
    direct = of_states[:-1] - times(gains.K.mT, of_inputs)
    costates = backward(model.closed_loop(gains.K), of_states[-1], direct)
    slope = times(gains.J.mT, of_inputs + times(model.B.mT, costates[1:]))
    return inner(slope, slope) / 4 - gained


def _absorbed(stages: Stages, fuel: RowPrices, path: Array, gradient: Array, value: float) -> float:
    """Return the bound with the slope moved into the fuel's multipliers, which needs no R."""
    model, m = stages.model, stages.model.B.shape[2]
    costates = backward(model.A, gradient[-1, m:], gradient[:-1, m:])
    slope = gradient[:-1, :m] + times(model.B.mT, costates[1:])
    of_means = fuel.of_means.copy()
    of_means[:, 1:] += slope
    of_means[:, 0] = np.maximum(of_means[:, 0], np.linalg.norm(of_means[:, 1:], axis=1))
    return (value - inner(slope, path[:-1, :m])) * _fuel_share(fuel._replace(of_means=of_means))


def _fuel_share(fuel: RowPrices | None) -> float:
    """Return the share of a bound that survives if it charged more for fuel than its price."""
    if fuel is None:
        return 1.0
    return float(fuel.rows.price / np.maximum(fuel.rows.price, fuel.of_means[:, 0].max()))
