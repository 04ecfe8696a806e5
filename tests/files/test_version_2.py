"""Limits, waypoints, fuel, a free end and labels, written by hand and saved."""

import csv
import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

import covnum as cn
from tests.files.samples import (
    DATA,
    PLAIN,
    changed,
    every_format,
    full_solution,
    newer_solution,
    write,
)

BALL = {"on": "input", "kind": "ball", "radius": 2, "risk": 0.1}


def labels(problem):
    """Return what equality leaves out."""
    return problem.system.state_names, problem.system.input_names, list(problem.system.dt)


@every_format
def test_everything_loads_back_exactly_when_sizes_are_one_or_coincide(tmp_path, suffix):
    path = tmp_path / f"saved{suffix}"
    for sizes in itertools.product([1, 2, 3], [1, 2], [1, 2]):
        solution = newer_solution(*sizes)
        solution.save(path)
        assert cn.load_solution(path) == solution
        solution.problem.save(path)
        assert (problem := cn.load(path)) == solution.problem
        assert labels(problem) == labels(solution.problem)


@every_format
def test_files_of_version_2_keep_opening(suffix):
    # These files stand for ones that users hold. Never write them again.
    solution = cn.load_solution(DATA / f"solution-v2{suffix}")
    assert solution == newer_solution()
    with pytest.warns(UserWarning, match="only the linear model"):
        problem = cn.load(DATA / f"solution-v2{suffix}")
    assert labels(problem) == labels(newer_solution().problem)


@every_format
def test_data_for_more_steps_than_a_matrix_may_have_rows_load_back(tmp_path, suffix):
    ramp = np.linspace(1, 2, 1100)
    system = cn.System(np.eye(2), np.eye(2), dt=ramp)
    limit = cn.InputCone(np.c_[ramp, ramp], ramp, ramp / 10, centre=np.c_[ramp, ramp])
    problem = cn.Problem(system, PLAIN.initial, None, chance=limit)
    problem.save(tmp_path / f"long{suffix}")
    assert cn.load(tmp_path / f"long{suffix}") == problem


@pytest.mark.parametrize(
    ("saved", "version"),
    [
        (PLAIN, 1),
        (full_solution(), 1),
        (replace(full_solution(), dither=np.ones((3, 1, 1))), 2),
        (replace(PLAIN, target=None), 2),
        (replace(PLAIN, QF=1), 2),
        (replace(PLAIN, system=replace(PLAIN.system, dt=0.1)), 2),
        (replace(PLAIN, chance=cn.InputBall(1, 0.1)), 2),
        (replace(PLAIN, chance=cn.InputChance(1, [1, 2, 3, 4], 0.1)), 2),
        (replace(PLAIN, chance=cn.InputChance(1, 1, [0.1, 0.2], at=[0, 1])), 2),
    ],
)
def test_the_version_is_the_oldest_that_holds_the_file(tmp_path, saved, version):
    saved.save(tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text())["format_version"] == version


def test_what_needs_no_new_key_is_saved_as_version_1_saved_it(tmp_path):
    full_solution().save(tmp_path / "saved.json")
    old, new = (path.read_text() for path in (DATA / "solution-v1.json", tmp_path / "saved.json"))
    assert json.loads(new) == json.loads(old)


TOML = """
dt = [1, 1, 2, 2]
state_names = ["x", "v"]
A = [[1, 0.5], [0, 1]]
B = [0, 1]
mean0 = [1, -1]
cov0 = [[2, 1], [1, 2]]
terminal = "free"
Qf = 3
R = 0
joint_risk = 0.05

[fuel]
weight = 2

[[chance]]
on = "state"
kind = "Obstacle"
center = [[5, 0], [4, 0]]
radius = 1
at = [3, 1]

[[waypoints]]
at = 2
D = [true, false]
mean = 1
"""


def test_a_hand_written_file_needs_no_version(tmp_path):
    problem = cn.load(write(tmp_path / "p.toml", TOML))
    assert problem == cn.Problem(
        PLAIN.system,
        PLAIN.initial,
        None,
        QF=3,
        R=0,
        fuel=cn.Fuel(2),
        chance=cn.StateObstacle([[4, 0], [5, 0]], 1, at=[1, 3]),
        waypoints=cn.Waypoint(2, mean=1, D=[1, 0]),
        joint_risk=0.05,
    )
    assert labels(problem) == (("x", "v"), None, [1, 1, 2, 2])


def test_a_name_in_another_code_page_is_not_quietly_garbled(tmp_path):
    with pytest.raises(cn.ProblemError, match=r"state_names .* save the file as UTF-8"):
        cn.load(write(tmp_path / "p.toml", TOML.replace('"v"', '"Δv"').encode("cp1253")))


def test_an_archive_holds_its_tables_as_json(tmp_path):
    tables = {"chance": json.dumps([BALL]), "fuel": json.dumps({"weight": 2})}
    np.savez(tmp_path / "p.npz", **changed(state_names=["x", "v"], **tables))
    problem = cn.load(tmp_path / "p.npz")
    assert problem == replace(PLAIN, chance=cn.InputBall(2, 0.1), fuel=cn.Fuel(2))
    assert problem.system.state_names == ("x", "v")


def test_an_empty_array_from_jsonencode_leaves_a_key_at_its_default(tmp_path):
    keys = changed(G=[], Q=[], D=[], fuel=[], chance=BALL | {"a": [], "M": []})
    assert cn.load(write(tmp_path / "p.json", keys)) == replace(PLAIN, chance=cn.InputBall(2, 0.1))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"chance": [BALL, BALL | {"kind": "bal"}]}, r"chance\[1\]: kind .* did you mean 'ball'"),
        ({"chance": BALL | {"kind": None}}, "kind is 'plane', which has no radius; .* 'ball' or"),
        ({"chance": BALL | {"radius": None}}, r"chance\[0\]: radius is missing"),
        ({"chance": BALL | {"risk": None}}, r"chance\[0\]: risk is missing"),
        ({"chance": BALL | {"at": []}}, r"chance\[0\]: at is empty"),
        ({"waypoints": [{"mean": 0}]}, r"waypoints\[0\]: at is missing"),
        ({"waypoints": [[1, 2]]}, r"waypoints\[0\]: a waypoint must be an object"),
        ({"waypoints": {"at": 1, "mean": 0, "R": 1}}, r"above the first \[\[waypoints\]\]"),
        ({"fuel": 3}, "fuel: a fuel cost must be an object with keys among weight, risk"),
        ({"fuel": [{"weight": 1}] * 2}, "fuel must be one object"),
        ({"terminal": "free"}, "covF is given, but terminal is 'free'"),
        ({"N": [0.1, 0]}, "if it is the cross weight, rename it cross"),
    ],
)
def test_a_wrong_entry_is_named(tmp_path, keys, message):
    with pytest.raises(cn.ProblemError, match=message):
        cn.load(write(tmp_path / "p.json", changed(**keys)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"binding": [{"limit": "chance[0]", "at": [1]}]}, r"binding\[0\]: .* one price for each"),
        ({"risks": [{"risk": 0.1}]}, "one risk for each step of each entry"),
        ({"sampled_runs": None}, "sampled_runs is missing"),
        ({"dither": [[1]]}, r"dither must have shape \(3, 1, 1\)"),
    ],
)
def test_an_incomplete_solution_is_refused(tmp_path, changes, message):
    keys = json.loads((DATA / "solution-v2.json").read_text()) | changes
    with pytest.raises(cn.ProblemError, match=message):
        cn.load_solution(write(tmp_path / "edited.json", keys))


def test_a_plant_is_saved_as_its_model_and_driven_the_same(tmp_path):
    linear = replace(newer_solution(), dither=None)
    plant = cn.Plant(lambda x, u: np.sin(x) + u, steps=3, n_inputs=1, state_names=["a", "b"])
    solution = replace(linear, problem=replace(linear.problem, system=plant))
    solution.save(tmp_path / "saved.npz")
    loaded = cn.load_solution(tmp_path / "saved.npz")
    assert loaded == linear
    assert loaded.problem.system.state_names == ("a", "b")
    one, other = solution.controller(), loaded.controller()
    assert [one([y]).item() for y in (1, 2, 3)] == [other([y]).item() for y in (1, 2, 3)]
    with pytest.raises(cn.ProblemError, match="Plant cannot be saved"):
        solution.problem.save(tmp_path / "problem.json")


def test_a_table_has_a_row_for_each_step_and_every_digit(tmp_path):
    solution = full_solution(steps=3, n=2, m=2)
    solution.save(tmp_path / "policy.csv")
    table = np.genfromtxt(tmp_path / "policy.csv", delimiter=",", names=True)
    assert table.dtype.names[:5] == (
        "step",
        "mean_x0",
        "mean_x1",
        "feedforward_u0",
        "feedforward_u1",
    )
    assert table["step"].tolist() == [0, 1, 2, 3]
    assert np.array_equal(table["mean_x1"], solution.means[:, 1])
    assert np.array_equal(table["gain_u1_x0"], [*solution.gains[:, 1, 0], np.nan], equal_nan=True)


def test_a_table_uses_names_and_time_and_holds_the_dither(tmp_path):
    solution = newer_solution(m=2)
    system = replace(solution.problem.system, dt=0.1)
    replace(solution, problem=replace(solution.problem, system=system)).save(tmp_path / "p.csv")
    with (tmp_path / "p.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["time"] for row in rows] == ["0.0", "0.1", "0.2", "0.3"]
    assert float(rows[1]['gain_𝑓, N_the "rate"']) == solution.gains[1, 1, 1]
    assert float(rows[2]["dither_τ_τ"]) == solution.dither[2, 0, 0]


@every_format
def test_a_solved_problem_with_limits_and_a_free_end_loads_back_exactly(tmp_path, suffix):
    problem = cn.Problem(
        cn.System(1, 1, 0.1, steps=3),
        cn.Gaussian(2, 0.01),
        None,
        QF=10,
        sensor=cn.Sensor(1, 0.01),
        chance=cn.InputBall(0.5, 0.1),
    )
    solution = cn.solve(problem)
    assert solution.binding
    solution.save(path := tmp_path / f"saved{suffix}")
    assert cn.load_solution(path) == solution
