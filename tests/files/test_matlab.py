import io
import struct
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import covnum as cn
from tests.files.samples import DATA, KEYS, PLAIN, changed, write

LIMIT = {"on": "state", "a": [1, 0], "b": 2, "risk": 0.1}


def test_an_untidy_workspace_from_octave_gives_its_problem():
    problem = cn.load(DATA / "workspace.mat")  # in silence, since a warning fails any test
    A = [[[1, k / 2], [0, 1]] for k in (1, 2, 3)]
    assert problem == cn.Problem(
        cn.System(A, [0, 1], [[0, 0], [0.125, 0]], drift=[[1, 4], [2, 5], [3, 6]]),
        PLAIN.initial,
        cn.AtMost([0, 0], np.eye(2)),
        R=3,
        chance=[cn.StateChance([1, 0], 9, 0.01, at=[1, 2]), cn.InputChance(-1, 50, 0.05)],
    )


@pytest.mark.parametrize(
    "keys",
    [
        {key.lower(): value for key, value in changed(R=1).items()},
        changed(steps=np.uint8(4), B=[0, 1], drift=[0, 0], Q=0, G=[]),
        changed(A=scipy.sparse.csc_array(KEYS["A"]), G=scipy.sparse.csc_array((2, 1))),
        changed(steps=None, B=np.dstack([KEYS["B"]] * 4)),
        changed(steps=None, drift=np.zeros((2, 1, 4))),
    ],
)
def test_matlab_forms_of_the_same_problem(load, keys):
    assert load(keys) == PLAIN


def test_time_is_last_even_when_every_axis_has_one_length(load):
    A, drift = np.arange(8.0).reshape(2, 2, 2), np.array([[1, 2], [3, 4]])
    system = load(changed(steps=None, A=A, drift=drift)).system
    assert np.array_equal(system.A[1], A[:, :, 1])
    assert system.drift[1].tolist() == [2, 4]


@pytest.mark.parametrize(
    "others",
    [
        {"a": 3, "b": 4, "n": 2, "q": 5},
        {"C": [1, 0], "D": 0},
        {"V": np.eye(2)},
        {"N": 20000, "weight": 80},
        {"sigma0": 0.3},
        {"Sigma0": KEYS["cov0"]},
        {"gains": 1, "poles": [1j, -1j], "cost": {"text": "high"}},
    ],
)
def test_unrelated_variables_are_ignored_in_silence(load, others):
    assert load(KEYS | others) == PLAIN


def test_a_partial_target_keeps_its_map_beside_an_unrelated_output(load):
    assert load(changed(covF=1, D=[0, 1], C=[1, 0])).D.tolist() == [[0, 1]]


@pytest.mark.parametrize("chance", [LIMIT, np.array([LIMIT], dtype=object)], ids=["struct", "cell"])
def test_constraints_are_structs(load, chance):
    assert load(changed(chance=chance)).chance == (cn.StateChance([1, 0], 2, 0.1, at=range(5)),)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (changed(Sigma0=np.eye(2)), "cov0 and Sigma0 both give cov0, and differ"),
        (changed(V=np.eye(2), D=np.diag([1, 2])), "D could map the state to the target, or"),
        (changed(steps=None, N=4), "N is ambiguous"),
        (changed(A=np.zeros((4, 2, 2))), "A is 4×2×2, .* time last"),
        (changed(B=np.zeros((4, 2, 1))), "B is 4×2×1, but must be 2×m×steps"),
        (changed(drift=np.zeros((4, 2))), "drift is 4×2, .* time last"),
        (changed(A=np.eye(2) * 1j), "A is complex"),
        (changed(A=np.eye(2) > 0), "A .* boolean"),
        (changed(steps="4"), "steps .* text"),
        (changed(A=np.array([1, 2], dtype=object)), r"cat\(3, A\{:\}\)"),
        (changed(G=scipy.sparse.csc_array((10**7, 9))), "G has a dimension .* past the limit"),
        ({"problem": KEYS}, r"are missing \(ignored the variables problem; .*'-struct'"),
    ],
)
def test_an_ambiguous_or_wrong_workspace_is_refused(load, keys, message):
    with pytest.raises(cn.ProblemError, match=message):
        load(keys)


def matlab_string(name):
    """Return the start of a variable in double quotes: an object, with a name and no shape."""
    body = struct.pack("<4I2I8s", 6, 8, 17, 0, 1, len(name), name)
    return struct.pack("<2I", 14, len(body)) + body


def test_an_object_is_refused_under_a_key_and_ignored_elsewhere(load):
    with pytest.raises(cn.ProblemError, match=r"terminal is a MATLAB object.* single quotes"):
        load(KEYS, matlab_string(b"terminal"))
    assert load(KEYS, matlab_string(b"title")) == PLAIN


def octave_object(name, class_name):
    """Return an object with one empty field, whose length is overstated as Octave's -v6 does."""
    field = struct.pack("<2I", 14, 0)
    body = struct.pack("<4I4I", 6, 8, 3, 1, 5, 8, 1, 1)
    body += struct.pack("<2H4s2H4s", 1, len(name), name, 1, len(class_name), class_name)
    body += struct.pack("<2HI2I8s", 5, 4, 8, 1, 8, b"a") + field
    return struct.pack("<2I", 14, len(body) + 4) + body


@pytest.mark.parametrize("objects", [1, 2])
@pytest.mark.parametrize("after", [{}, {"terminal": "at_most"}])
def test_a_state_space_object_from_octave_hides_no_later_variable(load, objects, after):
    scipy.io.savemat(rest := io.BytesIO(), after)
    models = b"".join(octave_object(b"sys%d" % index, b"ss") for index in range(objects))
    problem = load(KEYS, models + rest.getvalue()[128:])
    assert type(problem.target) is (cn.AtMost if after else cn.Gaussian)
    with pytest.raises(cn.ProblemError, match="cut off"):
        load(KEYS, models[:-8])


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
def test_a_logical_matrix_selects_states(load, form):
    first = form(np.array([[True, False]]))
    problem = load(changed(covF=1, D=first, C=first, V=0.1))
    assert problem.D.tolist() == problem.sensor.C[0].tolist() == [[1, 0]]


NAMESAKES = {
    "dt": 0.1,
    "fuel": 120.0,
    "waypoints": np.ones((5, 2)),
    "Qf": np.eye(2),
    "cross": "wind",
    "joint_risk": {"knee": 1},
    "dither": 3,
}
FUEL = {"weight": 2, "risk": 0.05}
WAYPOINT = {"at": 2, "mean": 0}


@pytest.mark.parametrize("version", [None, 1])
def test_a_namesake_of_a_newer_key_leaves_the_problem_as_it_was(load, version):
    problem = load(changed(format_version=version, **NAMESAKES))
    assert problem == PLAIN
    assert problem.system.dt is None


@pytest.mark.parametrize(
    ("name", "value"),
    [("fuel", FUEL), ("waypoints", WAYPOINT), ("QF", np.eye(2)), ("cross", [[0.1], [0]])],
)
def test_a_newer_key_counts_once_the_workspace_states_version_2(load, name, value):
    keys = changed(Q=1, C=[1, 0], D=0, N=900, **{name: value})
    with pytest.warns(UserWarning, match=f"{name} is ignored; .* set format_version = 2$"):
        assert load(keys) == replace(PLAIN, Q=1)
    meant = {"fuel": cn.Fuel(2, 0.05), "waypoints": cn.Waypoint(2, mean=0)}.get(name, value)
    assert load(keys | {"format_version": 2}) == replace(PLAIN, Q=1, **{name: meant})


@pytest.mark.parametrize(
    ("keys", "changes"),
    [
        ({"terminal": "free", "covF": None, "Qf": 3, "fuel": 120}, {"target": None, "QF": 3}),
        ({"R": 0, "fuel": FUEL}, {"R": 0, "fuel": cn.Fuel(2, 0.05)}),
        (
            {"chance": {"on": "state", "a": [1, 0], "b": 2}, "joint_risk": 0.1},
            {"chance": cn.StateChance([1, 0], 2), "joint_risk": 0.1},
        ),
        (
            {"chance": {"on": "input", "kind": "ball", "radius": 2, "risk": 0.1}, "fuel": FUEL},
            {"chance": cn.InputBall(2, 0.1), "fuel": cn.Fuel(2, 0.05)},
        ),
    ],
)
def test_a_workspace_that_only_version_2_explains_need_not_state_it(load, keys, changes):
    assert load(changed(**keys)) == replace(PLAIN, **changes)


def test_a_limit_has_time_last_too(load):
    centres = [[1, 2], [3, 4]]
    limit = {"on": "state", "kind": "obstacle", "centre": centres, "radius": 1, "risk": 0.1}
    (obstacle,) = load(changed(chance=limit | {"at": [1, 2]})).chance
    assert obstacle.centre.tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize("dtype", [object, str], ids=["cell", "letters"])
def test_names_are_a_cell_or_a_matrix_of_letters(load, dtype):
    names = np.array(["θ", "rate"], dtype=dtype)
    system = load(changed(format_version=2, state_names=names, input_names="τ", dt=0.5)).system
    assert (system.state_names, system.input_names) == (("θ", "rate"), ("τ",))
    assert system.dt.tolist() == [0.5] * 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "v7.3"),
        (b"# Created by Octave\n# name: A\n", "not a v6 or v7"),
    ],
    ids=["v7.3", "text"],
)
def test_another_version_is_refused_with_the_command_that_works(tmp_path, content, message):
    with pytest.raises(cn.ProblemError, match=rf"{message}.*save\('problem.mat', '-v7'\)"):
        cn.load(write(tmp_path / "p.mat", content))


@pytest.mark.parametrize("key", ["B", "G"])
def test_one_column_per_step_is_not_quietly_taken_for_a_wide_matrix(load, tmp_path, key):
    with pytest.warns(UserWarning, match=rf"{key} is 2×4, .* reshape\({key}, 2, 1, \[\]\)"):
        problem = load(changed(**{key: np.ones((2, 4))}))
    problem.save(tmp_path / "saved.mat")
    assert cn.load(tmp_path / "saved.mat") == problem  # and with no warning
