"""The paper's second example, both linearised and on its nonlinear equations."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from covnum._errors import ConvergenceError
from covnum._frozen import Array
from covnum._problem import Gaussian, Plant, Problem, System, Waypoint

CART_MASS, POLE_MASS, LENGTH, GRAVITY = 1.0, 0.01, 0.25, 9.81  # kg, kg, m, m/s²
DT, STEPS = 0.001, 1000
UPRIGHT = np.array([np.pi, 0, 0, 0])
NOISE = np.array([0, 0.004, 0, 0.008])  # added at each step of DT
SINES = 6
ENERGY_WEIGHT = 0.01


def cartpole() -> Problem:
    """Return the paper's second example: keep a cart-pole near its swing-up.

    The system is :func:`cartpole_dynamics`, linearised along :func:`cartpole_swing_up` with
    1,000 Euler steps of 1 ms. Its state and input are deviations from the swing-up. Noise
    enters both velocities, and the covariance must end where it began, at 0.01 I.

    Examples
    --------
    >>> import covnum as cn
    >>> round(cn.solve(cn.examples.cartpole()).cost, 3)
    990.476
    """
    states, inputs = cartpole_swing_up()
    system = System.from_nonlinear(cartpole_dynamics, states, inputs, NOISE, dt=DT)
    spread = Gaussian(np.zeros(4), 0.01 * np.eye(4))
    return Problem(system, spread, spread)


def swingup() -> Problem:
    """Return the paper's cart-pole as a `~covnum.Plant`, to be steered on its true equations.

    The pole swings from hanging to upright in one second, and the covariance must end where it
    began, at 0.01 I. The noise is that of :func:`cartpole`. The force is held for 10 ms, the cost
    is the integral of its square, and the swing-up itself is part of the answer. On the way,
    the angle's standard deviation may not pass 0.11 rad, so that a linear feedback can hold it.

    Examples
    --------
    >>> import covnum as cn
    >>> cn.examples.swingup().system
    Plant(steps=100, n_states=4, n_inputs=1)
    """
    plant = Plant.from_continuous(
        cartpole_dynamics,
        NOISE / np.sqrt(DT),
        dt=0.01,
        steps=100,
        n_inputs=1,
        state_names=["angle (rad)", "rate (rad/s)", "cart (m)", "speed (m/s)"],
        input_names=["force (N)"],
    )
    spread = 0.01 * np.eye(4)
    narrow = Waypoint(range(1, 100), cov=0.11**2, D=[1, 0, 0, 0])
    return Problem(
        plant, Gaussian(0, spread), Gaussian(UPRIGHT, spread), R=0.01, waypoints=[narrow]
    )


def cartpole_dynamics(x: ArrayLike, u: ArrayLike) -> Array:
    """Return the time derivative of the cart-pole's state.

    The cart weighs 1 kg. The pole is 0.25 m long, with 0.01 kg at its tip.

    Parameters
    ----------
    x : (4,) or (runs, 4) array_like
        The pole's angle from hanging straight down, its rate, the cart's position and its
        velocity, in radians, metres and seconds.
    u : (1,) or (runs, 1) array_like
        The force on the cart, in newtons.

    Returns
    -------
    (4,) or (runs, 4) array

    Examples
    --------
    >>> import covnum as cn
    >>> cn.examples.cartpole_dynamics([0, 0, 0, 0], [1])
    array([ 0., -4.,  0.,  1.])
    """
    angle, rate, _, velocity = np.asarray(x).T
    (force,) = np.atleast_1d(u).T
    sin, cos = np.sin(angle), np.cos(angle)
    mass = CART_MASS + POLE_MASS * sin**2
    push = force + POLE_MASS * LENGTH * rate**2 * sin
    angular = -(push * cos + (CART_MASS + POLE_MASS) * GRAVITY * sin) / (LENGTH * mass)
    linear = (push + POLE_MASS * GRAVITY * sin * cos) / mass
    return np.array([rate, angular, velocity, linear]).T


def cartpole_swing_up() -> tuple[Array, Array]:
    """Return a trajectory that swings the pole from hanging to upright in one second.

    The paper does not give its own, so this one is ours. The cart starts and ends at rest at
    the origin. The force is a sum of the six lowest half-period sines, with amplitudes found by
    a local search for the least energy.

    Returns
    -------
    states : (1001, 4) array
        Euler steps of 1 ms through :func:`cartpole_dynamics`.
    inputs : (1000, 1) array

    Examples
    --------
    >>> import covnum as cn
    >>> states, inputs = cn.examples.cartpole_swing_up()
    >>> print(f"ends at {states[-1, 0]:.6f} rad, peak force {abs(inputs).max():.1f} N")
    ends at 3.141593 rad, peak force 17.8 N
    """
    return _roll_out(_least_energy_amplitudes())


@cache
def _least_energy_amplitudes() -> Array:
    """The sines are orthogonal, so the energy is a multiple of the amplitudes' sum of squares."""
    from scipy.optimize import least_squares  # slow to import

    def residuals(amplitudes: Array) -> Array:
        return np.concatenate([_miss(amplitudes), ENERGY_WEIGHT * amplitudes])

    def slopes(amplitudes: Array) -> Array:
        return np.vstack([_miss_jacobian(amplitudes), ENERGY_WEIGHT * np.eye(SINES)])

    # Get near from no force at all, by giving the energy a small weight beside the miss.
    amplitudes = least_squares(residuals, np.zeros(SINES), slopes).x
    # Then take the smallest amplitudes that cancel the linearised miss, until they settle.
    for _ in range(100):
        previous, jacobian = amplitudes, _miss_jacobian(amplitudes)
        amplitudes = np.linalg.lstsq(jacobian, jacobian @ previous - _miss(previous))[0]
        if np.abs(amplitudes - previous).max() < 1e-9:
            return amplitudes
    raise ConvergenceError("the search for a swing-up did not settle")


def _miss(amplitudes: NDArray[Any]) -> NDArray[Any]:
    return _roll_out(amplitudes)[0][-1] - UPRIGHT


def _miss_jacobian(amplitudes: Array) -> Array:
    # An imaginary step gives derivatives with no cancellation.
    return _miss(amplitudes + 1e-30j * np.eye(SINES)).imag.T / 1e-30


def _roll_out(amplitudes: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the states and inputs for one set of amplitudes, or for one in each row."""
    orders = np.arange(1, SINES + 1)
    sines = np.sin(np.pi * np.outer(np.arange(STEPS) / STEPS, orders))
    inputs = (sines @ amplitudes.T)[..., None]
    states = np.zeros((STEPS + 1, *amplitudes.shape[:-1], 4), amplitudes.dtype)
    for k in range(STEPS):
        states[k + 1] = states[k] + DT * cartpole_dynamics(states[k], inputs[k])
    return states, inputs
