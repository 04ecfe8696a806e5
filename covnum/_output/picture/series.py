"""The panels that show one state, one input or one distance against time."""

import numpy as np
from matplotlib.axes import Axes

from covnum._frozen import Array
from covnum._output.picture import style
from covnum._output.picture.goals import goals
from covnum._problem import Chance
from covnum._solution.breaches import forbidden
from covnum._solution.simulation import Simulation
from covnum._solution.solution import Solution
from covnum._solution.text import stretches, times_of

# A bar at each of more steps than this would hide the paths.
_MOST_BARS = 8


def draw_entry(axes: Axes, solution: Solution, samples: Simulation, on: str, i: int) -> None:
    """Draw entry i of the state or the input, with what is asked of it."""
    means, covariances = _moments(solution, on)
    spread = style.SIGMAS * np.sqrt(np.maximum(covariances[:, i, i], 0))
    paths = (samples.states if on == "state" else samples.inputs)[..., i]
    times = times_of(solution.problem.system)
    _draw_band(axes, times, means[:, i], means[:, i] - spread, means[:, i] + spread, paths)
    if on == "state":
        _draw_goals(axes, solution, times, i)
    for limit in solution.problem.chance:
        if limit.on == on and (region := forbidden(limit)).involves() == [i]:
            for levels in region.crossings(i):
                _draw_level(axes, times, limit, levels, means[list(limit.at), i])


def draw_distance(axes: Axes, solution: Solution, samples: Simulation, ball: Chance) -> None:
    """Draw ‖M y − centre‖, such as the thrust, against the radius of a ball with one centre."""
    means, covariances = _moments(solution, ball.on)
    paths = samples.states if ball.on == "state" else samples.inputs
    distances, paths = (np.linalg.norm(y @ ball.M.T - ball.centre, axis=-1) for y in (means, paths))
    variances = np.linalg.eigvalsh(ball.M @ covariances @ ball.M.T)[:, -1]
    spread = style.SIGMAS * np.sqrt(np.maximum(variances, 0))
    times = times_of(solution.problem.system)
    _draw_band(axes, times, distances, np.maximum(distances - spread, 0), distances + spread, paths)
    _draw_level(axes, times, ball, ball.each("radius"), distances[list(ball.at)])


def _moments(solution: Solution, on: str) -> tuple[Array, Array]:
    """Return the means and covariances of the states, or of the inputs."""
    if on == "state":
        return solution.means, solution.covariances
    return solution.feedforward, solution.input_covariances


def _draw_band(axes: Axes, times: Array, *curves: Array) -> None:
    """Draw the means, the band between the lower and upper edges, and the sample paths."""
    if len(curves[0]) < len(times):
        # An input is held from its step to the next, so each value is drawn at both.
        times, curves = times.repeat(2)[1:-1], tuple(c.repeat(2, axis=0) for c in curves)
    means, lower, upper, paths = curves
    axes.fill_between(times, lower, upper, **style.SPREAD)
    for path in paths.T:
        axes.plot(times, path, **style.PATH)
    axes.plot(times, means, **style.MEAN)


def _draw_goals(axes: Axes, solution: Solution, times: Array, i: int) -> None:
    for goal in goals(solution, np.eye(1, solution.means.shape[1], i)):
        when, means = times[goal.at], goal.means[:, 0]
        if goal.cov is None:
            axes.plot(when, means, marker="D", markersize=5, linestyle="", **goal.look)
            continue
        reach = style.SIGMAS * np.sqrt(goal.cov.item())
        # Each bar has two ends, and NaN breaks the line between one bar and the next.
        ends = means[:, None] + [-reach, reach, np.nan]
        look: style.Style = {"marker": "_", "markersize": 8, "mew": 2} | goal.look
        if len(when) > _MOST_BARS:
            look |= {"markersize": 4, "mew": 1.5, "linestyle": ""}
        plot = style.plot_bound if goal.is_bound else Axes.plot
        plot(axes, when.repeat(3), ends.ravel(), **look)


def _draw_level(axes: Axes, times: Array, limit: Chance, levels: Array, means: Array) -> None:
    """Draw a limit's level across each of its steps. It is NaN where there is none."""
    steps = np.arange(len(times))
    # A state belongs to an instant, and an input to the interval that follows it.
    cell = np.array([-0.5, 0.5]) + 0.5 * (limit.on == "input")
    done = 0
    for first, last in stretches(limit.at):
        part = slice(done, done := done + last + 1 - first)
        x = np.interp((steps[first : last + 1, None] + cell).ravel(), steps, times)
        y = levels[part].repeat(2)
        if np.isnan(y).all():
            continue
        if (y == y[0]).all():
            x, y = x[[0, -1]], y[:2]
        elif limit.on == "state":
            x, y = times[first : last + 1], levels[part]
        if last - first + 1 < len(times) / 20:  # too short a line to see
            pointer = "v" if y[0] >= means[part][0] else "^"
            style.plot_bound(axes, x.mean(), y[0], marker=pointer, color="black", markersize=5)
        style.plot_bound(axes, x, y, **style.LIMIT)
