"""The extra digits, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from covnum._linalg.extended import EXTENDED_EPS, Extended, exact_sum, extended, product
from covnum._linalg.recursions import covariance_factors, precise_transitions

rational = np.vectorize(Fraction, otypes=[object])


def exactly(array):
    if isinstance(array, Extended):
        return rational(array.high) + rational(array.low)
    return rational(array)


def error(found, expected):
    return abs((exactly(found) - expected).astype(float))


def wide(rng, *shape):
    return exact_sum(rng.standard_normal(shape), 1e-17 * rng.standard_normal(shape))


@pytest.mark.parametrize("decades", [0, 100])
@pytest.mark.parametrize("inner", [1, 3, 120])
def test_a_product_keeps_its_digits_in_any_units(inner, decades):
    rng = np.random.default_rng(inner)
    rows, shared, columns = (10 ** rng.uniform(-decades, decades, size) for size in (3, inner, 2))
    # Terms of one sign fill the most bits.
    left = rows[:, None] * rng.uniform(0.5, 1, (3, inner)) / shared
    right = shared[:, None] * rng.uniform(0.5, 1, (inner, 2)) * columns
    found = product(left, right)
    assert (error(found, exactly(left) @ exactly(right)) <= EXTENDED_EPS * left @ right).all()


@pytest.mark.parametrize(
    ("left", "right"), [((3,), (3,)), ((3,), (2, 3, 4)), ((2, 4, 3), (3,)), ((4, 3), (2, 3, 1))]
)
def test_it_mixes_with_plain_arrays_as_they_do_with_each_other(left, right):
    rng = np.random.default_rng(0)
    X, Y, plain = wide(rng, *left), wide(rng, *right), rng.standard_normal(left)
    for formula in (lambda X, Y, Z: (Z - X) @ Y + Z @ Y, lambda X, Y, Z: (3 * X + Z - X) @ -Y):
        expected = formula(exactly(X), exactly(Y), exactly(plain))
        assert np.shape(expected) == (found := formula(X, Y, plain)).shape
        assert np.max(error(found[None], np.array([expected]))) < 1e-20


def test_zero_and_subnormal_rows_are_harmless():
    left, right = np.array([[1e300, 0.1, 1.0]]), np.array([[0], [0.3], [5e-324]])
    assert error(product(left, right), exactly(left) @ exactly(right)) < 1e-22


@pytest.mark.parametrize("n", [2, 17])
def test_the_recursions_survive_a_loop_that_shrinks_a_direction_and_restores_it(n):
    turn = np.linalg.qr(np.random.default_rng(n).standard_normal((n, n))).Q
    shrink, restore = (turn * ([factor] + [1] * (n - 1)) @ turn.T for factor in (1e-5, 1e5))
    F, sources = extended(np.array([shrink, restore])), np.zeros((3, n, n))
    sources[0] = np.eye(n)
    whole = exactly(restore) @ exactly(shrink)
    assert error(restore @ shrink, whole).max() > 1e-13
    assert error(precise_transitions(F, np.eye(n))[0], whole).max() < 1e-16
    L = covariance_factors(F, sources)[-1]
    assert error(L @ L.mT, whole @ whole.T).max() < 5e-15
