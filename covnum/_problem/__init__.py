"""The description of a problem. Every object checks its input, so later stages need not."""

from covnum._problem.chance import InputChance, StateChance
from covnum._problem.distributions import AtMost, Gaussian, Target, Wasserstein
from covnum._problem.problem import Problem
from covnum._problem.sensor import Sensor
from covnum._problem.system import System

__all__ = [
    "AtMost",
    "Gaussian",
    "InputChance",
    "Problem",
    "Sensor",
    "StateChance",
    "System",
    "Target",
    "Wasserstein",
]
