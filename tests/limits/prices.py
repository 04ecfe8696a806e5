"""Problems whose optimum is known, because its prices were chosen first.

The optimum under limits is an LQR whose weights include each limit's price. So choose the prices,
find that LQR with a plain loop, and then put each priced limit exactly where the policy touches it.
The conditions for optimality hold by construction.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

import covnum as cn
from tests.judge.proposals import lqr
from tests.limits.plain import chi_quantile, moments, quantile, whole_cost
from tests.limits.problems import LIMITS, random_regulator


class Planted(NamedTuple):
    """A problem, its least cost, and the step and price of each entry of ``chance``."""

    problem: cn.Problem
    cost: float
    prices: list[tuple[int, float]]


class Contact(NamedTuple):
    """Where a limit will bind. Each direction d of its spread adds d dᵀ to that step's weight."""

    on: str
    kind: str
    step: int
    risk: float
    directions: np.ndarray


def planted_prices(seed, target, twists=()):
    """Return a problem with a plane, a ball and a cone that bind, and with a waypoint."""
    rng = np.random.default_rng(seed)
    base = random_regulator(rng, twists, steps=int(rng.integers(7, 13)))
    steps, n, m = base.system.B.shape
    D = rng.standard_normal((n - 1, n)) if "partial" in twists else np.eye(n)
    *touches, passing = rng.choice(np.arange(2, steps - 1), 4, replace=False)
    contacts = []
    for kind, step in zip(("plane", "ball", "cone"), touches, strict=True):
        on = rng.choice(["state", "input"])
        directions = rng.standard_normal((1 + (kind == "cone"), n if on == "state" else m))
        contacts.append(Contact(on, kind, step, 10 ** rng.uniform(-4, -1), directions))
    gate, multiplier = rng.standard_normal((1, n)), _multiplier(rng, target, len(D))

    weights = {"state": np.array([*base.Q, base.QF + D.T @ multiplier @ D]), "input": base.R.copy()}
    weights["state"][passing] += gate.T @ gate
    for contact in contacts:
        weights[contact.on][contact.step] += contact.directions.T @ contact.directions
    priced = replace(base, Q=weights["state"][:-1], R=weights["input"], QF=weights["state"][-1])
    gains = lqr(priced).gains
    spreads = moments(base, gains, np.zeros((steps, m)), np.zeros((steps, n)))

    slopes = {"state": np.zeros((steps + 1, n)), "input": np.zeros((steps, m))}
    pull = rng.standard_normal(len(D)) * (target != "free")
    slopes["state"][-1], slopes["state"][passing] = pull @ D, rng.standard_normal() * gate[0]
    shapes = [_shape(rng, c, getattr(spreads, c.on)[c.step][1]) for c in contacts]
    for contact, shape in zip(contacts, shapes, strict=True):
        slopes[contact.on][contact.step] += shape.price * shape.slope
    found = moments(base, gains, *_cheapest_means(base, slopes["state"], slopes["input"]))

    (mean, cov), (last_mean, last_cov) = found.state[passing], found.state[-1]
    problem = replace(
        base,
        target=_target(target, D @ last_mean, D @ last_cov @ D.T, multiplier, pull),
        D=None if target == "free" else D,
        chance=[_touching(c, shape, found) for c, shape in zip(contacts, shapes, strict=True)],
        waypoints=[cn.Waypoint(passing, mean=gate @ mean, cov=gate @ cov @ gate.T, D=gate)],
    )
    prices = [(c.step, shape.price) for c, shape in zip(contacts, shapes, strict=True)]
    return Planted(problem, whole_cost(problem, found), prices)


def _multiplier(rng, target, size):
    """Return a price for the final covariance. That of a bound is zero in one direction."""
    factor = rng.standard_normal((size, size - (target == "at_most")))
    return factor @ factor.T * (target != "free")


def _target(kind, mean, cov, multiplier, pull):
    """Return the target that gives the final mean and covariance these prices."""
    if kind == "wasserstein":
        weight = 3 * np.trace(multiplier)
        transport = np.eye(len(mean)) - multiplier / weight
        return cn.Wasserstein(mean - pull / (2 * weight), transport @ cov @ transport, weight)
    if kind == "at_most":
        unpriced = null_space(multiplier, rcond=1e-12)
        return cn.AtMost(mean, cov + np.trace(cov) * unpriced @ unpriced.T)
    return None if kind == "free" else cn.Gaussian(mean, cov)


def _cheapest_means(problem, state_slopes, input_slopes):
    """Return the inputs and states that minimise the cost plus these linear terms."""
    system = problem.system
    steps, _, m = system.B.shape
    # Everything is an affine function of the inputs; the last column is its constant.
    inputs = np.eye(steps * m, steps * m + 1).reshape(steps, m, -1)
    one = np.eye(steps * m + 1)[-1]
    states = [np.outer(problem.initial.mean, one)]
    form, slope = 0, 0
    for k, u in enumerate(inputs):
        x = states[-1]
        mixed = x.T @ problem.cross[k] @ u
        form += x.T @ problem.Q[k] @ x + u.T @ problem.R[k] @ u + mixed + mixed.T
        slope += state_slopes[k] @ x + input_slopes[k] @ u
        states.append(system.A[k] @ x + system.B[k] @ u + np.outer(system.drift[k], one))
    form += states[-1].T @ problem.QF @ states[-1]
    slope += state_slopes[-1] @ states[-1]
    best = np.append(np.linalg.solve(form[:-1, :-1], -form[:-1, -1] - slope[:-1] / 2), 1)
    return inputs @ best, np.array(states) @ best


class Shape(NamedTuple):
    """A limit but for its place: ‖M ȳ − centre‖ + aᵀȳ + margin ≤ bound, M ȳ − centre = offset."""

    price: float
    margin: float
    a: np.ndarray
    M: np.ndarray
    offset: np.ndarray

    @property
    def slope(self):
        return self.a + self.offset @ self.M


def _shape(rng, contact, cov):
    """Return a limit whose price λ adds the contact's weights, which are λ q / 2σ for each term."""
    first, last = contact.directions[0], contact.directions[-1]
    risk = contact.risk / len(contact.directions)
    spread, z = np.sqrt(first @ cov @ first), quantile(risk)
    if contact.kind == "plane":
        return Shape(2 * spread / z, z * spread, first, np.zeros((0, len(cov))), np.zeros(0))
    # A second row that is narrower than the first, and uncorrelated with it, has no price.
    second = rng.standard_normal(len(cov))
    second -= first * (first @ cov @ second) / spread**2
    second *= 0.5 * spread / max(np.sqrt(abs(second @ cov @ second)), 0.1 * spread)
    c, angle = chi_quantile(risk, 2), rng.uniform(0, 2 * np.pi)
    price, along = 2 * spread / c, np.sqrt(last @ cov @ last)
    size = 2 * along / (price * z) * (contact.kind == "cone")
    offset = np.array([np.cos(angle), np.sin(angle)])
    return Shape(
        price, c * spread + z * size * along, size * last, np.array([first, second]), offset
    )


def _touching(contact, shape, found):
    """Return the limit of this shape that the policy just meets."""
    mean = getattr(found, contact.on)[contact.step][0]
    bound = np.linalg.norm(shape.offset) + shape.a @ mean + shape.margin
    plane = () if contact.kind == "ball" else (shape.a,)
    norm = {"M": shape.M, "centre": shape.M @ mean - shape.offset} if len(shape.M) else {}
    return LIMITS[contact.on, contact.kind](*plane, bound, contact.risk, at=contact.step, **norm)
