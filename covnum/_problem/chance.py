"""Limits on the probability that a state or an input crosses a plane."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from covnum._errors import ProblemError
from covnum._frozen import Array, Frozen
from covnum._problem.shapes import as_vector, counted
from covnum._problem.values import as_number


@dataclass(frozen=True, eq=False, init=False)
class _Chance(Frozen):
    a: Array
    b: float
    risk: float
    at: tuple[int, ...]

    def __init__(
        self, a: ArrayLike, b: float, risk: float, *, at: Iterable[int] | int | None = None
    ) -> None:
        a, risk = as_vector("a", a), as_number("risk", risk)
        if not a.any():
            raise ProblemError("a is zero, so it constrains nothing")
        if not 0 < risk <= 0.5:
            raise ProblemError(
                f"risk must be above 0 and at most 0.5, but is {risk:g}; "
                "it is the probability of breaking the constraint"
            )
        self._set(a=a, b=as_number("b", b), risk=risk, at=None if at is None else _as_indices(at))

    def _fitted(self, name: str, noun: str, size: int, every_step: tuple[int, ...]) -> Self:
        """Return this constraint with its steps listed, for a vector of ``size`` entries."""
        if len(self.a) != size:
            raise ProblemError(
                f"{name}: a has length {len(self.a)}, but the system has {counted(size, noun)}"
            )
        at = self.at or every_step
        if at[-1] > every_step[-1]:
            raise ProblemError(
                f"{name}: at holds {at[-1]}, but the {noun}s are numbered 0 to {every_step[-1]}"
            )
        fitted = copy(self)
        fitted._set(at=at)
        return fitted


def _as_indices(at: object) -> tuple[int, ...]:
    if isinstance(at, Iterable) and not isinstance(at, np.ndarray | range | str | dict):
        at = list(at)
    indices = as_vector("at", at)
    wrong = indices[(indices < 0) | (indices != np.floor(indices))]
    if wrong.size:
        raise ProblemError(f"at must list whole steps, counted from 0, but holds {wrong[0]:g}")
    return tuple(map(int, np.unique(indices).tolist()))


@dataclass(frozen=True, eq=False, init=False)
class StateChance(_Chance):
    """The constraint P(aᵀx[k] > b) ≤ risk, at each listed step on its own.

    Parameters
    ----------
    a : (n,) array_like
    b : float
    risk : float
        Above 0 and at most 0.5.
    at : int or iterable of int, optional
        The steps k, from 0 to ``steps``. The default is all of them. In ``problem.chance`` it is
        always a sorted tuple.

    Examples
    --------
    >>> import covnum as cn
    >>> cn.StateChance([1, 0], 2.5, risk=0.01, at=range(3, 6))
    StateChance(a=[1, 0], b=2.5, risk=0.01, at=(3, 4, 5))
    """


@dataclass(frozen=True, eq=False, init=False)
class InputChance(_Chance):
    """The constraint P(aᵀu[k] > b) ≤ risk, at each listed step on its own.

    Parameters
    ----------
    a : (m,) array_like
    b : float
    risk : float
        Above 0 and at most 0.5.
    at : int or iterable of int, optional
        The steps k, from 0 to ``steps - 1``. The default is all of them. In ``problem.chance`` it
        is always a sorted tuple.

    Examples
    --------
    A limit on the size of an input takes one constraint for each sign.

    >>> import covnum as cn
    >>> [cn.InputChance(sign, 5, risk=0.01).a.item() for sign in (1, -1)]
    [1.0, -1.0]
    """
