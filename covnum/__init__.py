"""Certified finite-horizon covariance steering for linear time-varying systems."""

from covnum._errors import ConvergenceError, InfeasibleError, ProblemError
from covnum._files import load
from covnum._problem import (
    AtMost,
    Gaussian,
    InputChance,
    Problem,
    Sensor,
    StateChance,
    System,
    Wasserstein,
)
from covnum._solution.certificate import Certificate

__all__ = [
    "AtMost",
    "Certificate",
    "ConvergenceError",
    "Gaussian",
    "InfeasibleError",
    "InputChance",
    "Problem",
    "ProblemError",
    "Sensor",
    "StateChance",
    "System",
    "Wasserstein",
    "load",
]
