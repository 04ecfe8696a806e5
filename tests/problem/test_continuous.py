from types import SimpleNamespace

import control
import mpmath
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import factorial

import covnum as cn

MATRICES = [[0, 1], [-2, -3]], [[0], [1]], [[1, 0]], [[0]]


def van_loan(A, B, G, dt, digits=40):
    """Return the transition, input matrix and noise covariance from block exponentials."""
    n, m = B.shape
    with mpmath.workdps(digits):
        held = mpmath.expm(mpmath.matrix(np.block([[A, B], [np.zeros((m, n + m))]])) * dt)
        blocks = mpmath.expm(mpmath.matrix(np.block([[-A, G @ G.T], [0 * A, A.T]])) * dt)
        results = held[:n, :n], held[:n, n:], blocks[n:, n:].T * blocks[:n, n:]
        return [np.array(result.tolist(), dtype=float) for result in results]


def noise(system, k=0):
    return system.G[k] @ system.G[k].T


@pytest.mark.parametrize("dt", [1e-4, 0.3, 4.0])
def test_sampling_agrees_with_van_loan_in_high_precision(dt):
    A, B, G = np.split(np.random.default_rng(1).normal(size=(3, 6)), [3, 5], axis=1)
    system = cn.System.from_continuous(A, B, G, dt=dt, steps=4, drift=B[:, 0])
    expected = van_loan(A, B, G, dt)
    for found, exact in zip((system.A[3], system.B[3], noise(system)), expected, strict=True):
        assert_allclose(found, exact, rtol=1e-12)
    assert_allclose(system.drift[3], expected[1][:, 0], rtol=1e-12)


def test_a_stiff_model_keeps_its_slow_mode_and_does_not_overflow():
    rates = np.array([1e12, 1e-3])
    system = cn.System.from_continuous(np.diag(-rates), [1, 1], [1, 1], dt=1, steps=2)
    sums = rates + rates[:, None]
    assert_allclose(system.A[0], np.diag(np.exp(-rates)), atol=1e-15, rtol=0)
    assert_allclose(system.B[0, :, 0], -np.expm1(-rates) / rates, rtol=1e-13)
    assert_allclose(noise(system), -np.expm1(-sums) / sums, rtol=1e-13)


def test_every_entry_is_accurate_for_a_long_chain_of_integrators():
    order, dt = np.arange(8)[::-1], 1e-3
    system = cn.System.from_continuous(np.eye(8, k=1), np.eye(8)[7], np.eye(8)[7], dt=dt, steps=1)
    power = order + order[:, None] + 1
    exact = dt**power / power / np.outer(factorial(order), factorial(order))
    assert_allclose(noise(system), exact, rtol=1e-12)


def test_per_step_matrices_are_held_over_their_step():
    rng = np.random.default_rng(2)
    A, B, G = rng.normal(size=(3, 2, 2)), rng.normal(size=(2, 1)), rng.normal(size=(2, 1))
    system = cn.System.from_continuous(A, B, G, dt=0.5)
    transition, held, covariance = van_loan(A[2], B, G, 0.5)
    assert_allclose(system.A[2], transition, rtol=1e-12)
    assert_allclose(system.B[2], held, rtol=1e-12)
    assert_allclose(noise(system, 2), covariance, rtol=1e-12)


def test_a_constant_noiseless_model_stays_so():
    system = cn.System.from_continuous(*MATRICES[:2], dt=0.1, steps=10**6)
    assert system.A.strides[0] == 0
    assert_array_equal(system.G[0], np.zeros((2, 1)))


@pytest.mark.parametrize(
    ("A", "dt", "message"),
    [(1e4, 1, "A grows past"), (1, 0, "dt must be positive"), (1, True, "dt .* boolean")],
)
def test_a_bad_time_step_is_refused(A, dt, message):
    with pytest.raises(cn.ProblemError, match=message):
        cn.System.from_continuous(A, 1, 1, dt=dt, steps=3)


@pytest.mark.parametrize("make", [control.ss, scipy.signal.StateSpace, scipy.signal.lti])
def test_a_continuous_object_is_sampled_and_never_taken_as_discrete(make):
    with pytest.raises(cn.ProblemError, match="continuous in time: give dt"):
        cn.System.from_state_space(make(*MATRICES), steps=5)
    system = cn.System.from_state_space(make(*MATRICES), [0, 1], steps=5, dt=0.1)
    assert system == cn.System.from_continuous(*MATRICES[:2], [0, 1], dt=0.1, steps=5)
    assert_allclose(system.B[0], control.ss(*MATRICES).sample(0.1).B, rtol=1e-13)


@pytest.mark.parametrize("make", [control.ss, scipy.signal.StateSpace, scipy.signal.dlti])
@pytest.mark.parametrize("period", [0.1, True])
@pytest.mark.parametrize("dt", [0.1, None])
def test_a_discrete_object_is_used_as_it_is(make, period, dt):
    system = cn.System.from_state_space(make(*MATRICES, dt=period), [0, 1], steps=5, dt=dt)
    assert system == cn.System(*MATRICES[:2], [0, 1], steps=5)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (control.ss(*MATRICES, dt=None), "leaves open"),
        (scipy.signal.dlti(*MATRICES, dt=None), "leaves open"),
        (scipy.signal.StateSpace(*MATRICES, dt=0), "leaves open"),
        (control.ss(*MATRICES, dt=0.2), "already discrete with dt = 0.2"),
        (control.tf([1], [1, 1]), "type TransferFunction"),
        (SimpleNamespace(A=1, B=1), "with A, B and dt"),
    ],
)
def test_an_object_whose_time_base_is_in_doubt_is_refused(model, message):
    with pytest.raises(cn.ProblemError, match=message):
        cn.System.from_state_space(model, steps=5, dt=0.1)


def test_a_time_step_for_each_step_settles_how_many_there_are():
    system = cn.System.from_state_space(scipy.signal.StateSpace(0, 1, 1, 0), dt=[1, 2, 4])
    assert system.B.ravel() == pytest.approx([1, 2, 4])


def test_a_model_given_in_place_of_a_system_is_answered_with_the_conversion():
    with pytest.raises(cn.ProblemError, match="from_state_space"):
        cn.Problem(scipy.signal.StateSpace(0, 1, 1, 0), cn.Gaussian(0, 1), None)


def test_a_model_that_varies_needs_no_noise():
    system = cn.System.from_continuous([[[0]], [[np.log(2)]]], 1, dt=1)
    assert system.A.ravel() == pytest.approx([1, 2])
    assert not system.G.any()
