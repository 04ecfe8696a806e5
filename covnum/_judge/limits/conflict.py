"""Checks a proof that no linear policy meets the limits.

The proof is the lower bound of `bound` with the cost left out. The priced limits add up to zero or
less for a policy that meets them. If the sum is positive for every policy, none does.

That needs the inputs to have no effect on the priced means, and a method's prices give this only
roughly. So the judge first adjusts them, by least squares, until the effect cancels to rounding.
Nothing is claimed about nonlinear policies, which could hide a huge input in a rare event.
"""

import numpy as np

from covnum._errors import InfeasibleError
from covnum._frozen import EPS, Array
from covnum._judge.limits.costless import least_mean, least_spread
from covnum._judge.limits.fixed import LEEWAY
from covnum._judge.limits.prices import Prices, Proposal, RowPrices
from covnum._judge.rollout import roll_out
from covnum._linalg.dense import eigh, identity, inner, square, times
from covnum._model.limits.lqr import Stages
from covnum._model.limits.rows import Indices, Mask
from covnum._model.limits.table import TARGET, Table, on_state
from covnum._problem import Problem

# The proof is tried with only the rows whose part is above each of these shares of the largest,
# so that the error names few limits.
SHARES = (1e-2, 1e-4, 1e-6, 1e-9, 0.0)
MOST_NAMED = 4


def refute(problem: Problem, stages: Stages, table: Table, proposal: Proposal, tol: float) -> None:
    """Raise `InfeasibleError` if the proposal's prices, or the largest of them, are a proof."""
    m, prices = stages.model.B.shape[2], proposal.prices
    inputs, states = proposal.path[:-1, :m], proposal.path[:, m:]
    rollout = roll_out(problem, stages.model, proposal.gains, inputs, states, False)
    path, fixed = stages.path(rollout.input_means, rollout.means), table.equalities
    batches = [batch for batch in prices.batches if not batch.rows.price]
    # Only the upper half of an exact target is convex, and a Wasserstein target forbids nothing.
    final = 0 * prices.final if stages.model.goal.softness else _positive_part(prices.final)

    extent = np.ptp(path, axis=0)
    extent[m:] += np.sqrt(abs(rollout.covariances).max(axis=(0, 1)))
    extent[:m] += np.sqrt(abs(rollout.input_covariances).max(axis=(0, 1)))
    parts = [
        of_means[:, 0] * (abs(rows.of_means(path)) + abs(rows.slope) @ extent).sum(axis=1)
        for rows, of_means, _ in batches
    ]
    of_fixed = abs(prices.equalities) * (1 + abs(fixed.errors(path)) + abs(fixed.slope) @ extent)
    parts += [np.bincount(fixed.owner, of_fixed)[fixed.owner], np.array([final.trace()])]
    largest, tried = np.concatenate(parts).max(), -1
    for share in SHARES if np.isfinite(largest) else ():
        *kept, equalities, target = masks = [part > share * largest for part in parts]
        if tried == (tried := sum(mask.sum() for mask in masks)):
            continue
        chosen = Prices(_only(batches, kept), prices.equalities * equalities, final * target)
        if (proof := _proof(stages, table, chosen, path, tol)) is not None:
            raise _verdict(table, proof)


def _positive_part(matrix: Array) -> Array:
    if not matrix.any() or not np.isfinite(matrix).all():
        return np.zeros_like(matrix)
    values, axes = eigh(matrix)
    return square(axes * np.sqrt(np.maximum(values, 0)))


def _only(batches: list[RowPrices], masks: list[Mask]) -> list[RowPrices]:
    return [batch.only(kept) for batch, kept in zip(batches, masks, strict=True) if kept.any()]


def _proof(stages: Stages, table: Table, prices: Prices, path: Array, tol: float) -> Prices | None:
    """Return prices near these that prove a conflict, or None."""
    for _ in range(4):
        if (spread := _of_spreads(stages, prices, tol)) is None:
            return None
        value, least = spread
        if (balanced := _balanced(stages, table, prices, least)) is None:
            return None
        # A row whose price had to shrink much has no part in the conflict.
        pairs = zip(balanced.batches, prices.batches, strict=True)
        kept = [new.of_means[:, 0] > old.of_means[:, 0] / 4 for new, old in pairs]
        if all(mask.all() for mask in kept):
            return balanced if _is_proof(table, balanced, path, tol, value, least) else None
        prices = prices._replace(batches=_only(prices.batches, kept))
    return None


def _of_spreads(stages: Stages, prices: Prices, tol: float) -> tuple[float, list[Array]] | None:
    """Return the least that the priced spreads add up to, and the least λ that this holds for."""
    model, weights = stages.model, [w for batch in prices.batches for w in batch.weights()]
    values, axes = np.linalg.eigh(prices.final)
    root = (axes * np.sqrt(np.maximum(values, 0))).T @ model.goal.whiten @ model.D
    if (roots := least_spread(stages, weights, on_state(root, model.B.shape[2]))) is None:
        return None
    value = 0.0
    if prices.final.any():
        value = inner(prices.final, square(stages.final_root(roots)) - (1 + tol) * model.goal.cov)
    tangents = [batch.tangent(stages, roots) for batch in prices.batches]
    return value + 2 * sum(total.sum() for total, _ in tangents), [least for _, least in tangents]


def _balanced(stages: Stages, table: Table, prices: Prices, least: list[Array]) -> Prices | None:
    """Return prices near these whose pulls on the mean cancel for every input.

    Each row's multipliers may change by `freedom`ᵀ y, for the least y that does it.
    """
    fixed, freedoms = table.equalities, list(map(_freedom, prices.batches, least))
    blocks = [
        (batch.rows.step, -freedom @ batch.rows.slope, identity(freedom.shape[1])[0])
        for batch, freedom in zip(prices.batches, freedoms, strict=True)
    ]
    size = np.sqrt(np.bincount(fixed.owner, prices.equalities**2))[fixed.owner]
    start = prices.equalities / np.where(size > 0, size, 1)
    blocks.append((fixed.step, (size[:, None] * fixed.slope)[:, None], start[:, None]))
    if (residuals := least_mean(stages, blocks)) is None:
        return None
    batches = [
        batch._replace(of_means=times(freedom.mT, residual))
        for batch, freedom, residual in zip(prices.batches, freedoms, residuals, strict=False)
    ]
    return Prices(batches, size * residuals[-1][:, 0], prices.final)


def _freedom(batch: RowPrices, least: Array) -> Array:
    """Return each row's multipliers, and below them the ways to turn them within their cone."""
    rest = batch.of_means[:, 1:]
    first = np.max([batch.of_means[:, 0], least, np.linalg.norm(rest, axis=1) * (1 + 1e-6)], axis=0)
    freedom = first[:, None, None] * identity(1 + rest.shape[1])
    freedom[:, 0, 1:] = rest
    freedom[:, 1:, 1:] -= square(rest[..., None]) / first[:, None, None]
    return freedom


def _is_proof(
    table: Table, prices: Prices, path: Array, tol: float, of_spreads: float, least: list[Array]
) -> bool:
    """Return whether the priced limits add up to more than rounding and the tolerance explain."""
    total = prices.equalities @ table.equalities.errors(path) - tol * abs(prices.equalities).sum()
    total -= 1e4 * EPS * prices.size_of_terms(table, path)
    # The prices W may all shrink by one factor, until every λ pays for its own.
    share = 1.0
    for (rows, of_means, _), needed in zip(prices.batches, least, strict=True):
        first, length = of_means[:, 0], np.linalg.norm(of_means[:, 1:], axis=1)
        # Where no input moves the room, as for a ball, λ may rise without upsetting the balance.
        fixed_room = ~rows.slope[:, 0].any(axis=1)
        first = np.where(fixed_room, np.max([first, length, needed], axis=0), first)
        if not (first >= length).all():
            return False
        share = np.min(first / needed, where=needed > 0, initial=share)
        means = rows.of_means(path)
        total -= first @ means[:, 0] + inner(of_means[:, 1:], means[:, 1:])
        total -= tol * first[rows.bounds].sum()
    return bool(total + share * max(of_spreads, 0) * (1 - LEEWAY) > 0)


def _verdict(table: Table, proof: Prices) -> InfeasibleError:
    fixed, used = table.equalities, proof.equalities != 0
    owners = np.concatenate([fixed.owner[used], *(batch.rows.owner for batch in proof.batches)])
    steps = np.concatenate([fixed.step[used], *(batch.rows.step for batch in proof.batches)])
    target = table.place_of(TARGET)
    others = [int(owner) for owner in np.unique(owners) if owner != target]
    places = [_place(table.names[owner], steps[owners == owner]) for owner in others]
    if len(places) > MOST_NAMED:
        places[MOST_NAMED:] = [f"{len(places) - MOST_NAMED} more"]
    names = [table.names[owner] for owner in others]
    asked = [f"keeps to {' and '.join(places)}"] if places else []
    if target in owners or proof.final.any():
        names, asked = [*names, TARGET], ["meets the target", *asked]
    cause, remedy = "they ask more than the inputs can do", "Loosen one of these"
    if len(names) == 1:
        cause, remedy = "it asks more than the inputs can do", "Loosen it"
    if any(name.startswith("chance") for name in names):
        cause = "there is too little room for the mean and the spread together"
        remedy += ", raise its risk,"
    return InfeasibleError(
        f"no linear policy {' and '.join(asked)}: {cause}. {remedy} or allow more steps",
        "chance",
        limits=tuple(names),
    )


def _place(name: str, steps: Indices) -> str:
    if steps.min() == steps.max():
        return f"{name} at step {steps[0]}"
    return f"{name} in steps {steps.min()} to {steps.max()}"
