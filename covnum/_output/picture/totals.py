"""The panels that sum up all the states against time: the spread, the cost and the risk."""

import numpy as np
from matplotlib.axes import Axes

from covnum._frozen import Array
from covnum._judge.nonconvex import least_risks, moments
from covnum._linalg.roots import square_root
from covnum._output.picture import style
from covnum._problem import AtMost, Wasserstein
from covnum._solution.costs import final_costs, fuel_costs, planned_step_costs, wasserstein_penalty
from covnum._solution.solution import Solution
from covnum._solution.text import times_of

# With more steps than this, a marker for each would merge into a thick line.
_MOST_MARKERS = 60
# A bound on a variance that is this many times the largest one is as good as none.
_LOOSEST_BOUND = 1e4


def draw_singular_values(axes: Axes, solution: Solution) -> None:
    problem = solution.problem
    times, n = times_of(problem.system), problem.system.n_states
    values = _singular_values(solution.covariances)
    marker = "." if len(times) <= _MOST_MARKERS / 4 else ""
    axes.plot(times, values, color=style.BLUE, linewidth=1.4 if n <= 10 else 0.4, marker=marker)
    if problem.target is not None and np.array_equal(problem.D, np.eye(n)):
        wanted = np.linalg.svd(square_root(problem.target.cov), compute_uv=False) ** 2
        most = np.nanmax(values, initial=0) * _LOOSEST_BOUND
        wanted = wanted[wanted <= most] if isinstance(problem.target, AtMost) else wanted
        wanted = wanted[wanted > 1e-24 * wanted.max(initial=0)]
        look: style.Style = {
            "linestyle": "",
            "marker": "_",
            "markersize": 10,
            "mew": 2,
        } | style.TARGET
        axes.plot(np.full(len(wanted), times[-1]), wanted, **look)
    if np.isfinite(values).any():
        axes.set_yscale("log")
    else:
        axes.plot(times[[0, -1]], [0, 0], color=style.BLUE, linewidth=1.4)
    style.label_against_time(axes, problem.system, "variance", r"Singular values of $\Sigma$")


def _singular_values(covariances: Array) -> Array:
    """Return them with NaN for zero, which a logarithmic axis cannot show."""
    values = np.linalg.svd(square_root(covariances), compute_uv=False) ** 2
    return np.where(values > 1e-24 * values[..., :1], values, np.nan)


def draw_cost(axes: Axes, solution: Solution) -> None:
    """Draw the cost so far, with the fuel. What is charged only at the end is in the title."""
    problem = solution.problem
    fuel = fuel_costs(problem, solution.feedforward, solution.input_covariances)
    parts = np.add(planned_step_costs(solution), fuel)
    of_means, of_covariances = np.pad(np.cumsum(parts, axis=1), ((0, 0), (1, 0)))
    total, times = of_means + of_covariances, times_of(problem.system)
    axes.fill_between(times, 0, of_means, **style.MEAN_COST)
    axes.fill_between(times, of_means, total, **style.COVARIANCE_COST)
    axes.set_ylim(bottom=0)
    title = f"Cost: {total[-1]:.5g}"
    if problem.QF.any():
        final = sum(final_costs(problem, solution.means[-1], solution.covariances[-1]))
        title += f" + final {final:.3g}"
    if isinstance(problem.target, Wasserstein):
        title += f" + penalty {wasserstein_penalty(solution):.3g}"
    style.label_against_time(axes, problem.system, "cost so far", title)


def draw_risks(axes: Axes, solution: Solution) -> None:
    """Draw each constraint's probability of being broken, as a share of the risk allowed.

    For a ball, a cone or an obstacle that is the safe bound which the solver works with.
    """
    problem = solution.problem
    times = times_of(problem.system)
    for i, limit in enumerate(problem.chance):
        allowed = solution.risks[i] if limit.risk is None else limit.each("risk")
        share = np.full(len(times), np.nan)
        share[list(limit.at)] = 100 * least_risks(limit, *moments(limit, solution)) / allowed
        look = style.STATE_RISK if limit.on == "state" else style.INPUT_RISK
        size = 3.5 if len(limit.at) <= _MOST_MARKERS else 0
        axes.plot(times, share, linewidth=1, markersize=size, **look)
    axes.axhline(100, zorder=1, **style.LIMIT)
    style.label_against_time(axes, problem.system, "% of risk allowed", "Chance constraints")
