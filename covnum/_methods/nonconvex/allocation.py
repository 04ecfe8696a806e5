"""How to share one risk among the steps of several limits.

At the best split a unit of risk saves the same cost wherever it is spent. So each step's share is
in proportion to its *worth*: the cost saved per relative rise of that share, which its price gives.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from covnum._frozen import Array
from covnum._model.limits.table import norm_quantile, normal_quantile
from covnum._problem import Chance

# This fraction of the risk is split evenly, which leaves the path free where it runs no risk.
EVEN = 1e-4


class Claim(NamedTuple):
    """One limit's use of the risk at each of its steps, what that is worth, and its least share."""

    used: Array
    worth: Array
    floor: Array


def worth(entry: Chance, covariances: Array, risks: Array, prices: Array) -> Array:
    """Return the cost saved per relative rise of the risk at each step of a convex limit."""
    wider, narrower = (_margins(entry, covariances, risks * np.exp(-h)) for h in (1e-3, 0))
    return prices * (wider - narrower) / 1e-3


def _margins(entry: Chance, covariances: Array, risks: Array) -> Array:
    """Return the distance that the mean must keep from the limit."""
    risks, margins = risks / 2 if entry.kind == "cone" else risks, np.zeros(len(risks))
    if entry.kind != "ball":
        a = entry.each("a")
        margins += normal_quantile(risks) * abs(np.einsum("ki,kij,kj->k", a, covariances, a)) ** 0.5
    if entry.kind != "plane":
        widest = np.linalg.eigvalsh(entry.M @ covariances @ entry.M.T)[:, -1]
        margins += norm_quantile(risks, len(entry.M)) * abs(widest) ** 0.5
    return margins


def shares(claims: Mapping[int, Claim], budget: float, step: float) -> dict[int, Array]:
    """Return shares of the budget that go `step` of the way from their use towards their worth."""
    even = EVEN * budget / sum(len(claim.used) for claim in claims.values())
    total_used = sum((claim.used + even).sum() for claim in claims.values())
    total_worth = sum(claim.worth.sum() for claim in claims.values())
    wishes = {}
    for index, (used, value, floor) in claims.items():
        used = used + even
        width = WIDTH[0] * used.sum() / used.max()
        smooth = [gaussian_filter1d(X, width, mode="constant") for X in (value, used)]
        ratio = smooth[0] / smooth[1] * total_used / total_worth if total_worth else 1
        wish = used * (1 - step + step * ratio) * budget / total_used
        wishes[index] = np.maximum(wish - floor, 0) + even
    spare = budget - sum(claim.floor.sum() for claim in claims.values())
    scale = spare / sum(wish.sum() for wish in wishes.values())
    return {index: claims[index].floor + scale * wish for index, wish in wishes.items()}


WIDTH = [0.3]
