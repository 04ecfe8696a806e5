"""Which panels there are, and where they go."""

from collections.abc import Iterable, Mapping, Sequence
from math import ceil

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from covnum._arguments import whole_number
from covnum._errors import ProblemError
from covnum._output.picture import planes, series, style
from covnum._output.simulation import Simulation
from covnum._problem import Problem, StateChance
from covnum._solution.solution import Solution

Choice = Sequence[int] | Mapping[int, str] | None

SIZE = (13.0, 7.5)  # inches
_DEFAULT_STATES, _DEFAULT_INPUTS = 8, 4
_MOST_ROWS = 6
_FINAL_SAMPLES = 300


def plot(
    solution: Solution,
    states: Choice,
    inputs: Choice,
    plane: tuple[int, int] | None,
    paths: int,
    seed: int | None,
    figure: Figure | None,
) -> Figure:
    if not (figure is None or isinstance(figure, Figure)):
        raise ProblemError(
            f"figure must be a Matplotlib Figure, but has type {type(figure).__name__}; "
            "to write a file, use solution.plot().savefig(name)"
        )
    problem = solution.problem
    n, m = problem.system.n_states, problem.system.n_inputs
    shown_states = _labels("states", states, "x", n, _DEFAULT_STATES)
    shown_inputs = _labels("inputs", inputs, "u", m, _DEFAULT_INPUTS)
    if not shown_states and not shown_inputs:
        raise ProblemError("states and inputs are both empty; choose at least one to draw")
    names = _labels("states", None, "x", n, n) | shown_states
    pair = _default_plane(problem) if plane is None else _checked_plane(plane, n)
    paths = whole_number("paths", paths, 0)
    samples = solution.simulate(max(paths, _FINAL_SAMPLES), seed, keep=paths)

    if figure is None:
        # Only pyplot's figures can be shown in a window, but importing it picks a backend.
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=SIZE)
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.06)
    columns = ceil((len(shown_states) + len(shown_inputs)) / _MOST_ROWS)
    halves = figure.add_gridspec(1, 2, width_ratios=[2 + columns, 4], wspace=0.05)
    _draw_series(figure, halves[0], columns, solution, samples, shown_states, shown_inputs)
    _draw_summaries(figure, halves[1], solution, samples, pair, names)
    _draw_legend(figure)
    return figure


def _draw_series(
    figure: Figure,
    area: SubplotSpec,
    columns: int,
    solution: Solution,
    samples: Simulation,
    states: dict[int, str],
    inputs: dict[int, str],
) -> None:
    panels = [(series.draw_state, samples.states, *item) for item in states.items()]
    panels += [(series.draw_input, samples.inputs, *item) for item in inputs.items()]
    system = solution.problem.system
    total = system.n_states + system.n_inputs
    title = "States and inputs" + (f" ({len(panels)} of {total})" if len(panels) < total else "")
    rows = ceil(len(panels) / columns)
    grid = area.subgridspec(rows, columns)
    for place, (draw, paths, i, name) in enumerate(panels):
        column, row = divmod(place, rows)
        axes = figure.add_subplot(grid[row, column])
        draw(axes, solution, paths, i)
        style.label_against_steps(axes, system.steps, name, "" if place else title)
        if row < rows - 1 and place < len(panels) - 1:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
    figure.align_ylabels()


def _draw_summaries(
    figure: Figure,
    area: SubplotSpec,
    solution: Solution,
    samples: Simulation,
    plane: list[int],
    names: dict[int, str],
) -> None:
    has_chance = bool(solution.problem.chance)
    grid = area.subgridspec(2 + has_chance, 2, height_ratios=[5, 4, 3][: 2 + has_chance])
    arrival = grid[0, :]
    if len(plane) == 2:
        arrival, labels = grid[0, 1], [names[i] for i in plane]
        planes.draw_journey(figure.add_subplot(grid[0, 0]), solution, plane, labels)
    planes.draw_arrival(figure.add_subplot(arrival), solution, samples.final_states, plane, names)
    series.draw_singular_values(figure.add_subplot(grid[1, 0]), solution)
    series.draw_cost(figure.add_subplot(grid[1, 1]), solution)
    if has_chance:
        series.draw_risks(figure.add_subplot(grid[2, :]), solution)


def _draw_legend(figure: Figure) -> None:
    """Put one legend under all the panels, where it can hide no data."""
    handles = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles[label] = handle
    labels = [look["label"] for look in style.LEGEND_ORDER if look["label"] in handles]
    figure.legend(
        [handles[label] for label in labels],
        labels,
        loc="outside lower center",
        ncols=len(labels) if len(labels) <= 8 else ceil(len(labels) / 2),
        frameon=False,
    )


def _labels(name: str, choice: Choice, symbol: str, size: int, default: int) -> dict[int, str]:
    """Return the axis label of each chosen coordinate."""
    choice = range(min(size, default)) if choice is None else choice
    if not isinstance(choice, Iterable):
        raise ProblemError(f"{name} must list indices, or map them to labels, but is {choice!r}")
    indices = [whole_number(f"each of {name}", i, 0, size - 1) for i in choice]
    if isinstance(choice, Mapping):
        return {i: str(choice[i]) for i in indices}
    return {i: f"${symbol}_{{{i}}}$" for i in indices}


def _checked_plane(plane: tuple[int, int], n: int) -> list[int]:
    given = plane if isinstance(plane, Iterable) else ()
    pair = [whole_number("each of plane", i, 0, n - 1) for i in given]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise ProblemError(f"plane must be two different states, but is {plane!r}")
    return pair


def _default_plane(problem: Problem) -> list[int]:
    """Return the pair of states that matters most, or the only state."""
    uses = [limit.a for limit in problem.chance if isinstance(limit, StateChance)]
    for used in (*uses, problem.D.any(axis=0)):
        if np.count_nonzero(used) == 2:
            return np.flatnonzero(used).tolist()
    return list(range(min(problem.system.n_states, 2)))
