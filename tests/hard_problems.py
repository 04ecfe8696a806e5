"""Seeded problems of the kinds that are hard to solve, each feasible or not by construction.

A feasible target is the final covariance of an LQG policy, and half of the time wider still.
"""

from dataclasses import dataclass, replace

import numpy as np

import covnum as cn


@dataclass
class Draft:
    """The arrays of a problem that has no target yet."""

    A: np.ndarray
    B: np.ndarray
    G: np.ndarray
    cov0: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    steps: int
    # The size of the terminal weight of the policy whose final covariance is the target.
    weight: float = 1.0
    # Orthonormal columns: the directions in which the target may be widened and moved.
    free: np.ndarray | None = None
    widen: bool = True


def spread(rng, n, rank=None):
    factor = rng.standard_normal((n, n + 2 if rank is None else rank))
    return factor @ factor.T / n


def rotation(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


def dynamics(rng, n, radius):
    A = rng.standard_normal((n, n))
    return A * radius / abs(np.linalg.eigvals(A)).max()


def plain(rng, n=None, m=None, radius=1.0, steps=None, noise=0.1):
    n = n or int(rng.integers(2, 7))
    m = m or int(rng.integers(1, n + 1))
    return Draft(
        A=dynamics(rng, n, radius),
        B=rng.standard_normal((n, m)),
        G=noise * rng.standard_normal((n, n)),
        cov0=spread(rng, n),
        Q=spread(rng, n) * (rng.random() < 0.3),
        R=np.eye(m),
        steps=steps or int(rng.integers(n + 2, 60)),
    )


def unstable(rng):
    return plain(rng, radius=rng.uniform(1.1, 3), steps=int(rng.integers(300, 3000)))


def faint_noise(rng):
    radius, noise = rng.uniform(0.3, 0.9), 10 ** rng.uniform(-6, -2)
    return plain(rng, radius=radius, steps=int(rng.integers(50, 300)), noise=noise)


def one_input(rng):
    return plain(rng, n=8, m=1, steps=int(rng.integers(16, 100)))


def singular_dynamics(rng):
    draft = plain(rng)
    n = len(draft.A)
    kept = rotation(rng, n)[:, : rng.integers(max(n - draft.B.shape[1], 1), n)]
    return replace(draft, A=draft.A @ kept @ kept.T)


def coasting(rng):
    draft = plain(rng, steps=int(rng.integers(30, 80)))
    active = rng.random(draft.steps) < 0.5
    active[-rng.integers(1, 6) :] = False
    return replace(draft, B=active[:, None, None] * draft.B)


def near_floor(rng):
    return replace(plain(rng), weight=10 ** rng.uniform(2, 5), widen=False)


def no_noise(rng):
    return plain(rng, noise=0.0, steps=int(rng.integers(8, 30)))


def many_inputs(rng):
    n = int(rng.integers(1, 5))
    return plain(rng, n=n, m=n + int(rng.integers(1, 4)))


def singular_start(rng):
    draft = plain(rng)
    n = len(draft.A)
    return replace(draft, cov0=spread(rng, n, int(rng.integers(0, n))))


def singular_target(rng):
    """Noise enters only a subspace, and the inputs can clear the rest in one step."""
    n = int(rng.integers(2, 6))
    draft = plain(rng, n=n, m=n)
    free = rotation(rng, n)[:, : rng.integers(0, n)]
    return replace(draft, G=free @ free.T @ draft.G, free=free, weight=np.inf)


def extreme_weights(rng):
    draft = plain(rng)
    scale = 10 ** rng.uniform(-9, 9)
    each = 10 ** rng.uniform(-3, 0, len(draft.R)) if scale > 1e-6 else 1
    return replace(draft, R=scale * each * draft.R, weight=scale)


def uncontrollable(rng):
    n = int(rng.integers(3, 7))
    moved = int(rng.integers(1, n))
    draft = plain(rng, n=n, m=int(rng.integers(1, moved + 1)))
    draft.A[moved:] = 0
    draft.A[moved:, moved:] = dynamics(rng, n - moved, rng.uniform(0.5, 1))
    draft.B[moved:] = 0
    return replace(draft, free=np.eye(n)[:, :moved])


KINDS = {
    "unstable": unstable,
    "faint noise": faint_noise,
    "one input": one_input,
    "mixed units": plain,
    "singular A": singular_dynamics,
    "coasting": coasting,
    "near the floor": near_floor,
    "no noise": no_noise,
    "many inputs": many_inputs,
    "singular cov0": singular_start,
    "singular covF": singular_target,
    "extreme R": extreme_weights,
    "uncontrollable": uncontrollable,
    "infeasible": plain,
}


def lqg_moments(draft, weight, mean):
    """Return the final mean and covariance of the LQG policy with this terminal weight."""
    A, loops, P = draft.A, [], weight
    for B in np.broadcast_to(draft.B, (draft.steps, *draft.B.shape[-2:]))[::-1]:
        K = np.linalg.solve(draft.R + B.T @ P @ B, B.T @ P @ A)
        loops.append(F := A - B @ K)
        P = draft.Q + K.T @ draft.R @ K + F.T @ P @ F
    cov = draft.cov0
    for F in loops[::-1]:
        mean, cov = F @ mean, F @ cov @ F.T + draft.G @ draft.G.T
    return mean, (cov + cov.T) / 2


def hard_problem(kind, seed, turned=True):
    """Return one problem of a kind. Three in five have an exact target.

    Every other uncontrollable problem is `turned` to random axes. Rounding then makes it
    controllable in exact arithmetic, so its reference is the same problem before the turn.
    """
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    draft = KINDS[kind](rng)
    target = [cn.Gaussian] * 3 + [cn.AtMost, cn.Wasserstein]
    target = target[seed % (4 if kind == "infeasible" else 5)]
    n = len(draft.A)
    free = np.eye(n) if draft.free is None else draft.free
    mean0 = rng.standard_normal(n)
    if np.isinf(draft.weight):
        mean, cov = rng.standard_normal(n), draft.G @ draft.G.T + free @ free.T * 0.1
    else:
        mean, cov = lqg_moments(draft, draft.weight * spread(rng, n), mean0)
    mean = mean + free @ rng.standard_normal(free.shape[1])
    # Without noise an LQG policy leaves a covariance that is singular to working precision.
    if draft.widen and (rng.random() < 0.5 or not draft.G.any()):
        cov = cov + free @ spread(rng, free.shape[1]) @ free.T
    if kind == "infeasible":
        # Shrink one variance below that of the last step's noise, and keep the rest.
        v = rng.standard_normal(n)
        kept = np.sum(np.square(v @ draft.G)) * (1 - 10 ** rng.uniform(-7, -0.1)) / (v @ cov @ v)
        cov = cov - (1 - kept) * np.outer(cov @ v, cov @ v) / (v @ cov @ v)
    if kind == "uncontrollable" and target is cn.AtMost:
        # A bound with no room at all where no input acts is feasible only up to rounding.
        cov = cov + 10 ** rng.uniform(-6, 0) * np.eye(n)
    units = 10 ** rng.uniform(-6, 6, n) if kind == "mixed units" else np.ones(n)
    weight = (10 ** rng.uniform(-1, 4) / units.max() ** 2,) if target is cn.Wasserstein else ()
    turn = rotation(rng, n) if kind == "uncontrollable" and seed % 2 and turned else np.eye(n)
    to, back = units[:, None] * turn, turn.T / units
    return cn.Problem(
        cn.System(to @ draft.A @ back, to @ draft.B, to @ draft.G, steps=draft.steps),
        cn.Gaussian(to @ mean0, to @ draft.cov0 @ to.T),
        target(to @ mean, to @ cov @ to.T, *weight),
        Q=back.T @ draft.Q @ back,
        R=draft.R,
    )


def benchmark_problem(n, steps, seed=0, target=cn.Gaussian, **options):
    """Return a random problem with spectral radius 1, n/2 inputs and full noise."""
    rng = np.random.default_rng([n, seed])
    A, B = dynamics(rng, n, 1.0), rng.standard_normal((n, n // 2))
    G = 0.1 * rng.standard_normal((n, n)) / np.sqrt(n)
    cov0, covF = (np.eye(n) + spread(rng, n) for _ in range(2))
    return cn.Problem(
        cn.System(A, B, G, steps=steps),
        cn.Gaussian(rng.standard_normal(n), cov0),
        target(rng.standard_normal(n), covF, **options),
    )
