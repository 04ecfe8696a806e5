"""Noisy measurements of the state."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from typing import Self

from numpy.typing import ArrayLike

from covnum._frozen import Array, Frozen
from covnum._problem.definite import as_weight
from covnum._problem.limits import check_size
from covnum._problem.shapes import as_selectors, check_shape, counted, per_step


@dataclass(frozen=True, eq=False, init=False)
class Sensor(Frozen):
    """The measurement y[k] = C[k] x[k] + v[k], with v[k] ~ N(0, V[k]), at k = 0 … steps−1.

    The policy acts on the Kalman estimate that includes y[k]. The target is still on the true
    state. In ``problem.sensor`` both arrays hold one matrix per step.

    Parameters
    ----------
    C : (q, n) or (steps, q, n) array_like
        A 1-D array is one row.
    V : float, (q, q) or (steps, q, q) array_like
        The noise's covariance, positive semidefinite. A number is that multiple of I.

    Examples
    --------
    >>> import covnum as cn
    >>> cn.Sensor(C=[1, 0], V=0.01)
    Sensor(C=[[1, 0]], V=[[0.01]])
    """

    C: Array
    V: Array

    def __init__(self, C: ArrayLike, V: ArrayLike) -> None:
        C = as_selectors("C", C)
        q = C.shape[-2]
        check_size("C", q)
        self._set(C=C, V=as_weight("V", V, q, f"as C of shape {C.shape} has {counted(q, 'row')}"))

    def _fitted(self, steps: int, n: int) -> Self:
        """Return this sensor with one matrix per step, for a system of n states."""
        check_shape("C", self.C, None, n, "one for each state")
        check_size("C", self.C.shape[-2], steps)
        fitted = copy(self)
        fitted._set(C=per_step("C", self.C, steps), V=per_step("V", self.V, steps))
        return fitted
