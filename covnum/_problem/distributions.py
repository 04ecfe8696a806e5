"""The initial distribution and the three kinds of target."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from covnum._errors import ProblemError
from covnum._frozen import Array, Frozen
from covnum._problem.definite import as_covariance
from covnum._problem.limits import check_size
from covnum._problem.shapes import as_vector
from covnum._problem.values import as_positive


def as_moments(mean: object, cov: object, suffix: str = "") -> tuple[Array, Array]:
    """Return a mean and a covariance of one size. ``suffix`` completes their names in errors."""
    matrix = as_covariance(f"cov{suffix}", cov)
    vector = as_vector(f"mean{suffix}", mean)
    size = len(matrix)
    if len(vector) == size:
        return vector, matrix
    if np.ndim(mean) == 0 and not vector.any():  # type: ignore[arg-type]
        return np.zeros(size), matrix
    if np.ndim(cov) == 0 and not matrix.any():  # type: ignore[arg-type]
        check_size(f"mean{suffix}", len(vector))
        return vector, np.zeros((len(vector), len(vector)))
    hint = "; a number is not read as a multiple of I here, so write the matrix out" * (size == 1)
    raise ProblemError(
        f"mean{suffix} has length {len(vector)}, but cov{suffix} is {size}×{size}{hint}"
    )


@dataclass(frozen=True, eq=False, init=False)
class _Moments(Frozen):
    mean: Array
    cov: Array

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        mean, cov = as_moments(mean, cov)
        self._set(mean=mean, cov=cov)


@dataclass(frozen=True, eq=False, init=False)
class Gaussian(_Moments):
    """A normal distribution: the initial state's, or a target that is to be met exactly.

    Parameters
    ----------
    mean : (p,) array_like
        A row or a column will do, and a plain 0 stands for the zero vector.
    cov : (p, p) array_like
        Symmetric and positive semidefinite, up to rounding. It may be singular, and a plain 0
        says that the state is known exactly.

    Examples
    --------
    >>> import covnum as cn
    >>> cn.Gaussian([1, 0], [[2, 1], [1, 2]])
    Gaussian(mean=[1, 0], cov=[[2, 1], [1, 2]])
    """


@dataclass(frozen=True, eq=False, init=False)
class AtMost(_Moments):
    """A target with an exact mean and an upper bound on the covariance.

    The bound is in the matrix sense: in no direction may the variance exceed that of ``cov``.

    Parameters
    ----------
    mean : (p,) array_like
    cov : (p, p) array_like
        Symmetric and positive semidefinite, up to rounding.

    Examples
    --------
    >>> import covnum as cn
    >>> cn.AtMost(0, [[4, 0], [0, 1]])
    AtMost(mean=[0, 0], cov=[[4, 0], [0, 1]])
    """


@dataclass(frozen=True, eq=False, init=False)
class Wasserstein(_Moments):
    """A soft target, which is never infeasible.

    Nothing is constrained. The cost gains ``weight`` times the squared 2-Wasserstein distance
    from the final distribution to N(mean, cov). As with an exact target, the cheapest policy may
    have to add noise of its own, which `solve` allows with ``dither=True``.

    Parameters
    ----------
    mean : (p,) array_like
    cov : (p, p) array_like
        Symmetric and positive semidefinite, up to rounding.
    weight : float
        Positive. The larger it is, the nearer the final distribution comes.

    Examples
    --------
    >>> import covnum as cn
    >>> cn.Wasserstein(3, 0.25, weight=100)
    Wasserstein(mean=[3], cov=[[0.25]], weight=100.0)
    """

    weight: float

    def __init__(self, mean: ArrayLike, cov: ArrayLike, weight: float) -> None:
        super().__init__(mean, cov)
        self._set(weight=as_positive("weight", weight))


Target: TypeAlias = Gaussian | AtMost | Wasserstein
