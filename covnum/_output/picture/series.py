"""The panels that run over time."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

from covnum._frozen import Array
from covnum._linalg.roots import square_root
from covnum._output.picture import style
from covnum._problem import InputChance, Problem, StateChance, Wasserstein
from covnum._solution.costs import step_costs
from covnum._solution.solution import Solution

# With more steps than this, a marker for each would merge into a thick line.
_MOST_MARKERS = 60
# A limit further away than this many times the data's range would flatten the data.
_FARTHEST_LIMIT = 10


def draw_state(axes: Axes, solution: Solution, paths: Array, i: int) -> None:
    problem = solution.problem
    steps = np.arange(problem.system.steps + 1.0)
    _draw_band(axes, steps, solution.means[:, i], solution.covariances[:, i, i], paths[..., i])
    _draw_limits(axes, problem, StateChance, i, shift=0)
    if (row := target_row(problem, i)) is not None:
        mean, variance = problem.target.mean[row], problem.target.cov[row, row]
        ends = mean + style.SIGMAS * np.sqrt(variance) * np.array([-1, 1])
        axes.plot(steps[[-1, -1]], ends, marker="_", markersize=8, mew=2, **style.TARGET)


def draw_input(axes: Axes, solution: Solution, paths: Array, i: int) -> None:
    # An input is held from its step to the next, so each value is drawn at both.
    edges = np.arange(len(paths) + 1.0).repeat(2)[1:-1]
    values = solution.feedforward[:, i], solution.input_covariances[:, i, i], paths[..., i]
    _draw_band(axes, edges, *(value.repeat(2, axis=0) for value in values))
    _draw_limits(axes, solution.problem, InputChance, i, shift=0.5)


def target_row(problem: Problem, i: int) -> int | None:
    """Return the entry of the target that is state i itself, if there is one."""
    rows = np.flatnonzero((np.eye(1, problem.system.n_states, i) == problem.D).all(axis=1))
    return int(rows[0]) if rows.size else None


def _draw_band(axes: Axes, steps: Array, means: Array, variances: Array, paths: Array) -> None:
    spread = style.SIGMAS * np.sqrt(np.maximum(variances, 0))
    axes.fill_between(steps, means - spread, means + spread, **style.SPREAD)
    for path in paths.T:
        axes.plot(steps, path, **style.PATH)
    axes.plot(steps, means, **style.MEAN)


def _draw_limits(axes: Axes, problem: Problem, kind: type, i: int, shift: float) -> None:
    """Draw the constraints on coordinate i alone, across the steps at which they hold."""
    low, high = axes.dataLim.intervaly
    for limit in problem.chance:
        if not isinstance(limit, kind) or np.flatnonzero(limit.a).tolist() != [i]:
            continue
        level = limit.b / limit.a[i]
        if high > low and abs(level - (low + high) / 2) > _FARTHEST_LIMIT * (high - low):
            continue
        at = np.array(limit.at)
        for run in np.split(at, np.flatnonzero(np.diff(at) > 1) + 1):
            ends = run[[0, -1]] + shift + np.array([-0.5, 0.5])
            axes.plot(ends, [level, level], **style.LIMIT)
            if len(run) < problem.system.steps / 20:  # too short a line to see
                axes.plot(ends.mean(), level, "v" if limit.a[i] > 0 else "^", color="black", ms=5)


def draw_singular_values(axes: Axes, solution: Solution) -> None:
    problem = solution.problem
    steps, n = problem.system.steps, problem.system.n_states
    values = _singular_values(solution.covariances)
    marker = "." if steps < _MOST_MARKERS / 4 else ""
    axes.plot(values, color=style.BLUE, linewidth=1.4 if n <= 10 else 0.4, marker=marker)
    if np.array_equal(problem.D, np.eye(n)):
        wanted = _singular_values(problem.target.cov)
        axes.plot([steps] * n, wanted, linestyle="", marker="_", ms=10, mew=2, **style.TARGET)
    if np.isfinite(values).any():
        axes.set_yscale("log")
    else:
        axes.plot([0, steps], [0, 0], color=style.BLUE, linewidth=1.4)
    style.label_against_steps(axes, steps, "variance", "Singular values of the covariance")


def _singular_values(covariances: Array) -> Array:
    """Return them with NaN for zero, which a logarithmic axis cannot show."""
    values = np.linalg.svd(square_root(covariances), compute_uv=False) ** 2
    return np.where(values > 1e-24 * values[..., :1], values, np.nan)


def draw_cost(axes: Axes, solution: Solution) -> None:
    parts = step_costs(
        solution.problem,
        solution.means,
        solution.covariances,
        solution.feedforward,
        solution.input_covariances,
    )
    of_means, of_covariances = np.pad(np.cumsum(parts, axis=1), ((0, 0), (1, 0)))
    total, steps = of_means + of_covariances, np.arange(len(of_means))
    axes.fill_between(steps, 0, of_means, **style.MEAN_COST)
    axes.fill_between(steps, of_means, total, **style.COVARIANCE_COST)
    axes.set_ylim(bottom=0)
    title = f"Cost: {total[-1]:.5g}"
    if isinstance(solution.problem.target, Wasserstein):
        title += f" + penalty {max(solution.cost - total[-1], 0):.3g}"
    style.label_against_steps(axes, len(steps) - 1, "expected cost so far", title)


def draw_risks(axes: Axes, solution: Solution) -> None:
    """Draw each constraint's probability of being broken, as a share of the risk allowed."""
    steps = solution.problem.system.steps
    for limit in solution.problem.chance:
        if isinstance(limit, StateChance):
            means, covariances, look = solution.means, solution.covariances, style.STATE_RISK
        else:
            means, covariances = solution.feedforward, solution.input_covariances
            look = style.INPUT_RISK
        at, share = list(limit.at), np.full(steps + 1, np.nan)
        spread = np.sqrt(np.maximum(covariances[at] @ limit.a @ limit.a, 1e-300))
        share[at] = 100 * ndtr((means[at] @ limit.a - limit.b) / spread) / limit.risk
        axes.plot(share, linewidth=1, markersize=3.5 if len(at) <= _MOST_MARKERS else 0, **look)
    axes.axhline(100, zorder=1, **style.LIMIT)
    style.label_against_steps(axes, steps, "% of the risk allowed", "Chance constraints")
