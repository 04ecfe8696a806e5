"""The examples by name, with the axis labels of their pictures."""

from collections.abc import Callable
from typing import NamedTuple

from covnum._problem import Problem
from covnum.examples import cartpole, lti, rendezvous


class Example(NamedTuple):
    build: Callable[[], Problem]
    states: dict[int, str]
    inputs: dict[int, str]


EXAMPLES = {
    "lti": Example(lti, {0: "state $x_0$", 1: "state $x_1$"}, {0: "input $u$"}),
    "cartpole": Example(
        cartpole,
        {
            0: r"$\delta\theta$ (rad)",
            1: r"$\delta\dot\theta$ (rad/s)",
            2: r"$\delta y$ (m)",
            3: r"$\delta\dot y$ (m/s)",
        },
        {0: r"$\delta u$ (N)"},
    ),
    "rendezvous": Example(
        rendezvous,
        {0: "ahead (m)", 1: "above (m)", 2: "ahead (m/s)", 3: "above (m/s)"},
        {0: "forward (N)", 1: "upward (N)"},
    ),
}
