"""How to share one risk among the steps of several limits.

At the best split a unit of risk saves the same cost wherever it is spent. To move towards it, take
a model of what more room at each step would cost: its price, and to second order the `response` of
the policy. The cheapest change in that model whose risks add up to the budget gives the shares.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from covnum._frozen import Array
from covnum._model.limits.table import normal_quantile

# This fraction of the risk is split evenly, which leaves the path free where it runs no risk.
EVEN = 1e-4
# The budget is enforced by a penalty: the total risk over the budget, to this power.
POWER = 10
# A step with no spread is a hard wall, which the model softens to this fraction of a typical move.
SOFTEST = 1e-3


class Claims(NamedTuple):
    """Each step of each sharing limit: its risk, and its `response.Rows` at that risk."""

    risks: Array
    spare: Array
    spreads: Array
    prices: Array
    floors: Array


def shares(claims: Claims, responses: Array, budget: float, cost: float) -> Array:
    """Return shares of the budget, each above its floor."""
    quantiles = normal_quantile(claims.risks)
    # What all the risk is worth: the cost saved per relative rise of every share.
    worth = max(float(claims.prices @ (claims.spreads / np.maximum(quantiles, 1))), 1e-6 * cost)
    moves = np.sqrt(worth) * responses
    spreads = np.maximum(claims.spreads, SOFTEST * np.linalg.norm(moves, axis=1))
    spreads = np.maximum(spreads, 1e-150 + 1e-6 * abs(claims.spare))
    # Few of the random moves are independent, and the search is quicker in those alone.
    axes, sizes, _ = np.linalg.svd(moves / spreads[:, None], full_matrices=False)
    slopes = (axes * sizes)[:, sizes > 1e-4]
    pull = claims.prices * spreads / worth @ slopes
    wishes = ndtr(-_cheapest(quantiles + claims.spare / spreads, slopes, pull, budget))
    above = np.maximum(wishes - claims.floors, 0) + EVEN * budget / len(wishes)
    return claims.floors + above * (budget - claims.floors.sum()) / above.sum()


def _cheapest(quantiles: Array, slopes: Array, pull: Array, budget: float) -> Array:
    """Return quantiles + slopes y, for the y that minimises pull·y + ‖y‖² within the budget.

    This is Newton's method on a penalty, whose weight is corrected each time that it converges.
    """

    def excess(y: Array) -> float:
        return float(np.logaddexp.reduce(log_ndtr(-quantiles - slopes @ y)) - np.log(budget))

    def merit(y: Array) -> float:
        return float(pull @ y + y @ y + np.exp(min(weight + POWER * excess(y), 500)) / POWER)

    y = np.zeros(len(pull))
    weight = min(0.0, -POWER * excess(y))
    for _ in range(100):
        z, over = quantiles + slopes @ y, excess(y)
        densities = np.exp(-z * z / 2 - over) / (budget * np.sqrt(2 * np.pi))
        price, fall = np.exp(weight + POWER * over), densities @ slopes
        curvature = (slopes.T * densities * np.maximum(z, 0)) @ slopes
        hessian = 2 * np.eye(len(y)) + price * (curvature + (POWER - 1) * np.outer(fall, fall))
        gradient = pull + 2 * y - price * fall
        step = -np.linalg.solve(hessian, gradient)
        lengths, before = 0.5 ** np.arange(40), merit(y)
        y += step * next((length for length in lengths if merit(y + length * step) < before), 0)
        if before - merit(y) < 1e-7 * (1 + price):
            weight += np.clip(POWER * excess(y), -5, 5)
            if abs(excess(y)) < 1e-3 or abs(weight) > 15 + POWER * abs(over):
                break
    return quantiles + slopes @ y
