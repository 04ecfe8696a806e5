import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image
from scipy.stats import norm

import covnum as cn
from tests.solution.problems import SENSOR, STEPS, as_plant, cart, posed


def shrink(n, steps):
    system = cn.System(np.eye(n), np.eye(n), 0.1 * np.eye(n), steps=steps)
    return cn.Problem(system, cn.Gaussian(np.ones(n), np.eye(n)), cn.Gaussian(0, np.eye(n) / 4))


def draw(problem, **options):
    return cn.solve(problem).plot(figure=Figure(figsize=(13, 7.5)), **options)


def with_limits(*chance):
    return posed(cn.solve(cart()), chance=chance)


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


def journey(solution, **options):
    return panel(solution.plot(figure=Figure(), **options), "Covariance on the way")


@pytest.mark.parametrize(
    ("limit", "excess"),
    [
        (cn.StateObstacle([3, -1], 0.5, 0.1), lambda s, v: np.hypot(s - 3, v + 1) - 0.5),
        (cn.StateBall(3, 0.1, M=np.diag([1, 2])), lambda s, v: np.hypot(s, 2 * v) - 3),
        (cn.StateCone([-0.5, 0], 1, 0.1, M=[0, 1]), lambda s, v: abs(v) - 0.5 * s - 1),
    ],
    ids=["obstacle", "ball", "cone"],
)
def test_round_limits_are_drawn_where_they_lie(limit, excess):
    edge = np.vstack(lines(journey(with_limits(limit)), "chance limit"))
    assert len(edge) > 50
    assert_allclose(excess(*edge.T), 0, atol=0.01)


def test_a_cone_in_three_dimensions_is_drawn_along_its_axis():
    cone = cn.StateCone([0, 0, -1], 0.5, 0.1, M=np.eye(2, 3), centre=[0.2, 5])
    axes = journey(posed(cn.solve(shrink(3, 2)), chance=[cone]))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$x_{0}$", "$x_{2}$")
    across, along = np.vstack(lines(axes, "chance limit")).T
    assert_allclose(abs(across - 0.2) - along, 0.5, atol=0.03)


def test_a_brief_limit_is_ticked_on_its_forbidden_side():
    (wall,) = lines(journey(with_limits(cn.StateChance([1, 0], 2, 0.1, at=5))), "chance limit")
    # The ticks are to the left, so the wall must run downward for them to point to x0 > 2.
    assert_allclose(wall[:, 0], 2)
    assert wall[0, 1] > wall[-1, 1]


def test_a_limit_that_varies_is_drawn_at_each_steps_level_against_time():
    system = replace(cart().system, state_names=["s", "v"], input_names=["push"], dt=0.5)
    radii = np.linspace(5, 2, STEPS + 1)
    ball = cn.StateBall(radii, 0.1, M=[0, 2], centre=1)
    _, speed, push, *_ = (
        posed(cn.solve(cart()), system=system, chance=[ball]).plot(figure=Figure()).axes
    )
    assert (speed.get_ylabel(), push.get_ylabel(), push.get_xlabel()) == ("v", "push", "time")
    for line, sign in zip(lines(speed, "chance limit"), (-1, 1), strict=True):
        assert_allclose(line.T, [0.5 * np.arange(STEPS + 1), (1 + sign * radii) / 2])


def test_a_limit_on_the_thrust_has_a_panel_of_its_own():
    solution = posed(cn.solve(shrink(2, 3)), chance=[cn.InputBall(2, 0.1)])
    axes = solution.plot(figure=Figure()).axes[4]
    assert_allclose(lines(axes, "mean")[0][::2, 1], np.linalg.norm(solution.feedforward, axis=1))
    assert_allclose(lines(axes, "chance limit"), [[[0, 2], [3, 2]]])


def test_waypoints_are_drawn_and_a_missing_target_is_not():
    points = [cn.Waypoint(4, mean=[1, -1], cov=np.eye(2) / 9), cn.Waypoint(8, mean=0.5, D=[2, 0])]
    figure = posed(cn.solve(cart()), target=None, waypoints=points).plot(figure=Figure())
    (ring,) = lines(panel(figure, "Covariance on the way"), "waypoint")
    assert_allclose(np.linalg.norm(ring - [1, -1], axis=1), 1)
    bar, dot = lines(figure.axes[0], "waypoint")
    assert_allclose([*bar[:2], *dot], [[4, 0], [4, 2], [8, 0.25]], atol=1e-12)
    assert not any(lines(axes, "target") for axes in figure.axes)


@pytest.mark.parametrize("huge", [1e12, 1e300])
def test_a_huge_bound_leaves_every_view_on_the_data(huge):
    solution = posed(
        cn.solve(cart()),
        target=cn.AtMost([0, 0.5], np.diag([0.1, huge])),
        chance=[cn.InputChance(1, huge, 0.1), cn.StateBall(huge, 0.1)],
    )
    figure = solution.plot(figure=Figure(figsize=(13, 7.5)))
    figure.draw_without_rendering()
    assert max(np.abs([*axes.get_xlim(), *axes.get_ylim()]).max() for axes in figure.axes) < 200
    assert "off the scale" in panel(figure, "The end").get_title("left")


def test_two_states_that_move_as_one_are_drawn_by_their_difference():
    solution = cn.solve(cn.examples.lti())
    axes = journey(solution)
    assert axes.get_ylabel() == "$x_{1}$ − $x_{0}$"
    assert_allclose(lines(axes, "mean")[0][:, 1], solution.means @ [-1, 1])
    assert journey(solution, plane=(0, 1)).get_ylabel() == "$x_{1}$"


def test_a_plants_paths_are_those_of_the_plant():
    solution = as_plant(cn.solve(cart()))
    paths = solution.simulate(300, 0, keep=2).states.swapaxes(0, 1)
    assert_allclose(lines(journey(solution, paths=2), "samples"), paths)


@pytest.mark.parametrize("n", [1, 2])
def test_the_animation_moves_the_cloud_from_the_start_to_the_end(n, tmp_path):
    limit = cn.StateObstacle(np.linspace([2] * n, [3] * n, 3), 0.5, 0.1, at=[0, 1, 2])
    solution, figure = posed(cn.solve(shrink(n, 4)), chance=[limit]), Figure(figsize=(6, 3))
    film, states = solution.animate(runs=7, frames=3, figure=figure), solution.simulate(7, 0).states
    assert_allclose(lines(figure.axes[0], "samples")[0][:, -n:], states[0])
    film.save(tmp_path / "film.gif", writer="pillow", dpi=30)
    assert_allclose(lines(figure.axes[0], "samples")[0][:, -n:], states[-1])
    with Image.open(tmp_path / "film.gif") as image:
        assert image.n_frames == 3


def test_the_risk_panel_shows_the_share_of_the_risk_that_is_used():
    solution = with_limits(cn.StateChance([1, 0], 4, 0.1))
    (risks,) = lines(panel(solution.plot(figure=Figure()), "Chance"), "risk on a state")
    assert risks[0, 1] == pytest.approx(100 * norm(2, np.sqrt(0.5)).sf(4) / 0.1)


def test_the_risk_panel_bounds_the_risk_of_a_ball():
    solution = with_limits(cn.StateBall(4, 0.1, M=[1, 0]))
    (risks,) = lines(panel(solution.plot(figure=Figure()), "Chance"), "risk on a state")
    assert risks[0, 1] == pytest.approx(100 * 2 * norm(2, np.sqrt(0.5)).sf(4) / 0.1)


def test_a_speed_limit_leaves_the_plane_to_the_positions():
    limit = cn.StateBall(50, 0.1, M=np.eye(2, 4, 2))
    figure = cn.solve(replace(shrink(4, 3), chance=limit)).plot(figure=Figure())
    assert panel(figure, "Covariance on the way").get_xlabel() == "$x_{0}$"


def test_the_close_up_of_an_animation_shows_a_bound(tmp_path):
    film = cn.solve(cart(target=cn.AtMost(0, np.eye(2)))).animate(frames=2, figure=Figure())
    film.save(tmp_path / "film.gif", writer="pillow", dpi=20)
    (outline,) = lines(panel(film.figure, "Deviation"), "target")
    assert_allclose(np.linalg.norm(outline, axis=1), 3)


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
