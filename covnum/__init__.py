"""Certified finite-horizon covariance steering for linear time-varying systems."""

from covnum import examples, paper
from covnum._errors import ConvergenceError, InfeasibleError, ProblemError
from covnum._files import load, load_solution
from covnum._output.simulation import Simulation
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
from covnum._solution.controller import Controller
from covnum._solution.solution import Solution
from covnum._solve import solve

__all__ = [
    "AtMost",
    "Certificate",
    "Controller",
    "ConvergenceError",
    "Gaussian",
    "InfeasibleError",
    "InputChance",
    "Problem",
    "ProblemError",
    "Sensor",
    "Simulation",
    "Solution",
    "StateChance",
    "System",
    "Wasserstein",
    "examples",
    "load",
    "load_solution",
    "paper",
    "solve",
]
