"""Sample a continuous-time model exactly, with the input held over each step.

Over a time t the model has the transition Φ = exp(At), its integral Γ, and the noise covariance
W = ∫ Φ G Gᵀ Φᵀ. Van Loan's block exponential gives all three, but it holds exp(−At), which
overflows for a stiff model. So we start from a time short enough for one midpoint step to be
exact to rounding, and double it:

    Γ ← Γ + Φ Γ,    W ← W + Φ W Φᵀ,    Φ ← Φ Φ.

We carry Φ − I, which keeps the digits of slow modes beside fast ones, and a factor of W, which
keeps it semidefinite however its entries differ in size.
"""

import math
from typing import Any

import numpy as np

from covnum._errors import ProblemError
from covnum._frozen import Array
from covnum._problem.listed import as_positives
from covnum._problem.values import as_positive

# The midpoint rule's relative error is (‖A‖t)², and (2⁻²⁷)² is below rounding.
_EXTRA_DOUBLINGS = 27


def sample(A: Array, B: Array, G: Array, drift: Array, dt: float | Array) -> tuple[Array, ...]:
    """Return the discrete A, B, G and drift. Each argument may be constant or per step."""
    identity = np.eye(A.shape[-1])
    longest = float(np.max(dt))
    growth = _log2(len(identity)) + _log2(np.abs(A).max()) + _log2(longest)
    doublings = _EXTRA_DOUBLINGS + max(0, growth)
    time = np.ldexp(dt, -doublings)[..., None, None]
    midpoint = identity + A * (time / 2)
    integral = midpoint * time
    change = A @ integral
    noise = midpoint @ G * np.sqrt(time)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(doublings):
            integral = 2 * integral + change @ integral
            noise = _triangular(np.concatenate([noise, noise + change @ noise], axis=-1))
            change = 2 * change + change @ change
        noise = noise if G.any() else np.zeros((len(identity), 1))
        sampled = identity + change, integral @ B, noise, (integral @ drift[..., None])[..., 0]
    if not all(np.isfinite(array).all() for array in sampled):
        raise ProblemError(f"A grows past the range of float64 within one step of dt = {longest:g}")
    return sampled


def _log2(number: float) -> int:
    return math.frexp(number)[1]


def _triangular(factor: Array) -> Array:
    """Return a factor of the same covariance with no more columns than rows."""
    lower = np.asarray(np.linalg.qr(factor.mT, mode="r")).mT
    signs = np.where(lower.diagonal(axis1=-2, axis2=-1) < 0, -1.0, 1.0)
    return lower * signs[..., None, :]


def time_base(model: Any, dt: object) -> tuple[bool, float | Array | None]:
    """Return whether a python-control or SciPy model is continuous, and the length of a step."""
    lengths = None if dt is None else as_positives("dt", dt)
    if _is_continuous(model):
        if lengths is None:
            raise ProblemError("model is continuous in time: give dt, the length of one step")
        return True, lengths
    if isinstance(model.dt, bool | np.bool_):  # True is discrete, with no period stated
        return False, lengths
    period = as_positive("model.dt", model.dt)
    for length in np.ravel(period if lengths is None else lengths):
        if not math.isclose(length, period):
            raise ProblemError(
                f"dt is {length:g}, but model is already discrete with dt = {period:g}"
            )
    return False, period


def _is_continuous(model: Any) -> bool:
    # SciPy says it by class, and gives a continuous model dt = None. In python-control that
    # value leaves the question open, and a continuous model has dt = 0.
    classes = {kind.__name__ for kind in type(model).__mro__}
    if "lti" in classes:
        return True
    if model.dt is None or ("dlti" in classes and not model.dt):
        raise ProblemError(
            f"model has dt = {model.dt}, which leaves open whether it is continuous or discrete; "
            "set its time base, or pass its matrices to System or System.from_continuous"
        )
    return bool(model.dt == 0)
