"""A variable that probably means something else brings a warning, and a bystander brings none."""

import numpy as np
import pytest

import covnum as cn
from tests.files.samples import KEYS, changed, write

SMALL = np.diag([0.01, 0.02])
SENSOR = {"C": np.eye(2), "V": np.eye(2), "cov0": SMALL}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"D": SMALL}, "target applies to D x and there is no noise; .* rename it G"),
        ({"W": SMALL}, r"W is ignored, so there is no noise; .* G = sqrtm\(W\)"),
        ({"Sigma_w": SMALL}, r"G = sqrtm\(Sigma_w\)"),
        ({"G": [0, 1], "W": 0.01}, r"save G\*sqrtm\(W\) as G"),
        ({"Bw": [[0], [1]]}, "there is no noise; if Bw is meant as G, rename it"),
        ({"muN": [3, 0]}, "the target's mean is zero; if muN is meant as meanF"),
        ({"x_goal": [3, 0]}, "if x_goal is meant as meanF"),
        ({"mean0": None, "mu_0": [1, 2]}, "the initial mean is zero; if mu_0 is meant as mean0"),
        ({"mean0": None, "x0": [1, 2]}, "if x0 is meant as mean0"),
        ({"Ad": np.eye(2)}, "A is read as the model in discrete time; .* save it as A"),
        ({"Ru": 5}, "R is I; if Ru is meant as R"),
        ({"C": [1, 0], "Rv": 0.1}, "there is no sensor; if Rv is meant as V"),
        ({"terminl": "at_most"}, "if terminl is meant as terminal"),
        ({"N": [[0.1], [0]]}, "rename it cross and set format_version = 2"),
        ({"Qf": SMALL, "terminal": "at_most"}, "rename it QF and set format_version = 2"),
        (SENSOR | {"L": SMALL}, "read as a sensor .* if V comes from eig"),
        (SENSOR | {"D": SMALL, "G": 0}, "if V comes from eig"),
    ],
)
def test_a_probable_slip_brings_one_warning_with_the_remedy(load, keys, message):
    with pytest.warns(UserWarning, match=message) as caught:
        load(changed(dt=0.1, **keys))
    assert len(caught) == 1
    assert caught[0].filename.endswith("conftest.py")  # the caller's line, and not ours


@pytest.mark.parametrize(
    "keys",
    [
        {"dt": 0.1, "T": 4, "t": np.arange(5), "g": 9.81, "m": 2, "K": [1, 2], "height": 3},
        {"mean0": None, "mu": 3.986e14, "m0": 1000, "x0": [0, 0]},
        {"x0": [1, -1], "tf": 4, "w": 2.0, "W": 700},
        {"G": np.sqrt(SMALL), "W": SMALL},
        {"G": [0, 1], "W": 1, "w": 0.3},
        {"G": np.eye(2), "W": np.full((2, 2), np.inf), "muN": [np.nan, 1]},
        {"G": 0, "D": SMALL},
        {"Ad": KEYS["A"], "Bd": KEYS["B"], "Ak": np.eye(2)},
        {"terminal": "free", "covF": None, "xf": [3, 0]},
        {"muN": np.ones(7), "Qx": "text", "W": np.ones((2, 2)) * 1j, "xf": {"a": 1}},
        SENSOR | {"D": np.zeros((2, 1)), "scale": np.diag([3, 4])},
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_variable_with_only_the_name_or_only_the_shape_brings_none(load, keys):
    assert load(changed(**keys)).system.steps == 4


def test_the_doubt_about_d_holds_for_a_text_file_and_ends_once_it_is_saved(tmp_path):
    with pytest.warns(UserWarning, match="rename it G"):
        problem = cn.load(write(tmp_path / "p.json", changed(D=SMALL.tolist())))
    problem.save(tmp_path / "saved.json")
    assert cn.load(tmp_path / "saved.json") == problem


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"D": [[0], [0.02]]}, "if D is the noise matrix, rename it G"),
        ({"C": np.eye(2), "V": [[0.6, -0.8], [0.8, 0.6]]}, "if V comes from eig"),
        ({"covF": None, "SigmaN": SMALL}, "if SigmaN is meant as covF, rename it"),
        ({"covF": None}, "for no target, set terminal to 'free'"),
    ],
)
def test_a_refusal_points_to_the_probable_slip(load, keys, message):
    with pytest.raises(cn.ProblemError, match=message):
        load(changed(**keys))


def test_a_noise_covariance_is_not_simply_to_be_renamed(tmp_path):
    with pytest.raises(cn.ProblemError, match=r"did you mean 'G'\? .* a square root of W"):
        cn.load(write(tmp_path / "p.json", changed(W=SMALL.tolist())))
