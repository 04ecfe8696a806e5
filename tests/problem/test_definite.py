import numpy as np
import pytest

import covnum as cn

UNITS = [np.ones(4), np.array([1e8, 1, 1e-3, 1e-9])]


def in_units(matrix, units):
    return matrix * np.outer(units, units)


def with_spectrum(values, seed=0):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4))).Q
    return basis @ np.diag(values) @ basis.T


def with_weights(**weights):
    start = cn.Gaussian(0, np.eye(4))
    return cn.Problem(cn.System(np.eye(4), np.eye(4), steps=3), start, start, **weights)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("seed", range(5))
def test_rounding_is_accepted_and_mended_once(units, dtype, seed):
    eps = float(np.finfo(dtype).eps)
    rough = with_spectrum([1, 1, 0, -8 * eps], seed) * (1 + 4 * eps * np.tri(4))
    cov = cn.Gaussian(0, in_units(rough, units).astype(dtype)).cov
    assert np.array_equal(cov, cov.T)
    assert np.abs(in_units(cov, 1 / units) - rough).max() < 100 * eps
    assert np.linalg.eigvalsh(in_units(cov, 1 / units))[0] > -1e-13
    assert np.array_equal(cn.Gaussian(0, cov).cov, cov)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (with_spectrum([1, 1, 1, -1e-8]), "not positive semidefinite: .* negative eigenvalue"),
        (np.diag([1, -1e-3, 1, 1]) * [1e-8, 1, 1, 1e-12], r"diagonal entry \[1, 1\]"),
        (np.diag([0, 1, 1, 1]) + 1e-9 * np.eye(4)[::-1], r"entry \[0, 3\] is .* beyond the 0"),
        (np.eye(4) + np.diag([0, 0, 1e-8], k=1), r"not symmetric: entry \[2, 3\]"),
    ],
)
def test_more_than_rounding_is_refused_in_any_units(units, matrix, message):
    with pytest.raises(cn.ProblemError, match=message):
        cn.Gaussian(0, in_units(matrix, units))


def test_what_is_rounding_in_float32_is_an_error_in_float64():
    matrix = np.array([[1, 0.5], [0.5 + 1e-7, 1]])
    assert cn.Gaussian(0, matrix.astype(np.float32)).cov[0, 1] == pytest.approx(0.5)
    with pytest.raises(cn.ProblemError, match="not symmetric"):
        cn.Gaussian(0, matrix)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("rank", [1, 2, 3])
def test_a_singular_float32_covariance_is_accepted_after_widening(units, rank):
    for factor in np.float32(
        np.random.default_rng(rank).normal(size=(10, 4, rank)) * units[:, None]
    ):
        single = factor @ factor.T
        cov = cn.Gaussian(0, single.astype(float).tolist()).cov
        assert np.abs(in_units(cov - single, 1 / units)).max() < 1e-5
        assert np.linalg.eigvalsh(in_units(cov, 1 / units))[0] > -1e-12


def test_typed_numbers_that_happen_to_fit_float32_get_no_allowance():
    with pytest.raises(cn.ProblemError, match=r"diagonal entry \[1, 1\] is -1"):
        cn.Gaussian(0, np.diag([1e9, -1]))


def test_a_refusal_shows_the_digits_that_differ():
    with pytest.raises(cn.ProblemError, match=r"is 0\.11000001, beyond the 0\.11 that"):
        cn.Gaussian(0, [[0.11, 0.11000001], [0.11000001, 0.11]])


@pytest.mark.parametrize("cov", [np.zeros((2, 2)), np.diag([1, 0]), np.full((2, 2), 1e308)])
def test_a_singular_covariance_is_kept_as_it_is(cov):
    assert np.array_equal(cn.Gaussian(0, cov).cov, cov)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("seed", range(5))
def test_an_input_weight_must_be_definite_in_any_units(units, seed):
    weight = in_units(with_spectrum([1, 1, 1, 1e-12], seed), units)
    assert np.allclose(with_weights(R=weight).R[0], weight, rtol=1e-12, atol=0)
    with pytest.raises(cn.ProblemError, match=r"R is not positive definite: .* singular"):
        with_weights(R=in_units(with_spectrum([1, 1, 1, 0], seed), units))


def test_a_weight_per_step_is_refused_with_its_step():
    with pytest.raises(cn.ProblemError, match="Q is not positive semidefinite at step 2"):
        with_weights(Q=[np.eye(4), np.ones((4, 4)), with_spectrum([1, 1, 1, -0.01])])
    with pytest.raises(cn.ProblemError, match="R is not positive definite at step 1"):
        with_weights(R=[np.eye(4), np.zeros((4, 4)), np.eye(4)])


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("row", [[0, -1e-17], [3e-17, 0], [-1e-16, 1e-34], [1e-16, -1e-15]])
def test_a_row_left_by_cancellation_is_read_as_zero(scale, row):
    cov = scale * np.array([[1, row[0]], row])
    assert np.array_equal(cn.Gaussian([0, 0], cov).cov, np.diag([scale, 0]))


def test_a_small_variance_beside_a_large_one_is_kept():
    cov = np.array([[1e8, 1e-3], [1e-3, 1e-12]])
    assert np.array_equal(cn.Gaussian([0, 0], cov).cov, cov)


def test_a_plain_zero_is_the_covariance_of_a_known_state():
    assert cn.Gaussian([1, 2], 0) == cn.Gaussian([1, 2], np.zeros((2, 2)))


@pytest.mark.parametrize(("entry", "advised"), [(0.3334, True), (0.4, False)])
def test_lost_digits_are_blamed_only_where_they_could_be_the_cause(entry, advised):
    with pytest.raises(cn.ProblemError, match="not positive semidefinite") as refusal:
        cn.Gaussian(0, [[1, entry], [entry, 0.1111]])
    assert ("few digits" in str(refusal.value)) == advised
