"""A mean, a bound on the covariance, or both, that the state must meet on the way."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from covnum._errors import ProblemError
from covnum._frozen import Array, Frozen
from covnum._problem.definite import as_covariance
from covnum._problem.distributions import as_moments
from covnum._problem.labels import described
from covnum._problem.listed import as_listed, check_last
from covnum._problem.shapes import as_selector, as_vector, check_shape, counted


@dataclass(frozen=True, eq=False, init=False)
class Waypoint(Frozen):
    """At each listed step, D x[k] has this mean, a covariance of at most ``cov``, or both.

    All the listed steps share them. For a route through several points, give one waypoint each.

    Parameters
    ----------
    at : int or iterable of int
        The steps k, from 0 to ``steps``. It becomes a sorted tuple.
    mean : (p,) array_like, optional
        A plain 0 stands for the zero vector.
    cov : (p, p) array_like, optional
        A bound in the matrix sense, as in `AtMost`.
    D : (p, n) array_like, optional
        I by default, which ``problem.waypoints`` has filled in. A 1-D array is one row.

    Examples
    --------
    Pass position 3 at step 20, with a standard deviation of at most 0.1:

    >>> import covnum as cn
    >>> cn.Waypoint(20, mean=3, cov=0.1**2, D=[1, 0])
    Waypoint(at=(20,), mean=[3], cov=[[0.01]], D=[[1, 0]])
    """

    at: tuple[int, ...]
    mean: Array | None
    cov: Array | None
    D: Array

    def __init__(
        self,
        at: Iterable[int] | int,
        *,
        mean: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        D: ArrayLike | None = None,
    ) -> None:
        if cov is None:
            if mean is None:
                raise ProblemError("a waypoint needs a mean, a cov or both")
            mean = as_vector("mean", mean)
        elif mean is None:
            cov = as_covariance("cov", cov)
        else:
            mean, cov = as_moments(mean, cov)
        D = None if D is None else as_selector("D", D)
        if D is not None and not D.any():
            raise ProblemError("D is zero, so it constrains nothing")
        self._set(at=as_listed(at)[0], mean=mean, cov=cov, D=D)

    def _fitted(self, steps: int, n: int, names: tuple[str, ...] | None) -> Self:
        """Return this waypoint with D filled in, for a system of n states."""
        check_last(self.at, steps, "state")
        D = np.eye(n) if self.D is None else self.D
        states = f"the system has {described(n, 'state', names)}"
        check_shape("D", D, None, n, f"as {states}")
        plain_zero = self.cov is None and np.array_equal(np.asarray(self.mean), [0])
        fitted = copy(self)
        fitted._set(D=D, mean=np.zeros(len(D)) if plain_zero else self.mean)
        for name, moment in (("mean", fitted.mean), ("cov", fitted.cov)):
            if moment is not None and len(moment) != len(D):
                why = f"{states}; a waypoint on some of them needs D"
                why = why if self.D is None else f"D has {counted(len(D), 'row')}"
                raise ProblemError(f"{name} has size {len(moment)}, but {why}")
        return fitted
