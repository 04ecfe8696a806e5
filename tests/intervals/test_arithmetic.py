"""Every interval holds the exact answer. At a few digits, one rounding the wrong way shows."""

import operator
import random
from decimal import Decimal
from fractions import Fraction
from itertools import product

import mpmath
import numpy as np
import pytest
import sympy

from covnum._arguments import say_nothing
from covproofs._intervals import matrices, recursions, tails
from covproofs._intervals.arithmetic import Bounds, Interval, Undecided, upward
from covproofs._intervals.data import as_covariance, as_fractions
from covproofs._reference.digits import at_precision
from covproofs._reference.exact import from_mpmath

STAGE = recursions.Stage("a test", say_nothing)
precise = mpmath.MPContext()
precise.dps = 80


@pytest.fixture(autouse=True)
def few_digits():
    with at_precision(5):
        yield


@pytest.fixture
def draw():
    """Draw fractions that no decimal equals."""
    generator = random.Random(0)

    def fractions(*shape):
        entries = [Fraction(generator.randint(-999, 999), 701) for _ in np.ndindex(shape)]
        return np.array(entries).reshape(shape)

    return fractions


def holds(interval, exact):
    exact = np.vectorize(lambda x: from_mpmath(x._mpf_) if hasattr(x, "_mpf_") else x, "O")(exact)
    return np.all(abs(as_fractions(interval.mid) - exact) <= as_fractions(interval.radius))


def corner(interval, signs):
    return as_fractions(interval.mid) + np.sign(signs) * as_fractions(interval.radius)


def in_mpmath(M):
    return precise.matrix([[precise.fdiv(x.numerator, x.denominator) for x in row] for row in M])


@pytest.mark.parametrize("radius", ["0", "0.001", "0.1"])
@pytest.mark.parametrize("name", ["add", "sub", "mul", "truediv", "matmul"])
def test_an_operation_holds_its_result_at_the_corners(name, radius, draw):
    operation = getattr(operator, name)
    for _ in range(10):
        x = Interval(Interval.of(draw(4, 4)).mid).widened(Decimal(radius))
        y = Interval(Interval.of(2 + draw(4, 4)).mid).widened(Decimal(radius))
        for first, second in product([x.mid, -x.mid, 1, -1], [1, -1]):
            exact = operation(corner(x, as_fractions(first)), corner(y, second))
            assert holds(operation(x, y), exact)


def test_sums_roots_and_exponentials_hold_their_results(draw):
    exact = draw(30, 9)
    mid = Interval(Interval.of(exact).mid)
    assert holds(Interval.of(exact), exact)
    assert holds(mid.sum(1), as_fractions(mid.mid).sum(1))
    assert holds(Interval.of(exact * exact).sqrt(), abs(exact))
    for number in mid[0]:
        true = precise.mpf(str(number.mid))
        assert holds(number.exp(), precise.exp(true))
        assert holds(Interval(abs(number.mid)).sqrt(), precise.sqrt(abs(true)))


def test_ends_and_radii_are_rounded_outward():
    x = Interval(Decimal("1.2345"), Decimal("1e-30"))
    assert (x.low, x.high) == (Decimal("1.2344"), Decimal("1.2346"))
    assert x.bounds(2) == (Decimal("1.2"), Decimal("1.3"))
    assert (-x).bounds(2) == (Decimal("-1.3"), Decimal("-1.2"))
    assert x.magnitude > x.mid
    assert x.widened(1).radius > 1
    with upward():
        assert Fraction(Decimal(1) / 3) > Fraction(1, 3)


def test_what_an_interval_cannot_decide_is_refused():
    doubtful = Interval(Decimal(1), Decimal(1))
    with pytest.raises(Undecided, match="divisor"):
        Interval.of(1) / doubtful
    for M in [[1, 2], [2, 1]], [[1, 1], [1, 1]], [[-1, 0], [0, -1]]:
        with pytest.raises(Undecided, match="M cannot be shown to be positive definite"):
            matrices.require_definite(Interval.of(M), "M")
    with pytest.raises(Undecided):
        matrices.require_definite(Interval.of([[2, 1], [1, 2]]).widened(Decimal("0.5")), "M")


def test_inverses_and_eigenvalues_hold_the_exact_ones(draw):
    for _ in range(8):
        X = draw(3, 3)
        M = X @ X.T + np.eye(3, dtype=int)
        inverse = as_fractions(np.array(sympy.Matrix(M).inv()))
        assert holds(matrices.inverse(Interval.of(M), definite=True), inverse)
        wide = Interval.of(M).widened(Decimal("0.01"))
        for box, member in (Interval.of(M), M), (wide, corner(wide, X + X.T)):
            values = matrices.eigenvalues(box)
            assert holds(values, list(precise.eigsy(in_mpmath(member), eigvals_only=True)))
            assert values.radius.max() < 0.2


def test_eigenvalues_do_not_trust_the_eigenvectors_that_guide_them(monkeypatch):
    too_long = np.array([[0, Decimal("1.1")], [Decimal("1.1"), 0]])
    monkeypatch.setattr(matrices, "eigh", lambda M: (np.diag(too_long @ M @ too_long), too_long))
    assert holds(matrices.eigenvalues(Interval.of([[1, 0], [0, 9]])), [1, 9])


def test_errors_that_all_point_one_way_add_up():
    entering = Interval.of([[[0]]] * 9).widened(1)
    path = recursions.trajectory(Interval.of([[[1]]] * 8), entering, STAGE)
    assert holds(path[:, 0, 0], range(1, 10))


def test_the_envelope_lies_below_and_above_every_corner(draw):
    X = draw(3, 3)
    box = Interval.of(X + X.T).widened(Decimal("0.25"))
    below, above = matrices.envelope(box)
    for Y in draw(20, 3, 3):
        member = corner(box, Y + Y.T)
        for gap in member - as_fractions(below), as_fractions(above) - member:
            assert np.linalg.eigvalsh(gap.astype(float))[0] > -1e-12
        assert holds(matrices.sandwiched(below, above), member)


def test_bounds_on_a_long_rotation_are_true_and_do_not_swell():
    # Plain interval arithmetic would widen the bounds 1.4 times at each step.
    F, steps = np.array([[3, -4], [4, 3]]) * Fraction(1, 5), 60
    noise = np.array([[2, 1], [1, 3]]) * Fraction(1, 7)
    covariances, points = [noise], [noise]
    for _ in range(steps):
        covariances.append(F @ covariances[-1] @ F.T + noise)
        points.append(F @ points[-1] + noise)
    with at_precision(9):
        data = Interval.of([F] * steps), Interval.of([noise] * (steps + 1)), STAGE
        found = recursions.covariances(*data), recursions.trajectory(*data)
    for bounds, exact in zip(found, (covariances, points), strict=True):
        assert holds(bounds, exact)
        assert bounds.radius.max() < 1e-3


def test_the_riccati_recursion_is_bounded_and_needs_its_second_order_condition(draw):
    A, B, cross, steps = draw(2, 2), draw(2, 1), draw(2, 1) / 4, 6
    Q, R = np.eye(2, dtype=int), np.eye(1, dtype=int)
    system = recursions.Weighted(*(Interval.of([M] * steps) for M in (A, B, Q, R, cross)))
    exact = [Q]
    for _ in range(steps):
        P = exact[-1]
        F = A.T @ P @ B + cross
        exact.append(Q + A.T @ P @ A - F @ F.T / (R + B.T @ P @ B))
    assert holds(recursions.riccati(system, Interval.of(Q), STAGE, "H"), exact)
    with pytest.raises(Undecided, match="H cannot be shown"):
        recursions.riccati(system, Interval.of(-1000 * Q), STAGE, "H")


@pytest.mark.parametrize("size", [1, 2, 3, 6, 11])
def test_tails_and_quantiles_hold_those_of_mpmath(size):
    def tail(distance):
        x = precise.mpf(str(distance)) ** 2 / 2
        return precise.gammainc(precise.mpf(size) / 2, x, regularized=True)

    with at_precision(45):
        for distance in map(Decimal, ["1e-9", "0.3", "2.5", "6", "9", "30", "1e15"]):
            found = tails.chi_tail(size, Bounds(distance, distance), Decimal("1e-14"))
            assert holds(found, tail(min(distance, 1000)))
            assert found.radius < (1e-25 if found.low > 1e-14 else 1e-14)
        quantile = tails.chi_quantile(size, 0.01)
        assert tail(quantile.high) < 0.01 < tail(quantile.low)
        assert quantile.radius < 1e-25


def test_with_no_spread_a_risk_is_none_or_certain():
    def risk(room):
        distance = tails.deviations(room, Interval.of(0))
        return tails.normal_tail(distance, Decimal("1e-9")).bounds(3)

    assert risk(Interval.of(0)) == (0, 0)
    assert risk(Interval.of(Decimal("-1e-99"))) == (1, 1)
    assert risk(Interval(Decimal(0), Decimal("1e-99"))) == (0, 1)


def test_a_covariance_with_a_negative_eigenvalue_is_mended_and_that_is_said():
    singular = np.array([[1, 3], [3, 9]]) * Fraction(1)
    with at_precision(60):
        assert as_covariance("cov0", singular)[1] == ()
        mended, (note,) = as_covariance("cov0", singular - np.diag([0, Fraction(1, 10**16)]))
    assert sympy.Matrix(mended).is_positive_semidefinite
    assert abs(mended - singular).max() < 1e-15
    assert "cov0 has a negative eigenvalue" in note
