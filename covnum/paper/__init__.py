"""The formulas of Goldshtein and Tsiotras (arXiv 1707.04729), written to be read beside them.

They cover the paper's problem: a linear system, an exact Gaussian target on the whole state or on
D x, and the cost E Σ uᵀu. Anything else is refused: another weight, fuel, drift, a sensor, or a
limit on the way. So is a problem on which a formula, as printed, would lose most of its digits;
:func:`covnum.solve` shares no code with this package and has neither limit.

The paper's last control index N is ``steps - 1``, and its Λ is called ``multiplier``. With a
partial target, every transition matrix to the end is multiplied by D, and Λ is (p, p).

>>> import covnum as cn
>>> problem = cn.examples.lti()
>>> multiplier = cn.solve(problem).multiplier
>>> cn.paper.final_covariance(problem, multiplier).round(6)
array([[1. , 0.1],
       [0.1, 2. ]])
>>> cn.paper.is_minimum(problem, multiplier)
True
"""

from covnum.paper._disturbances import (
    PlanController,
    disturbance_gains,
    final_covariance,
    is_minimum,
)
from covnum.paper._lqg import LQG, lqg
from covnum.paper._mean import mean_inputs
from covnum.paper._noiseless import noiseless_gains, noiseless_multiplier, riccati_residual
from covnum.paper._transitions import gramians, is_controllable, transitions

__all__ = [
    "LQG",
    "PlanController",
    "disturbance_gains",
    "final_covariance",
    "gramians",
    "is_controllable",
    "is_minimum",
    "lqg",
    "mean_inputs",
    "noiseless_gains",
    "noiseless_multiplier",
    "riccati_residual",
    "transitions",
]
