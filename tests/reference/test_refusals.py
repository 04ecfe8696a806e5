"""What the reference does when there is no answer."""

import numpy as np
import pytest

import covnum as cn
from covproofs import evaluate, reference

EYE = [[1, 0], [0, 1]]
STUCK = {"steps": 3, "A": [[1, 0], [0, "0.1"]], "B": [1, 0], "cov0": EYE}
FLAT_START = {"steps": 3, "A": EYE, "B": EYE, "cov0": [[1, 0], [0, 0]], "covF": EYE}
DELAYED = {"steps": 5, "A": [[1, 1], [0, 1]], "B": [0, 1], "G": [1, 0], "cov0": EYE}


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (DELAYED | {"covF": [["0.5", 0], [0, 1]]}, ("noise", [1, 0], 5, 1, 0.5)),
        (DELAYED | {"covF": [["1.5", 0], [0, 1]]}, ("noise", [1, 0], 4, 2, 1.5)),
        (STUCK | {"covF": EYE}, ("spread", [0, 1], 0, 1e-6, 1)),
        (
            STUCK | {"covF": EYE, "terminal": "at_most", "drift": [0, 1], "meanF": [0, -2]},
            ("mean", [0, 1], 0, 1.11, -2),
        ),
    ],
)
def test_an_infeasible_target_is_refused_with_the_reason(problem, expected):
    with pytest.raises(cn.InfeasibleError) as caught:
        reference(problem)
    error = caught.value
    found = error.reason, error.direction.tolist(), error.step, error.possible, error.requested
    assert found == expected


def test_a_target_a_hair_either_side_of_the_floor_is_told_apart():
    problem = {"steps": 2, "A": 1, "B": 1, "G": 1, "cov0": 1}
    assert reference(problem | {"covF": "1." + "0" * 19 + "1"}, digits=20).cost > 1
    with pytest.raises(cn.InfeasibleError):
        reference(problem | {"covF": "0." + "9" * 20}, digits=20)


def test_rounding_in_a_settled_variance_is_forgiven_only_on_request():
    problem = STUCK | {"covF": [[4, 0], [0, 1e-6]]}
    with pytest.raises(cn.InfeasibleError, match="rounding"):
        reference(problem)
    forgiven = reference(problem, rounding=1e-12)
    assert forgiven.cost == reference(STUCK | {"covF": [[4, 0], [0, "1e-6"]]}).cost
    assert "covF is moved" in forgiven.notes[-1]


def test_a_covariance_made_indefinite_by_rounding_is_taken_as_singular():
    line = np.outer([0.1, 0.3, 0.7], [0.1, 0.3, 0.7])
    problem = {"steps": 1, "A": np.eye(3), "B": np.eye(3), "cov0": np.eye(3), "covF": line}
    found = reference(problem, rounding=1e-12, digits=12)
    assert float(found.cost) == pytest.approx(3 + 0.59 - 2 * 0.59**0.5, rel=1e-11)
    assert "Eigenvalues of covF" in found.notes[1]


def test_sensor_noise_made_indefinite_by_rounding_is_taken_as_singular():
    problem = {"steps": 3, "A": 1, "B": 1, "cov0": 1, "covF": 2, "C": [[1], [2]]}
    exact = reference(problem | {"V": [[1, 1], [1, 1]]}, digits=12)
    rounded = reference(problem | {"V": [[1, 1], [1, 1 - 2**-52]]}, digits=12)
    assert float(rounded.cost) == pytest.approx(float(exact.cost), rel=1e-9)
    assert "Eigenvalues of V" in rounded.notes[-1]


@pytest.mark.parametrize("change", [{}, {"steps": 1, "G": [0, "1/2"]}])
def test_a_target_with_more_dimensions_than_the_randomness_is_refused(change):
    with pytest.raises(cn.InfeasibleError, match="edge") as caught:
        reference(FLAT_START | change, digits=10)
    assert caught.value.reason == "randomness"
    assert caught.value.direction == pytest.approx([0, 1])


@pytest.mark.parametrize("change", [{"G": [0, "0.01"]}, {"terminal": "wasserstein", "weight": 10}])
def test_a_maximum_on_the_edge_is_refused_but_not_called_infeasible(change):
    with pytest.raises(cn.ConvergenceError, match="on the edge"):
        reference(FLAT_START | change, digits=10)


def test_a_slight_need_for_noise_is_noticed_even_at_few_digits():
    soft = {"covF": [[1, 0], [0, "1e-9"]], "terminal": "wasserstein", "weight": 10}
    with pytest.raises(cn.ConvergenceError, match="on the edge"):
        reference(FLAT_START | soft, digits=2)


def test_digits_that_cannot_be_confirmed_are_not_returned():
    problem = {"steps": 1, "A": "1e-700", "B": 1, "cov0": 1, "covF": 1}
    with pytest.raises(cn.ConvergenceError, match=r"could not confirm 5 digits.*near the edge"):
        reference(problem, digits=5)


@pytest.mark.parametrize(
    ("part", "words"),
    [
        ({"chance": cn.StateChance(1, 9, 0.1)}, "chance constraints"),
        ({"chance": cn.InputBall(9), "joint_risk": 0.1}, "chance constraints or joint_risk"),
        ({"waypoints": cn.Waypoint(1, mean=3)}, "waypoints"),
        ({"fuel": cn.Fuel(1)}, "fuel"),
        ({"system": cn.Plant(lambda x, u: x + u, 1, steps=2, n_inputs=1)}, "nonlinear"),
    ],
)
def test_what_cannot_be_honoured_is_refused_and_not_ignored(part, words):
    start = cn.Gaussian(0, 1)
    plain = {"system": cn.System(1, 1, steps=2), "initial": start, "target": start}
    problem = cn.Problem(**plain | part)
    with pytest.raises(cn.ProblemError, match=words):
        reference(problem)
    with pytest.raises(cn.ProblemError, match=words):
        evaluate(problem, np.zeros((2, 1, 1)), np.zeros((2, 1)), np.zeros((3, 1)))
