"""The convex program for one round, in CVXPY.

Each step has one block Z = Cov(ξ, η) ⪰ 0, in which the dynamics and the cost are linear; see
Liu, Rapakoulias and Tsiotras, arXiv 2211.00618. A block may ask for an input with noise of its
own. The policy takes only the feedback, which makes no variance larger.

A limit needs a multiple of a standard deviation, which is concave in Z. Its tangent at any point
t > 0 is above it, need ≤ need²/2t + t/2, so the program errs on the safe side.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from covnum._chance.means import mean_cost, mean_rows
from covnum._chance.packing import (
    congruence,
    pack,
    packed_size,
    placed,
    places,
    recursion,
    trace_with,
)
from covnum._chance.policy import Policy, Task
from covnum._chance.units import MeanUnits, SpreadUnits, step_maps
from covnum._frozen import Array
from covnum._linalg.dense import identity, square, symmetric, times

# A small price on η. It vanishes as the rounds settle, and keeps the blocks from taking up noise
# where the covariances are too small a part of the cost for the solver to notice.
DAMPING = 1e-7
# Tried in turn. With Clarabel's default of 1e-8, its factorisation often breaks down near the end.
REGULARISATIONS = 1e-7, 3e-6


class Terms(NamedTuple):
    """What one round asks of each limit.

    The limit must hold with `margin` to spare, or pay `penalty` times the cost for each unit
    by which it falls short.
    """

    tangent: Array
    margin: Array
    penalty: float


class Proposal(NamedTuple):
    """A change of policy, with the shortfall and the price of each limit per unit of length.

    `multiplier` is the price of a hard target's whitened covariance, where it is not pinned.
    """

    gains: Array
    push: Array
    shortfall: Array
    prices: Array
    multiplier: Array


class _Part(NamedTuple):
    """The means' or the covariances' share of the program. `limited` has an entry per limit."""

    variable: cp.Variable
    cost: cp.Expression
    constraints: list[cp.Constraint]
    limited: cp.Expression


def propose(
    task: Task, policy: Policy, mean: MeanUnits, spread: SpreadUnits, terms: Terms
) -> Proposal | None:
    """Return the program's answer, however rough, or None if the solver gives none."""
    limits, model = task.limits, task.model
    means = _mean_part(task, policy, mean)
    weight = limits.quantile**2 / (2 * terms.tangent)
    blocks = _covariance_part(task, policy, spread, mean.cost, weight / mean.limit)
    arrival, target, multiplier = _target_part(task, spread, mean.cost, blocks.variable)
    room = policy.standing.room - terms.margin - terms.tangent / 2
    if model.filter is not None:
        room -= weight * limits.variances(model.filter.errors)
    both = _Part(
        blocks.variable,
        means.cost + blocks.cost + arrival,
        [*means.constraints, *blocks.constraints, *target],
        means.limited + blocks.limited,
    )
    if (fined := _solve_with_fines(both, room / mean.limit, terms.penalty)) is None:
        return None
    steps, n, m = model.B.shape
    Z = blocks.variable.value[_block_places(steps, n + m)]
    # The ridge keeps the gains modest in directions that the state hardly visits.
    feedback = np.linalg.solve(Z[:, :n, :n] + 1e-9 * identity(n), Z[:, :n, n:]).mT
    shortfall, prices = fined
    return Proposal(
        gains=-spread.free @ feedback @ spread.whiten[:-1],
        push=_push(mean, means.variable.value),
        shortfall=shortfall * mean.limit,
        prices=prices * mean.cost / mean.limit,
        multiplier=multiplier(),
    )


def propose_push(task: Task, policy: Policy, mean: MeanUnits, terms: Terms) -> Array | None:
    """Return the best change of the means alone, for the needs that the policy has."""
    means = _mean_part(task, policy, mean)
    room = -policy.standing.excess - terms.margin
    if _solve_with_fines(means, room / mean.limit, terms.penalty) is None:
        return None
    return _push(mean, means.variable.value)


def _push(units: MeanUnits, change: Array) -> Array:
    steps, n = len(units.push), len(units.state[0])
    return times(units.push, change[:-n].reshape(steps, -1)[:, n:])


def _solve_with_fines(part: _Part, room: Array, penalty: float) -> tuple[Array, Array] | None:
    """Solve with each limit kept or paid for, and return their shortfalls and prices."""
    fine = cp.Variable(len(room), nonneg=True)
    held = part.limited - fine / penalty <= room
    program = cp.Problem(cp.Minimize(part.cost + cp.sum(fine)), [*part.constraints, held])
    if not any(_solve(program, size) for size in REGULARISATIONS):
        return None
    return fine.value / penalty, held.dual_value


def _solve(program: cp.Problem, regularisation: float) -> bool:
    """Run Clarabel, and return whether it left finite values in the variables."""
    with warnings.catch_warnings():
        # An inaccurate answer is still a candidate: every policy is measured before it is kept.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            program.solve(
                solver=cp.CLARABEL,
                canon_backend=cp.SCIPY_CANON_BACKEND,
                warm_start=False,
                accept_unknown=True,
                chordal_decomposition_enable=False,
                equilibrate_enable=False,
                static_regularization_constant=regularisation,
            )
        except cp.SolverError:
            return False
    return all(x.value is not None and np.isfinite(x.value).all() for x in program.variables())


def _mean_part(task: Task, policy: Policy, units: MeanUnits) -> _Part:
    """Return the program in the changes (y, v) of the means."""
    rows = mean_rows(task, policy, units)
    H, slope = mean_cost(task, policy, units)
    change = cp.Variable(len(slope))
    cost = cp.quad_form(change, H, assume_PSD=True) + 2 * slope @ change
    return _Part(change, cost, [rows.kept @ change == 0], rows.limited @ change)


def _covariance_part(
    task: Task, policy: Policy, units: SpreadUnits, cost: float, weight: Array
) -> _Part:
    """Return the program in the packed blocks, of which the last is left to the target."""
    model, limits = task.model, task.limits
    steps, n, m = model.B.shape
    x, u = step_maps(policy, units.state, units.free)
    stride, last = packed_size(n + m), packed_size(_last_size(task))
    blocks = cp.Variable(steps * stride + last)
    following = congruence(units.whiten[1:] @ (model.A @ x[:-1] + model.B @ u))
    # An entry of ξ that stands for nothing gets unit variance, so that Z can be definite.
    unused = abs(units.whiten).sum(axis=2) == 0
    entering = square(units.whiten @ model.sources) + unused[:, None] * identity(n)
    constraints = [
        recursion(following, blocks.size) @ blocks == pack(entering).ravel(),
        cp.PSD(_matrices(blocks, _block_places(steps, n + m))),
    ]

    prices = symmetric(x[:-1].mT @ model.Q @ x[:-1] + u.mT @ model.R @ u) / cost
    prices[:, n:, n:] += DAMPING / steps * identity(m)
    variances = congruence(limits.rows(x, u)[:, None])[:, 0]
    limited = placed(weight[:, None] * variances, stride * limits.step, blocks.size)
    return _Part(blocks, trace_with(prices).ravel() @ blocks[:-last], constraints, limited @ blocks)


def _target_part(
    task: Task, units: SpreadUnits, cost: float, blocks: cp.Variable
) -> tuple[cp.Expression | float, list[cp.Constraint], Callable[[], Array]]:
    """Return the final covariance's cost and constraints, and how to read their multiplier."""
    goal = task.model.goal
    final = goal.whiten[goal.pinned :] @ task.model.D @ units.state[-1]
    last, p = blocks[-packed_size(_last_size(task)) :], len(final)
    if goal.softness:
        return *_transport(final, goal.root, goal.softness * cost, last), lambda: np.zeros((p, p))
    if not p:
        return 0.0, [], lambda: np.zeros((0, 0))
    spare = pack(goal.cov[-p:, -p:]) - congruence(final) @ last
    if goal.bounded:
        bound = cp.PSD(_matrices(spare, places(p)))
        return 0.0, [bound], lambda: cost * symmetric(bound.dual_value)
    equal = spare == 0
    return 0.0, [equal], lambda: -cost * equal.dual_value[places(p)] / (2 - identity(p))


def _transport(
    final: Array, wanted: Array, softness: float, last: cp.Expression
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Return the Wasserstein penalty: the least E‖final ξ − wanted ζ‖² over white ζ.

    The last block is Cov(ξ, η) for ζ = nearest ξ + size η, so no large terms cancel.
    """
    p, n = final.shape
    left, _, right = np.linalg.svd(wanted.T @ final, full_matrices=False)
    nearest = left @ right
    size = min(1, np.sqrt(softness) / np.linalg.norm(wanted, 2))
    white = np.hstack([nearest, size * identity(p)])
    apart = np.hstack([final - wanted @ nearest, -size * wanted])
    constraints = [
        congruence(white) @ last == pack(identity(p)),
        cp.PSD(_matrices(last, places(n + p))),
    ]
    return trace_with(square(apart.T) / softness) @ last, constraints


def _last_size(task: Task) -> int:
    p, n = task.model.D.shape
    return n + p if task.model.goal.softness else n


def _block_places(steps: int, size: int) -> NDArray[np.intp]:
    return packed_size(size) * np.arange(steps)[:, None, None] + places(size)


def _matrices(packed: cp.Expression, index: NDArray[np.intp]) -> cp.Expression:
    return cp.reshape(packed[index.ravel()], index.shape, order="C")
