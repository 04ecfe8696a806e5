"""The description of a problem. Every object checks its input, so later stages need not."""

from covnum._problem.chance import Chance, InputChance, StateChance
from covnum._problem.costs import Fuel
from covnum._problem.distributions import AtMost, Gaussian, Target, Wasserstein
from covnum._problem.plant import Plant
from covnum._problem.problem import Problem
from covnum._problem.regions import (
    InputBall,
    InputCone,
    InputObstacle,
    StateBall,
    StateCone,
    StateObstacle,
)
from covnum._problem.sensor import Sensor
from covnum._problem.system import System
from covnum._problem.waypoint import Waypoint

__all__ = [
    "AtMost",
    "Chance",
    "Fuel",
    "Gaussian",
    "InputBall",
    "InputChance",
    "InputCone",
    "InputObstacle",
    "Plant",
    "Problem",
    "Sensor",
    "StateBall",
    "StateChance",
    "StateCone",
    "StateObstacle",
    "System",
    "Target",
    "Wasserstein",
    "Waypoint",
]
