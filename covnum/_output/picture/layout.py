"""Which panels there are, and where they go."""

from collections.abc import Callable
from functools import partial
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from covnum._arguments import Seed, whole_number
from covnum._errors import ProblemError
from covnum._output.picture import choices, series, style, totals
from covnum._output.picture.arrival import draw_arrival
from covnum._output.picture.choices import Choice
from covnum._output.picture.journey import View, draw_journey, view_of
from covnum._solution.breaches import forbidden
from covnum._solution.simulation import Simulation
from covnum._solution.solution import Solution

Panel = tuple[str, Callable[[Axes, Solution, Simulation], None]]

SIZE = (13.0, 7.5)  # inches
_DEFAULT_STATES, _DEFAULT_INPUTS = 8, 4
_MOST_DISTANCES = 3
_MOST_ROWS = 6
_FINAL_SAMPLES = 300


def plot(
    solution: Solution,
    states: Choice,
    inputs: Choice,
    plane: tuple[int, int] | None,
    paths: int,
    seed: Seed,
    figure: Figure | None,
) -> Figure:
    choices.check_figure(figure, "solution.plot().savefig(name)")
    problem = solution.problem
    shown = {
        "state": choices.labels(problem, "state", states, _DEFAULT_STATES),
        "input": choices.labels(problem, "input", inputs, _DEFAULT_INPUTS),
    }
    if not any(shown.values()):
        raise ProblemError("states and inputs are both empty; choose at least one to draw")
    names = choices.labels(problem, "state", None) | shown["state"]
    pair = choices.pair(problem, plane)
    paths = whole_number("paths", paths, 0)
    samples = solution.simulate(max(paths, _FINAL_SAMPLES), seed, keep=paths)
    panels: list[Panel] = [
        (label, partial(series.draw_entry, on=on, i=i))
        for on, labels in shown.items()
        for i, label in labels.items()
    ]
    total = problem.system.n_states + problem.system.n_inputs
    title = "States and inputs" + (f" ({len(panels)} of {total})" if len(panels) < total else "")
    panels += _distance_panels(solution, shown)

    figure = choices.canvas(figure, SIZE)
    columns = ceil(len(panels) / _MOST_ROWS)
    halves = figure.add_gridspec(1, 2, width_ratios=[2 + columns, 4], wspace=0.05)
    _draw_series(figure, halves[0], solution, samples, panels, title)
    view = view_of(solution, pair, names, shear=plane is None) if len(pair) == 2 else None
    _draw_summaries(figure, halves[1], solution, samples, view, pair, names)
    style.legend(figure)
    return figure


def _distance_panels(solution: Solution, shown: dict[str, dict[int, str]]) -> list[Panel]:
    """Return a panel for each ball around entries that are shown, such as a limit on the thrust."""
    panels: list[Panel] = []
    for index, limit in enumerate(solution.problem.chance):
        if limit.kind != "ball" or len(limit.M) == 1 or limit.centre.ndim > 1:
            continue
        if set(forbidden(limit).involves()) <= set(shown[limit.on]):
            is_norm = np.array_equal(limit.M, np.eye(limit.M.shape[1])) and not limit.centre.any()
            symbol = "x" if limit.on == "state" else "u"
            label = f"$\\|{symbol}\\|$" if is_norm else f"norm in\nchance[{index}]"
            panels.append((label, partial(series.draw_distance, ball=limit)))
    return panels[:_MOST_DISTANCES]


def _draw_series(
    figure: Figure,
    area: SubplotSpec,
    solution: Solution,
    samples: Simulation,
    panels: list[Panel],
    title: str,
) -> None:
    columns = ceil(len(panels) / _MOST_ROWS)
    rows = ceil(len(panels) / columns)
    grid = area.subgridspec(rows, columns)
    for place, (label, draw) in enumerate(panels):
        column, row = divmod(place, rows)
        axes = figure.add_subplot(grid[row, column])
        draw(axes, solution, samples)
        style.label_against_time(axes, solution.problem.system, label, "" if place else title)
        if row < rows - 1 and place < len(panels) - 1:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
    figure.align_ylabels()


def _draw_summaries(
    figure: Figure,
    area: SubplotSpec,
    solution: Solution,
    samples: Simulation,
    view: View | None,
    pair: list[int],
    names: dict[int, str],
) -> None:
    has_chance = bool(solution.problem.chance)
    if view is not None and view.walls:  # the way among the limits gets the most room
        grid = area.subgridspec(3, 2, height_ratios=[6, 4, 3])
        journey, arrival, spread, cost, risk = grid[0, :], *(grid[i] for i in (2, 3, 5, 4))
    else:
        grid = area.subgridspec(2 + has_chance, 2, height_ratios=[6, 4, 3][: 2 + has_chance])
        journey, arrival, spread, cost, risk = *(grid[i] for i in range(4)), grid[-1, :]
    if view is None:
        arrival = grid[0, :]
    else:
        draw_journey(figure.add_subplot(journey), solution, samples, view)
    draw_arrival(figure.add_subplot(arrival), solution, samples.final_states, pair, names)
    totals.draw_singular_values(figure.add_subplot(spread), solution)
    totals.draw_cost(figure.add_subplot(cost), solution)
    if has_chance:
        totals.draw_risks(figure.add_subplot(risk), solution)
