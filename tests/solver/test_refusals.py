"""What cannot be solved is refused, with its reason."""

import pickle

import numpy as np
import pytest

import covnum as cn
import covproofs
from tests.hard_problems import hard_problem

I2, ZERO = np.eye(2), [0, 0]
# The input reaches the position one step after the velocity.
CART = cn.System([[1, 0.5], [0, 1]], [0, 1], 0.1 * I2, steps=20)
STUCK = cn.System(I2, [1, 0], 0.1 * I2, steps=10)


def refusal(system, target, cov0=I2, kind=cn.InfeasibleError, **options):
    lines = []
    with pytest.raises(kind) as caught:
        cn.solve(
            cn.Problem(system, cn.Gaussian(ZERO, cov0), target, **options), progress=lines.append
        )
    if kind is cn.InfeasibleError:
        assert not lines, "infeasibility is found before any iteration"
    return caught.value


@pytest.mark.parametrize("target", [cn.Gaussian, cn.AtMost])
@pytest.mark.parametrize("units", [[1, 1], [1e6, 1e-6]])
def test_earlier_noise_that_no_input_reaches_sets_the_floor(target, units):
    S = np.diag(units)
    system = cn.System(S @ CART.A @ np.linalg.inv(S), S @ CART.B, S @ CART.G)
    error = refusal(system, target(ZERO, S @ np.diag([0.0224999, 1]) @ S), S @ S)
    assert (error.reason, error.step) == ("noise", 19)
    assert error.direction == pytest.approx([1, 0])
    # Two steps of noise on the position, and one on the velocity carried over half a second.
    assert error.possible == pytest.approx((0.01 + 0.01 + 0.01 / 4) * units[0] ** 2)
    assert error.requested == pytest.approx(0.0224999 * units[0] ** 2)
    assert all(part in str(error) for part in ("[1, 0]", "step 19", "4999"))


def test_a_target_just_above_the_floor_is_solved():
    target = cn.Gaussian(ZERO, np.diag([0.0225 * (1 + 1e-8), 1]))
    assert cn.solve(cn.Problem(CART, cn.Gaussian(ZERO, I2), target)).certificate.miss < 1e-12


def test_a_long_coast_is_traced_back_to_the_last_input():
    B = np.concatenate([np.tile(I2, (7, 1, 1)), np.zeros((93, 2, 2))])
    error = refusal(cn.System(I2, B, 0.1 * I2), cn.Gaussian(ZERO, np.diag([2, 0.5])))
    assert (error.step, error.possible) == (7, pytest.approx(0.94))


def test_a_sensors_error_is_part_of_the_floor():
    error = refusal(STUCK, cn.AtMost(0, 0.5), D=[1, 0], sensor=cn.Sensor([0, 1], 1))
    assert error.possible == pytest.approx(1.1)
    assert "the sensor" in str(error)


def test_a_mean_that_no_input_reaches_is_named_in_any_coordinates():
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    system = cn.System(I2, turn @ [1, 0], steps=10)
    error = refusal(system, cn.Gaussian(turn @ [1, -3], I2))
    assert (error.reason, error.step) == ("mean", 0)
    assert error.direction == pytest.approx([0.8, -0.6])
    assert (error.possible, error.requested) == pytest.approx((0, 3))


def test_an_exact_target_cannot_widen_what_no_input_moves():
    error = refusal(STUCK, cn.Gaussian(ZERO, 2 * I2))
    assert (error.reason, error.possible, error.requested) == pytest.approx(("spread", 1.1, 2))


def test_an_uncontrolled_mode_that_overflows_is_still_explained():
    system = cn.System(np.diag([1, 3]), [1, 0], 0.1 * I2, steps=2000)
    assert refusal(system, cn.Gaussian(ZERO, I2)).direction == pytest.approx([0, 1])
    error = refusal(system, cn.Gaussian(0, 1), kind=cn.ConvergenceError, D=[1, 0])
    assert "overflows" in str(error)


@pytest.mark.parametrize(
    ("G", "steps", "cov0"), [(None, 5, 0 * I2), (None, 5, np.diag([1, 0])), (0.1 * I2, 1, 0 * I2)]
)
def test_a_target_that_needs_added_noise_says_so(G, steps, cov0):
    error = refusal(cn.System(I2, I2, G, steps=steps), cn.Gaussian(ZERO, I2), cov0)
    assert error.reason == "randomness"
    assert "adds noise of its own" in str(error)


def test_a_feasible_target_whose_optimum_adds_noise_is_not_called_infeasible():
    error = refusal(CART, cn.Gaussian(ZERO, 1e4 * I2), 0 * I2, kind=cn.ConvergenceError)
    assert "adds noise of its own" in str(error)


def test_a_start_with_one_random_direction_is_refused_where_the_reference_finds_the_edge():
    system, flat = cn.System(I2, I2, [0, 0.01], steps=3), np.diag([1, 0])
    error = refusal(system, target := cn.Gaussian(ZERO, I2), flat, kind=cn.ConvergenceError)
    assert "adds noise of its own" in str(error)
    with pytest.raises(cn.ConvergenceError, match="on the edge"):
        covproofs.reference(cn.Problem(system, cn.Gaussian(ZERO, flat), target), digits=5)


def test_an_optimum_beyond_float64_is_not_returned():
    """Feedback would have to restore a spread that has shrunk by 1e-58. Dither need not."""
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    system = cn.System(turn @ np.diag([1, 0.01]) @ turn.T, I2, steps=30)
    error = refusal(system, cn.Gaussian(ZERO, I2), kind=cn.ConvergenceError)
    assert "dither=True" in str(error)


def test_a_policy_that_is_too_sensitive_is_not_said_to_need_dither():
    """The start has spread in every direction, but the optimum lets some of it all but die out."""
    with pytest.raises(cn.ConvergenceError, match=r"too sensitive for float64.*dither=True"):
        cn.solve(hard_problem("no noise", 0))


def test_a_mode_that_dies_during_a_coast_is_left_alone():
    """The inputs keep 1e-10 of their effect on it, and it has the right variance anyway."""
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    A, B = turn @ np.diag([1, 0.01]) @ turn.T, (np.arange(12) < 7)[:, None, None] * I2[:, :1]
    cov = I2
    for _ in B:
        cov = A @ cov @ A.T + 0.01 * I2
    target = cn.Gaussian(ZERO, cov - 0.5 * np.outer(turn[:, 0], turn[:, 0]))
    system, start = cn.System(A, B, 0.1 * I2), cn.Gaussian(ZERO, I2)
    seen = cn.Gaussian(0, turn[:, 0] @ target.cov @ turn[:, 0])
    partial = cn.solve(cn.Problem(system, start, seen, D=turn[:, 0]))
    assert cn.solve(cn.Problem(system, start, target)).cost == pytest.approx(partial.cost)


def test_a_mean_whose_cost_overflows_is_named():
    error = refusal(CART, cn.Gaussian([1e200, 0], I2), kind=cn.ConvergenceError)
    assert "mean overflows" in str(error)


def test_a_progress_function_keeps_the_callers_floating_point_settings():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        cn.solve(cn.examples.lti(), progress=lambda line: np.ones(1) / 0)


def test_the_reason_survives_pickling():
    error = refusal(STUCK, cn.Gaussian(ZERO, I2))
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.step, copy.possible) == (str(error), error.step, error.possible)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 0}, "tol must"),
        ({"tol": float("nan")}, "tol must"),
        ({"tol": "1e-6"}, "tol must"),
        ({"progress": True}, "progress must"),
        ({"warm_start": I2}, "warm_start must"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(cn.ProblemError, match=message):
        cn.solve(cn.examples.lti(), **options)


def test_a_path_in_place_of_a_problem_points_to_load():
    with pytest.raises(cn.ProblemError, match=r"covnum\.load"):
        cn.solve("problem.json")
