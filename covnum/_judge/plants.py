"""Judge a policy on a nonlinear plant, by runs of the plant that no method has seen.

Nothing can be proved about the plant itself. The runs are split into groups, and the scatter of
a statistic between the groups gives its standard error, whatever the shape of the distribution.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from covnum._frozen import Array
from covnum._judge.nonconvex import most_risk, refute, unavoidable_risks
from covnum._linalg.dense import diagonal, inner, times
from covnum._linalg.roots import square_root
from covnum._problem import AtMost, Gaussian, Problem, Wasserstein
from covnum._solution.breaches import forbidden
from covnum._solution.certificate import SampledEvidence
from covnum._solution.controller import Controller
from covnum._solution.costs import final_costs, fuel_costs, step_costs
from covnum._solution.runs import closed_loop
from covnum._solution.solution import Solution

GROUPS = 40
# What the plant may miss by, beyond the sampling error: a mean in standard deviations, and a
# variance or a risk as a fraction of the one allowed.
SLACK = {"mean": 0.02, "variance": 0.015, "risk": 0.02}
# In standard errors. Each finding is the worst of many steps and directions, so two would not do.
DOUBT = 3.0
# A few wild runs raise a variance and its standard error together. So that they cannot excuse
# themselves, an error counts only up to this multiple of what Gaussian runs would have.
HEAVY_TAILS = 1.5


class Finding(NamedTuple):
    """How the runs met one requirement, at its worst step. A miss is 0 at best, and a ratio 1."""

    kind: Literal["mean", "variance", "risk"]
    name: str  # such as "the target" or "chance[2]"
    step: int | None
    value: float
    error: float
    excess: float  # how far the value is on the wrong side
    chance: float  # how much of that sampling can explain
    # For a risk: how far each of its limits, by place in `chance`, would have had to be moved
    # out for no step to exceed the risk allowed.
    overshoots: tuple[tuple[int, float], ...] = ()

    @property
    def fails(self) -> bool:
        """Whether the requirement is missed by more than chance and the slack explain."""
        return not self.excess <= SLACK[self.kind] + self.chance

    def __str__(self) -> str:
        where = "" if self.step is None else f" at step {self.step}"
        size = f"{self.value:.3g} ± {self.error:.1g}"
        if self.kind == "mean":
            return f"its mean{where} is {size} standard deviations from that of {self.name}"
        return f"its {self.kind}{where} is {size} times that of {self.name}"


class _Moments(NamedTuple):
    """The moments of (x, u) at each step, with a leading axis of groups or without."""

    means: Array
    covariances: Array

    def pooled(self) -> "_Moments":
        return _Moments(self.means.mean(axis=0), self.covariances.mean(axis=0))


class _Breaches(NamedTuple):
    """How the runs broke the limits."""

    shares: list[Array]  # of the runs, for each limit at each of its steps
    overshoots: list[float]  # for each limit, as in `Finding`
    shared: float  # the share of the runs that ever broke a limit under the joint risk


def refute_start(problem: Problem) -> None:
    """Raise `InfeasibleError` if the start already breaks a limit, whatever the plant does."""
    start = replace(problem, target=None, D=np.eye(problem.system.n_states), waypoints=())
    refute(start, {i: unavoidable_risks(start, limit) for i, limit in enumerate(start.chance)})


def judge_on_plant(
    problem: Problem, fitted: Solution, runs: int, seed: int
) -> tuple[Solution, list[Finding]]:
    """Run the solution of a fitted model on the plant. Return it as the plant's, with findings.

    It keeps what its certificate proves about the model's moments. It loses every claim to be
    optimal, because another path may be cheaper and the model says nothing about that.
    """
    size = runs // GROUPS
    groups, breaches = _run(problem, fitted, size, np.random.default_rng(seed))
    findings = [
        *_moment_findings(problem, fitted, groups, size * GROUPS),
        *_risk_findings(problem, breaches, size * GROUPS),
    ]
    costs = [_cost(problem, _Moments(*group)) for group in zip(*groups, strict=True)]
    mean, variance, risk = (_worst(findings, kind) for kind in SLACK)
    sampled = SampledEvidence(
        runs=size * GROUPS,
        cost=_cost(problem, groups.pooled()),
        cost_error=float(_standard_error(np.array(costs))),
        mean_miss=mean[0],
        mean_miss_error=mean[1],
        variance_ratio=variance[0],
        variance_ratio_error=variance[1],
        risk_ratio=risk[0],
        risk_ratio_error=risk[1],
    )
    certificate = replace(fitted.certificate, optimal=False, lower_bound=0.0, gap=1.0, margin=None)
    model = fitted.problem.system
    solution = replace(fitted, problem=problem, model=model, sampled=sampled)
    return replace(solution, certificate=certificate), findings


def _run(
    problem: Problem, fitted: Solution, size: int, rng: np.random.Generator
) -> tuple[_Moments, _Breaches]:
    """Return the moments of each group of `size` runs, and how the runs break the limits."""
    plant, runs = problem.system, size * GROUPS
    n, width = plant.n_states, plant.n_states + plant.n_inputs
    means = np.zeros((GROUPS, plant.steps + 1, width))
    covariances = np.zeros((*means.shape, width))
    regions = [forbidden(limit) for limit in problem.chance]
    shares = [np.zeros(len(limit.at)) for limit in problem.chance]
    overshoots, ever = [0.0] * len(regions), np.zeros(runs, dtype=bool)
    loop = closed_loop(problem, Controller(fitted, rng), lambda r: rng.standard_normal((runs, r)))
    for k, (x, u) in enumerate(loop):
        both = np.hstack([x, u]).reshape(GROUPS, size, -1)
        used = n + u.shape[1]
        means[:, k, :used] = np.full(size, 1 / size) @ both
        both -= means[:, k, :used].mean(axis=0)
        covariances[:, k, :used, :used] = both.mT @ both / size
        for index, (limit, region) in enumerate(zip(problem.chance, regions, strict=True)):
            if k in limit.at:
                place, y = limit.at.index(k), x if limit.on == "state" else u
                broken = region.holds(place, y)
                shares[index][place] = broken.mean()
                ever |= broken & (limit.risk is None)
                if shares[index][place] > (risk := most_risk(problem, limit)[place]):
                    depth = np.quantile(region.excess(place, y), 1 - risk)
                    overshoots[index] = max(overshoots[index], float(depth))
    return _Moments(means, covariances), _Breaches(shares, overshoots, float(ever.mean()))


def _cost(problem: Problem, moments: _Moments) -> float:
    n = problem.system.n_states
    means, inputs = moments.means[:, :n], moments.means[:-1, n:]
    covariances, of_inputs = moments.covariances[:, :n, :n], moments.covariances[:-1, n:, n:]
    couplings = moments.covariances[:-1, :n, n:]
    cost = np.sum(step_costs(problem, means, covariances, inputs, of_inputs, couplings))
    cost += np.sum(fuel_costs(problem, inputs, of_inputs))
    cost += sum(final_costs(problem, means[-1], covariances[-1]))
    if isinstance(target := problem.target, Wasserstein):
        reached, wanted = problem.D @ square_root(covariances[-1]), square_root(target.cov)
        offset = problem.D @ means[-1] - target.mean
        squares = sum(inner(part, part) for part in (offset, reached, wanted))
        cost += target.weight * (squares - 2 * np.linalg.norm(wanted.T @ reached, "nuc"))
    return float(cost)


def _moment_findings(
    problem: Problem, fitted: Solution, groups: _Moments, runs: int
) -> Iterator[Finding]:
    steps, n, target = problem.system.steps, problem.system.n_states, problem.target
    asked = [
        (f"waypoints[{index}]", point.at, point.D, point.mean, point.cov, False)
        for index, point in enumerate(problem.waypoints)
    ]
    if isinstance(target, Gaussian | AtMost):
        exact = isinstance(target, Gaussian)
        asked.append(("the target", (steps,), problem.D, target.mean, target.cov, exact))
    for name, at, D, mean, cov, exact in asked:
        planned = D @ fitted.covariances @ D.T
        # Where no variance is allowed or planned, a trace of the largest on the way is the unit.
        sizes = diagonal(planned) + np.square(1e-6 * fitted.means @ D.T)
        floor = np.diag(1e-12 * np.where(sizes.any(axis=0), sizes.max(axis=0), 1))
        unit = (planned[list(at)] if cov is None else cov) + floor
        whiten = np.linalg.inv(np.linalg.cholesky(unit))
        if mean is not None:
            offsets = times(whiten, groups.means[:, at, :n] @ D.T - mean)
            yield _mean_finding(name, at, offsets, runs)
        if cov is not None:
            reached = D @ groups.covariances[:, at, :n, :n] @ D.T + floor
            yield _variance_finding(name, at, whiten @ reached @ whiten.mT, exact, runs)


def _mean_finding(name: str, at: tuple[int, ...], offsets: Array, runs: int) -> Finding:
    """Find the largest of the whitened offsets, which have the axes (group, step, entry)."""
    misses = np.abs(offsets.mean(axis=0))
    place, entry = np.unravel_index(misses.argmax(), misses.shape)
    miss, error = float(misses[place, entry]), float(_standard_error(offsets[:, place, entry]))
    chance = DOUBT * min(error, HEAVY_TAILS / np.sqrt(runs))
    return Finding("mean", name, at[place], miss, error, miss, chance)


def _variance_finding(
    name: str, at: tuple[int, ...], white: Array, exact: bool, runs: int
) -> Finding:
    """Find the worst direction of the whitened covariances, which lead with (group, step)."""
    ratios, directions = np.linalg.eigh(white.mean(axis=0))
    excesses = np.abs(ratios - 1) if exact else ratios - 1
    worst = place, entry = np.unravel_index(excesses.argmax(), excesses.shape)
    direction = directions[place, :, entry]
    error = float(_standard_error(white[:, place] @ direction @ direction))
    gaussian = np.sqrt(2 / runs)
    chance = DOUBT * min(error, HEAVY_TAILS * gaussian)
    # Even for perfect samples, the extreme eigenvalues stray further the more of them are close.
    rivals = np.sum(excesses[place] > -4 * gaussian) - 1
    chance += np.sqrt(2 * max(rivals, 0)) * min(error, gaussian)
    ratio, excess = float(ratios[worst]), float(excesses[worst])
    return Finding("variance", name, at[place], ratio, error, excess, chance)


def _risk_findings(problem: Problem, breaches: _Breaches, runs: int) -> Iterator[Finding]:
    allowances: list[tuple[str, list[int], tuple[int | None, ...], Array, Array]] = [
        (f"chance[{index}]", [index], limit.at, breaches.shares[index], limit.each("risk"))
        for index, limit in enumerate(problem.chance)
        if limit.risk is not None
    ]
    if problem.joint_risk is not None:
        sharing = [index for index, limit in enumerate(problem.chance) if limit.risk is None]
        share, risk = np.array([[breaches.shared], [problem.joint_risk]])
        allowances.append(("joint_risk", sharing, (None,), share, risk))
    for name, indices, at, share, risk in allowances:
        # The error is that of a share which just meets the risk, with room for one stray run.
        ratios, errors = share / risk, np.sqrt((1 - risk) / (risk * runs) + (risk * runs) ** -2)
        place = int(np.argmax((ratios - 1) / errors))
        ratio, error = float(ratios[place]), float(errors[place])
        overshoots = tuple((i, breaches.overshoots[i]) for i in indices if breaches.overshoots[i])
        yield Finding("risk", name, at[place], ratio, error, ratio - 1, DOUBT * error, overshoots)


def _worst(findings: list[Finding], kind: str) -> tuple[float, float]:
    """Return the value and error of the worst finding of one kind, or zeros if there is none."""
    of_kind = [finding for finding in findings if finding.kind == kind]
    worst = max(of_kind, key=lambda finding: finding.excess, default=None)
    return (0.0, 0.0) if worst is None else (worst.value, worst.error)


def _standard_error(of_groups: Array) -> Array:
    return of_groups.std(axis=0, ddof=1) / np.sqrt(len(of_groups))
