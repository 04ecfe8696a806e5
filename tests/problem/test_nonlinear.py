import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import covnum as cn


def pendulum(x, u):
    return np.array([x[1], u[0] * np.cos(x[0]) - 9.81 * np.sin(x[0])])


def slope(function, x):
    return cn.System.from_nonlinear(lambda x, u: function(x[0]), [x, 0], [0]).A.item()


def test_euler_steps_have_the_analytic_jacobians_and_no_drift():
    dt, inputs, states = 0.01, np.sin(np.arange(200) / 20)[:, None], [np.array([1.0, 0.0])]
    for u in inputs:
        states.append(states[-1] + dt * pendulum(states[-1], u))
    system = cn.System.from_nonlinear(pendulum, states, inputs, [0, 0.1], dt=dt)
    angles = np.array(states)[:-1, 0]
    stiffness = -inputs[:, 0] * np.sin(angles) - 9.81 * np.cos(angles)
    assert_allclose(system.A[:, 1, 0], dt * stiffness, rtol=1e-10)
    assert_allclose(system.A[:, 0], np.tile([1, dt], (200, 1)), rtol=1e-12)
    assert_allclose(system.B[:, 1, 0], dt * np.cos(angles), rtol=1e-10)
    assert system.G[0].tolist() == [[0], [0.1]]
    assert not system.drift.any()


@pytest.mark.parametrize("dt", [None, 0.1])
def test_the_defect_of_a_wrong_nominal_becomes_drift(dt):
    rng = np.random.default_rng(0)
    states, inputs = rng.normal(size=(6, 2)), rng.normal(size=(5, 1))
    system = cn.System.from_nonlinear(pendulum, states, inputs, dt=dt)
    dx, du = np.array([1e-6, -2e-6]), np.array([3e-6])
    value = pendulum(states[3] + dx, inputs[3] + du)
    true = value if dt is None else states[3] + dx + dt * value
    linear = system.A[3] @ dx + system.B[3] @ du + system.drift[3]
    assert_allclose(states[4] + linear, true, atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    ("function", "x", "exact"),
    [
        (lambda r: 3.986e14 / r**2, 7e6, -2 * 3.986e14 / 7e6**3),
        (np.sin, 1e4, math.cos(1e4)),
        (lambda x: np.tanh(x / 1e-6), 0.0, 1e6),
        (lambda x: np.exp(x / 1e-5), 0.0, 1e5),
        (math.sqrt, 1e-5, 0.5 / math.sqrt(1e-5)),
        (np.log, 1e-5, 1e5),
        (lambda x: 1 + x, 1e-17, 1),
        (lambda v: v * abs(v), 0.0, 0),
        (lambda x: 1 - np.cos(x), 0.0, 0),
        (abs, 1e-6, 1),
    ],
)
def test_slopes_are_accurate_at_awkward_scales(function, x, exact):
    assert slope(function, x) == pytest.approx(exact, rel=1e-8, abs=1e-15)


@pytest.mark.parametrize("function", [abs, np.sign, np.sqrt, lambda x: max(x, 0.0)])
def test_a_point_with_no_derivative_is_refused(function):
    with pytest.raises(cn.ProblemError, match=r"at step 0: .* in x\[0\]"):
        slope(function, 0.0)


def test_a_function_may_change_its_arguments_and_reuse_its_result():
    result = np.zeros(1)

    def untidy(x, u):
        x *= 2
        result[:] = x + u
        return result

    system = cn.System.from_nonlinear(untidy, [1, 3, 8], [1, 2])
    assert_allclose(system.A, 2)
    assert not system.drift.any()


@pytest.mark.parametrize(
    ("f", "rows", "message"),
    [
        (pendulum, 5, "one row more than inputs"),
        (lambda x, u: x[:1], 6, r"must have shape \(2,\)"),
        (lambda x, u: x * np.nan, 6, r"f\(states\[0\], inputs\[0\]\) must be finite"),
        (lambda x, u: x.astype(np.float32), 6, "less than double precision"),
    ],
)
def test_a_nominal_or_function_that_does_not_fit_is_refused(f, rows, message):
    with pytest.raises(cn.ProblemError, match=message):
        cn.System.from_nonlinear(f, np.zeros((rows, 2)), np.zeros((5, 1)))


@pytest.mark.parametrize("mass", [1e3, 1e4])
def test_a_weak_input_on_a_large_state_is_resolved(mass):
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]]) / mass
    states = np.tile([1e7, 0], (4, 1))
    system = cn.System.from_nonlinear(lambda x, u: A @ x + B @ u, states, np.zeros((3, 1)))
    assert_allclose(system.A[0], A, rtol=1e-7)
    assert_allclose(system.B[0], B, rtol=1e-6)


def test_a_slope_that_rounding_drowns_is_refused():
    with pytest.raises(cn.ProblemError, match=r"in u\[0\] is lost in rounding errors"):
        cn.System.from_nonlinear(lambda x, u: x + 1e-3 * np.sin(u), [1e10, 1e10], [0])


def test_a_wrapped_angle_gets_a_warning_and_an_unwrapped_one_does_not():
    headings, rates = 0.2 * np.arange(31), np.full(30, 0.2)
    with pytest.warns(UserWarning, match=r"states\[16, 0\] is 6.283 .*np.unwrap"):
        cn.System.from_nonlinear(np.add, np.angle(np.exp(1j * headings)), rates)
    assert abs(cn.System.from_nonlinear(np.add, headings, rates).drift).max() < 1e-12
