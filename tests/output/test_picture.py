import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import norm

import covnum as cn
from tests.solution.problems import SENSOR, cart


def shrink(n, steps):
    system = cn.System(np.eye(n), np.eye(n), 0.1 * np.eye(n), steps=steps)
    return cn.Problem(system, cn.Gaussian(np.ones(n), np.eye(n)), cn.Gaussian(0, np.eye(n) / 4))


def draw(problem, **options):
    return cn.solve(problem).plot(figure=Figure(figsize=(13, 7.5)), **options)


def with_limits(*chance):
    return replace(cn.solve(cart()), problem=cart(chance=chance))


def panel(figure, title):
    (axes,) = (axes for axes in figure.axes if axes.get_title("left").startswith(title))
    return axes


def lines(axes, label):
    return [line.get_xydata() for line in axes.lines if line.get_label() == label]


@pytest.mark.parametrize(
    ("problem", "panels"),
    [
        (shrink(1, 1), 5),
        (shrink(12, 3), 16),
        (cart(target=cn.AtMost(0, 0.05), D=[1, 1], sensor=SENSOR), 7),
        (cn.Problem(cn.System(1, 1, steps=3), cn.Gaussian(0, 0), cn.AtMost(1, 1)), 5),
    ],
    ids=["one state and step", "many states", "partial bound", "no spread at all"],
)
def test_every_panel_is_labelled_and_clear_of_the_legend(problem, panels):
    figure = draw(problem)
    figure.draw_without_rendering()
    assert len(figure.axes) == panels
    legend = figure.legends[0].get_window_extent()
    for axes in figure.axes:
        assert axes.get_ylabel()
        assert axes.get_xlabel() or not axes.get_xticklabels()
        assert not legend.overlaps(axes.get_window_extent())


def test_the_bands_and_ellipses_are_at_three_sigma():
    problem = cart(target=cn.Gaussian([0, 0.5], [[0.1, 0.03], [0.03, 0.2]]))
    figure, target = draw(problem, paths=4), problem.target
    band = figure.axes[0].collections[0].get_paths()[0].vertices
    assert band[band[:, 0] == 0, 1].max() == pytest.approx(2 + 3 * np.sqrt(0.5))
    assert len(lines(figure.axes[0], "samples")) == 4
    (outline,) = lines(panel(figure, "The end"), "target")
    offsets = outline - target.mean
    assert_allclose(np.sum(offsets @ np.linalg.inv(target.cov) * offsets, axis=1), 9)


def test_the_cost_panel_keeps_the_penalty_apart():
    solution = cn.solve(cart(target=cn.Wasserstein(0, 0.01 * np.eye(2), 30)))
    running = solution.step_costs.sum()
    title = panel(solution.plot(figure=Figure()), "Cost").get_title("left")
    assert title == f"Cost: {running:.5g} + penalty {solution.cost - running:.3g}"


def test_constraints_are_drawn_where_they_lie():
    solution = with_limits(cn.StateChance([1, 2], 4, 0.1), cn.InputChance(-2, 10, 0.1))
    figure = solution.plot(figure=Figure())
    (wall,) = lines(panel(figure, "Covariance on the way"), "chance limit")
    assert_allclose(wall @ [1, 2], 4)
    (floor,) = lines(figure.axes[2], "chance limit")
    assert_allclose(floor, [[0, -5], [12, -5]])
    assert not lines(figure.axes[0], "chance limit")


def test_the_risk_panel_shows_the_share_of_the_risk_that_is_used():
    solution = with_limits(cn.StateChance([1, 0], 4, 0.1))
    (risks,) = lines(panel(solution.plot(figure=Figure()), "Chance"), "risk on a state")
    assert risks[0, 1] == pytest.approx(100 * norm(2, np.sqrt(0.5)).sf(4) / 0.1)


def test_the_chosen_coordinates_are_drawn_under_their_labels():
    figure = draw(shrink(3, 4), states={2: "height (m)"}, inputs=[], plane=(2, 0))
    assert figure.axes[0].get_ylabel() == panel(figure, "The end").get_xlabel() == "height (m)"
    assert figure.axes[0].get_title("left") == "States and inputs (1 of 6)"


@pytest.mark.parametrize(
    "options",
    [
        {"states": [2]},
        {"states": 1},
        {"inputs": ["u"]},
        {"states": [], "inputs": []},
        {"plane": (1, 1)},
        {"paths": -1},
    ],
)
def test_bad_choices_are_refused_by_name(options):
    with pytest.raises(cn.ProblemError, match=next(iter(options))):
        draw(cart(), **options)


def test_matplotlib_loads_only_when_something_is_drawn():
    script = """
import sys
from covnum._output.cli import main
assert main(["example", "lti"]) == 0
assert "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_a_file_name_in_place_of_a_figure_is_refused():
    with pytest.raises(cn.ProblemError, match="savefig"):
        cn.solve(cn.examples.lti()).plot(figure="picture.png")
