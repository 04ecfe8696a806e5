"""Seeded problems with chance constraints, and a plain loop that judges a policy."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

import covnum as cn

KINDS = ("equal", "at_most", "wasserstein")
TWISTS = ("plain", "partial", "sensor", "known_start", "no_noise", "pinned", "units")


def quantile(risk):
    return -NormalDist().inv_cdf(risk)


def cart(steps=10, dt=0.3, noise=0.02):
    """A double integrator on a line."""
    return cn.System([[1, dt], [0, 1]], [dt**2 / 2, dt], noise * np.eye(2), steps=steps)


def box(most, risk, size=1):
    return [cn.InputChance(sign * axis, most, risk) for axis in np.eye(size) for sign in (1, -1)]


def planted(seed, kind, twist="plain", steps=None):
    """Return a random problem, and the cost of one policy that is known to be feasible for it.

    That policy is the optimum for other weights, and the limits are drawn just around it.
    """
    rng = np.random.default_rng(seed)
    problem = _unconstrained(rng, kind, twist, steps or int(rng.integers(5, 25)))
    steps, n, m = problem.system.B.shape
    other = cn.solve(
        replace(
            problem,
            Q=problem.Q + np.diag(rng.uniform(0, 2, n)) * rng.uniform(0, 1, (steps, 1, 1)),
            R=problem.R * 10 ** rng.uniform(-1, 1, (steps, 1, 1)),
        )
    )
    chance = []
    for limit, means, covariances in (
        (cn.StateChance, other.means, other.covariances),
        (cn.InputChance, other.feedforward, other.input_covariances),
    ):
        for _ in range(2):
            a, risk = rng.standard_normal(means.shape[1]), 10 ** rng.uniform(-4, -0.5)
            need = quantile(risk) * np.sqrt(abs(a @ covariances @ a))
            for sign in (1, -1):
                edge = sign * means @ a + need
                spare = 10 ** rng.uniform(-3, -1) * np.ptp(edge)
                at = np.sort(rng.choice(len(edge), rng.integers(1, 4), replace=False))
                chance.append(limit(sign * a, edge.max() + spare, risk))
                chance.append(limit(sign * a, edge[at].max() + spare, risk, at=at))
    problem = replace(problem, chance=chance)
    cost = judge(problem, other)[0]
    if twist == "units":
        problem = rescaled(problem, 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-4, 4, m))
    return problem, cost


def _unconstrained(rng, kind, twist, steps):
    n = int(rng.integers(2, 5))
    m = int(rng.integers(1 + (n > 3), n + 1))
    A = np.linalg.qr(rng.standard_normal((n, n))).Q * rng.uniform(0.9, 1.1)
    B = rng.standard_normal((n, m)) + 0.1 * rng.standard_normal((steps, n, m))
    G = 10 ** rng.uniform(-2.5, -1) * rng.standard_normal((n, n)) * (twist != "no_noise")
    D = rng.standard_normal((n - 1, n)) if twist == "partial" else np.eye(n)
    start = rng.standard_normal((n, int(rng.integers(0, n)) if twist == "known_start" else n + 1))
    sensor = cn.Sensor(rng.standard_normal((n - 1, n)), 1e-3 * np.eye(n - 1))
    if twist == "pinned":
        # No noise enters in the last steps, so the inputs can remove all spread.
        G = G * (np.arange(steps) < steps - n)[:, None, None]
    system = cn.System(A, B, G, drift=0.1 * rng.standard_normal(n))
    initial = cn.Gaussian(3 * rng.standard_normal(n), start @ start.T / n)
    options = {"D": D, "sensor": sensor if twist == "sensor" else None}
    options["Q"] = rng.choice([0, 0.1]) * np.eye(n)
    options["R"] = np.diag(rng.uniform(0.5, 2, m))
    # A target near what a soft one reaches is a target that can be met.
    p, mean = len(D), rng.standard_normal(len(D))
    wish = rng.standard_normal((p, p - 1 if twist == "pinned" else p + 2))
    if twist == "known_start":
        # To be much wider than the noise, the best policy would have to add noise of its own.
        wish = G
    soft = cn.Wasserstein(mean, 0.05 * wish @ wish.T, 10 ** rng.uniform(0, 3))
    if kind == "wasserstein":
        return cn.Problem(system, initial, soft, **options)
    cov = soft.cov
    if twist != "pinned":
        reached = cn.solve(cn.Problem(system, initial, soft, **options)).covariances[-1]
        cov = 1.1 * D @ reached @ D.T
    target = (cn.Gaussian if kind == "equal" else cn.AtMost)(mean, cov)
    return cn.Problem(system, initial, target, **options)


def rescaled(problem, state, inputs):
    """Return the same problem in the units x′ = state * x and u′ = inputs * u."""
    system, rows = problem.system, state[:, None]
    chance = [
        type(c)(c.a / (state if isinstance(c, cn.StateChance) else inputs), c.b, c.risk, at=c.at)
        for c in problem.chance
    ]
    return replace(
        problem,
        system=cn.System(
            rows * system.A / state,
            rows * system.B / inputs,
            rows * system.G,
            drift=state * system.drift,
        ),
        initial=cn.Gaussian(state * problem.initial.mean, rows * problem.initial.cov * state),
        Q=problem.Q / rows / state,
        R=problem.R / inputs[:, None] / inputs,
        D=problem.D / state,
        chance=chance,
    )


def judge(problem, solution):
    """Return the cost, the largest risk ratio of each constraint, and the mean and covariance of z.

    With a sensor this follows the state and its prediction together, with the solution's filter.
    """
    system, n = problem.system, problem.system.n_states
    mean, joint = problem.initial.mean, np.zeros((2 * n, 2 * n))
    joint[:n, :n] = problem.initial.cov
    cost, states, inputs = 0.0, [], []
    for k, K in enumerate(solution.gains):
        A, B, G = system.A[k], system.B[k], system.G[k]
        seen, blur = np.eye(n), np.zeros((n, n))
        if problem.sensor is not None:
            L = solution.filter_gains[k]
            seen, blur = L @ problem.sensor.C[k], L @ problem.sensor.V[k] @ L.T
        estimate = np.hstack([seen, np.eye(n) - seen])
        u = solution.feedforward[k] - K @ (mean - solution.means[k])
        states.append((mean, joint[:n, :n]))
        inputs.append((u, K @ (estimate @ joint @ estimate.T + blur) @ K.T))
        for weight, (first, second) in ((problem.Q[k], states[-1]), (problem.R[k], inputs[-1])):
            cost += first @ weight @ first + np.sum(weight * second)
        acts = np.vstack([-B @ K, A - B @ K])
        step = acts @ estimate
        step[:n, :n] += A
        joint = step @ joint @ step.T + acts @ blur @ acts.T
        joint[:n, :n] += G @ G.T
        mean = A @ mean + B @ u + system.drift[k]
    states.append((mean, joint[:n, :n]))
    ratios = [
        max(_risk(c, *(states if isinstance(c, cn.StateChance) else inputs)[k]) for k in c.at)
        / c.risk
        for c in problem.chance
    ]
    mean, cov = problem.D @ mean, problem.D @ joint[:n, :n] @ problem.D.T
    if isinstance(target := problem.target, cn.Wasserstein):
        overlap = np.sqrt(abs(np.linalg.eigvals(cov @ target.cov))).sum()
        distance = np.sum((mean - target.mean) ** 2) + np.trace(cov + target.cov) - 2 * overlap
        cost += target.weight * distance
    return cost, np.array(ratios), mean, cov


def _risk(constraint, mean, cov):
    spread = np.sqrt(max(constraint.a @ cov @ constraint.a, 1e-300))
    return NormalDist().cdf((constraint.a @ mean - constraint.b) / spread)
