"""The reference against answers that are known exactly."""

from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import sympy

import covnum as cn
from covproofs import reference

ONE_STEP = {"steps": 1, "A": 1, "B": 1, "cov0": 1}
EYE = [[1, 0], [0, 1]]


def assert_digits(found, exact, digits):
    found = np.vectorize(Fraction, otypes=[object])(found)
    exact = np.vectorize(Fraction, otypes=[object])(exact)
    assert np.max(abs(found - exact)) <= np.max(abs(exact)) / 10 ** (digits - 1)


@pytest.mark.parametrize("digits", [1, 7, 50, 300])
def test_every_digit_of_a_square_root_is_right(digits):
    found = reference(ONE_STEP | {"covF": 2}, digits=digits)
    with localcontext(prec=2 * digits + 10):
        root = Decimal(2).sqrt()
        exact = [(root - 1) ** 2, 1 - root, 1 / root - 1]
    with localcontext(prec=digits):
        rounded = [str(+number) for number in exact]
    assert [str(found.cost), str(found.gains.item()), str(found.multiplier.item())] == rounded


def rational_plant(multiplier, sensor):
    """Return a problem with every feature, and the gains and final covariance that Λ gives it."""
    steps, third = 3, sympy.Rational(1, 3)
    A = [sympy.Matrix([[1, k * third, 0], [0, 2, 1], [1, 0, 0]]) for k in range(steps)]
    B = sympy.Matrix([[1, 0], [third, 1], [0, 2]])
    G, D = sympy.Matrix([third, 0, 1]), sympy.Matrix([[1, 0, 1], [0, 1, third]])
    Q, R = sympy.diag(1, third, 0), sympy.Matrix([[2, 1], [1, 1]])
    C, cov0 = sympy.Matrix([[1, 1, 0]]), sympy.diag(2, 1, 0)
    P, gains = D.T * multiplier * D, []
    for k in reversed(range(steps)):
        gains.insert(0, (R + B.T * P * B).inv() * B.T * P * A[k])
        P = Q + A[k].T * P * (A[k] - B * gains[0])
    known, unknown = sympy.zeros(3), cov0
    for k, K in enumerate(gains):
        seen = unknown * C.T
        learned = seen * seen.T / ((C * seen)[0] + third) if sensor else unknown
        known = (A[k] - B * K) * (known + learned) * (A[k] - B * K).T
        unknown = A[k] * (unknown - learned) * A[k].T + G * G.T
    matrices = {"B": B, "G": G, "D": D, "Q": Q, "R": R, "cov0": cov0}
    problem = {key: M.tolist() for key, M in matrices.items()} | {"A": [M.tolist() for M in A]}
    problem |= {"drift": [1, "1/7", 0], "mean0": [1, 2, 3], "meanF": [-1, "1/3"]}
    problem |= {"C": C.tolist(), "V": third} if sensor else {}
    return problem, [K.tolist() for K in gains], D * (known + unknown) * D.T


@pytest.mark.parametrize("sensor", [False, True])
@pytest.mark.parametrize("terminal", ["equal", "at_most", "wasserstein"])
def test_a_rational_multiplier_is_recovered(terminal, sensor):
    hard = terminal == "at_most"
    multiplier = sympy.Matrix([[4, 2], [2, 1]] if hard else [[7, 2], [2, -1]]) / 70
    problem, gains, cov = rational_plant(multiplier, sensor)
    if terminal == "at_most":
        cov += sympy.Matrix([[1, -2], [-2, 4]])  # room where Λ is zero
    if terminal == "wasserstein":
        problem["weight"], pull = 3, sympy.eye(2) - multiplier / 3
        cov = pull * cov * pull
    found = reference(problem | {"terminal": terminal, "covF": cov.tolist()}, digits=60)
    assert_digits(found.multiplier, multiplier.tolist(), 60)
    assert_digits(found.gains, gains, 60)
    assert (found.filter_gains is not None) == sensor
    if terminal != "wasserstein":
        final = np.vectorize(Fraction)(found.means[-1])
        assert_digits([final[0] + final[2], final[1] + final[2] / 3], [-1, Fraction(1, 3)], 58)


def test_a_slack_bound_takes_no_feedback_at_all():
    found = reference(ONE_STEP | {"steps": 4, "covF": 2, "meanF": 2, "terminal": "at_most"})
    assert not found.gains.any()
    assert not found.multiplier.any()
    assert (found.covariance_cost, found.cost) == (0, 1)


def test_a_bound_that_is_only_just_met_takes_no_feedback():
    found = reference(ONE_STEP | {"covF": 1, "terminal": "at_most"}, digits=10)
    assert (found.cost, found.gains.item()) == (0, 0)


@pytest.mark.parametrize("deviation", [3, 0])
def test_a_scalar_wasserstein_target_splits_the_distance(deviation):
    target = {"meanF": 5, "covF": deviation**2, "terminal": "wasserstein", "weight": 2}
    found = reference(ONE_STEP | target)
    assert_digits(found.mean_cost, Fraction(2, 3) * 25, 50)
    assert_digits(found.covariance_cost, Fraction(2, 3) * (deviation - 1) ** 2, 50)


def test_a_noisy_sensor_leaves_its_error_in_the_state():
    found = reference(ONE_STEP | {"C": 1, "V": 1, "covF": "5/8"})
    assert (found.filter_gains.item(), found.gains.item()) == (0.5, 0.5)
    assert (found.cost, *found.covariances.ravel()) == (0.125, 1, 0.625)


def test_an_exact_sensor_that_repeats_itself_is_as_good_as_the_state():
    problem = ONE_STEP | {"steps": 3, "covF": "1/4"}
    found = reference(problem | {"C": [[1], [1]], "V": 0}, digits=30)
    assert found.cost == reference(problem, digits=30).cost


def test_a_target_with_no_spread_takes_deadbeat_gains():
    found = reference(ONE_STEP | {"steps": 4, "covF": 0})
    assert_digits(found.gains.ravel(), [Fraction(1, 4 - k) for k in range(4)], 50)
    assert found.cost == 0.25
    assert found.multiplier is None
    assert "No multiplier" in found.notes[-1]


def test_a_singular_target_costs_its_wasserstein_distance():
    # In one step with A = B = I, steering is optimal transport: 2 + 25 − 2 √25.
    found = reference({"steps": 1, "A": EYE, "B": EYE, "cov0": EYE, "covF": [[9, 12], [12, 16]]})
    assert found.cost == 17


@pytest.mark.parametrize(("A", "steps"), [(Fraction(1, 2), 200), (Fraction(10), 100)])
def test_very_stable_and_very_unstable_systems_match_the_closed_form(A, steps):
    gramian = sum(A ** (2 * k) for k in range(steps))
    found = reference({"steps": steps, "A": A, "B": 1, "cov0": 1, "covF": 4}, digits=20)
    assert_digits(found.cost, (2 - A**steps) ** 2 / gramian, 20)


def test_a_state_that_no_input_moves_is_no_obstacle_if_it_arrives_anyway():
    both = {"A": [[1, 0], [0, "1/2"]], "B": [1, 0], "cov0": EYE, "mean0": [0, 1]}
    found = reference(both | {"steps": 2, "covF": [[4, 0], [0, "1/16"]], "meanF": [2, "1/4"]})
    assert (found.mean_cost, found.covariance_cost) == (2, 0.5)


def test_a_bound_with_no_room_where_no_input_acts_is_met():
    stuck = {"steps": 3, "A": EYE, "B": [1, 0], "cov0": EYE, "terminal": "at_most"}
    found = reference(stuck | {"covF": [["1/4", 0], [0, 1]]})
    assert_digits(found.cost, Fraction(1, 12), 50)


@pytest.mark.parametrize("terminal", ["equal", "at_most"])
def test_a_target_on_the_floor_of_earlier_noise_is_the_limit_of_those_above(terminal):
    # The last input comes too late for the position, so two steps of noise stay in it.
    problem = {"steps": 5, "A": [[1, 1], [0, 1]], "B": [0, 1], "G": [1, 0], "cov0": EYE}
    on, above = (
        reference(problem | {"covF": [[variance, 0], [0, 9]], "terminal": terminal}, digits=15)
        for variance in (2, 2 + Fraction(1, 10**20))
    )
    assert 0 < on.cost - above.cost < 1e-9
    assert on.multiplier is None


def test_a_start_that_all_but_dies_out_can_still_be_spread():
    # The maximum is within 1e-60 of the edge, so the precision has to rise several times.
    A = [["1e-60", "2e-60"], [0, "3e-60"]]
    problem = {"steps": 1, "A": A, "B": [[2, 1], [1, 1]], "cov0": EYE, "covF": [[3, 1], [1, 2]]}
    assert reference(problem, digits=10).cost == 10  # tr B⁻¹ covF B⁻ᵀ


@pytest.mark.parametrize(
    ("change", "cost"),
    [
        ({}, 1),
        ({"covF": [[1, 0], [0, 9]], "terminal": "wasserstein", "weight": 1}, 4.5),
        ({"steps": 2, "G": [0, "1/2"], "covF": [[1, 0], [0, "5/4"]]}, 1),
    ],
)
def test_a_state_that_the_system_forgets_does_the_work_of_added_noise(change, cost):
    forgetful = {"steps": 1, "A": [[1, 0], [0, 0]], "B": EYE, "cov0": EYE, "covF": EYE}
    found = reference(forgetful | change, digits=10)
    assert found.cost == cost
    assert found.multiplier.tolist() == [[0, 0], [0, -1]]
    assert "no root" in found.notes[-1]


def test_a_free_end_with_the_stationary_final_weight_gives_the_lqr_gain():
    A, B, G = np.array([[1, 0.5], [0, 1.25]]), np.array([[0.125], [0.5]]), np.eye(2) / 4
    Q, R, cross = np.diag([2.0, 1]), np.array([[3.0]]), np.array([[1], [-0.5]])
    P = scipy.linalg.solve_discrete_are(A, B, Q, R, s=cross)
    system, start = cn.System(A, B, G, steps=4), cn.Gaussian([1, 2], np.eye(2))
    found = reference(cn.Problem(system, start, None, Q=Q, R=R, cross=cross, QF=P), digits=15)
    gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + cross.T)
    assert found.gains.astype(float) == pytest.approx(np.array([gain] * 4))
    assert float(found.mean_cost) == pytest.approx(start.mean @ P @ start.mean)
    assert float(found.covariance_cost) == pytest.approx(np.trace(P + 4 * G.T @ P @ G))
    assert found.multiplier.tolist() == [[0, 0], [0, 0]]


def test_a_final_weight_on_an_exact_target_only_shifts_the_multiplier():
    def solved(QF):
        system = cn.System([[1, 1], [0, 1]], [0, 1], [0, 0.5], steps=3)
        ends = cn.Gaussian([1, 0], EYE), cn.Gaussian([0, 2], [[2, 1], [1, 3]])
        return reference(cn.Problem(system, *ends, QF=QF), digits=20)

    plain, weighted = solved(0), solved(5)
    assert_digits(weighted.gains, plain.gains, 20)
    assert_digits(weighted.multiplier, plain.multiplier - 5 * np.eye(2, dtype=int), 19)
    assert_digits(weighted.cost, plain.cost + 5 * (4 + 2 + 3), 19)


def test_the_first_example_agrees_with_itself_at_two_precisions():
    problem = cn.examples.lti()
    short, long = reference(problem, digits=20), reference(problem, digits=50)
    assert float(short.cost) == pytest.approx(99.82378835, abs=1e-8)
    for name in ("cost", "multiplier", "gains", "feedforward", "means", "covariances"):
        assert_digits(getattr(short, name), getattr(long, name), 20)
