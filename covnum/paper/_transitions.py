"""Transition matrices, Gramians and controllability (Section II-B)."""

from typing import NamedTuple

import numpy as np

from covnum._arguments import whole_number
from covnum._errors import ProblemError
from covnum._frozen import Array
from covnum._problem import Problem, System
from covnum.paper._checks import require_finite, require_paper_problem, require_type


def transitions(system: System, *, end: int | None = None) -> tuple[Array, Array, Array]:
    """Return the matrices that carry each state, input and disturbance to x[end].

    With ``A, B, G = transitions(system)``, and without drift,
    x[steps] = A[0] x[0] + Σₖ (B[k] u[k] + G[k] w[k]).

    Parameters
    ----------
    system : System
    end : int, optional
        The paper's k₁ + 1. The default is the last state, ``steps``.

    Returns
    -------
    A : (end + 1, n, n) array
        ``A[k]`` is the product of the system's A from step k on. ``A[0]`` is the paper's Ā,
        and ``A[end]`` is the identity.
    B : (end, n, m) array
        ``numpy.hstack(B)`` is the paper's B̄.
    G : (end, n, r) array
        ``numpy.hstack(G)`` is the paper's Ḡ.

    Examples
    --------
    >>> import covnum as cn
    >>> A, B, G = cn.paper.transitions(cn.System(A=2, B=3, steps=3))
    >>> A.ravel(), B.ravel()
    (array([8., 4., 2., 1.]), array([12.,  6.,  3.]))
    """
    require_type("system", system, System)
    end = system.steps if end is None else whole_number("end", end, 0, system.steps)
    with np.errstate(over="ignore", invalid="ignore"):
        A = _products(system.A[:end])
        B, G = A[1:] @ system.B[:end], A[1:] @ system.G[:end]
    require_finite("the transition matrices", A, B, G)
    return A, B, G


def gramians(system: System) -> Array:
    """Return the controllability Gramian from each step to the end.

    Returns
    -------
    (steps + 1, n, n) array
        Entry k is B̄ B̄ᵀ over the inputs from step k on. The last is zero.

    Examples
    --------
    >>> import covnum as cn
    >>> cn.paper.gramians(cn.System(A=2, B=1, steps=3)).ravel()
    array([21.,  5.,  1.,  0.])
    """
    return _gramians(transitions(system)[1])


def is_controllable(system: System) -> bool:
    """Return whether the inputs can take any x[0] to any x[steps]: B̄ has full row rank.

    The rank is judged against rounding error, whatever the units of the states.

    Examples
    --------
    A double integrator needs two steps.

    >>> import covnum as cn
    >>> A, B = [[1, 1], [0, 1]], [0, 1]
    >>> [cn.paper.is_controllable(cn.System(A, B, steps=steps)) for steps in (1, 2)]
    [False, True]
    """
    require_type("system", system, System)
    return _reaches(system, np.eye(system.n_states))


class ToTarget(NamedTuple):
    """The transition matrices to z = D x[steps], and their Gramians."""

    A: Array  # (steps + 1, p, n)
    B: Array  # (steps, p, m)
    W: Array  # (steps + 1, p, p)


def to_target(problem: Problem) -> ToTarget:
    """Return what every formula starts from, once the problem is known to be the paper's."""
    require_paper_problem(problem)
    A, B, _ = transitions(problem.system)
    return ToTarget(problem.D @ A, problem.D @ B, _gramians(problem.D @ B))


def require_controllable(problem: Problem) -> None:
    if not _reaches(problem.system, problem.D):
        raise ProblemError(
            "the system is not controllable: the inputs cannot move the target's quantity in "
            "every direction, so the Gramian that this formula inverts is singular. "
            "covnum.solve does not need controllability"
        )


def _products(A: Array) -> Array:
    products = np.empty((len(A) + 1, *A.shape[1:]))
    products[-1] = np.eye(A.shape[-1])
    for k in reversed(range(len(A))):
        products[k] = products[k + 1] @ A[k]
    return products


def _gramians(B: Array) -> Array:
    W = np.zeros((len(B) + 1, B.shape[1], B.shape[1]))
    with np.errstate(over="ignore", invalid="ignore"):
        W[:-1] = np.cumsum((B @ B.mT)[::-1], axis=0)[::-1]
    require_finite("the Gramians", W)
    return W


def _reaches(system: System, D: Array) -> bool:
    """Return whether D B̄ has full row rank."""
    with np.errstate(over="ignore", invalid="ignore"):
        A = _products(system.A)[1:]
        B, uncancelled = D @ A @ system.B, np.abs(D) @ np.abs(A) @ np.abs(system.B)
    # In an unstable system the early columns drown the late ones. Full rank of the last few
    # implies it for all, so try the last 1, 2, 4, ... steps.
    for doubling in range(system.steps.bit_length() + 1):
        last = slice(-(2**doubling), None)
        require_finite("the transition matrices", B[last], uncancelled[last])
        size = uncancelled[last].max(axis=(0, 2))[:, None]
        B_bar = np.concatenate(B[last], axis=1) / np.where(size > 0, size, 1)
        rounding = 10 * B_bar.size * np.finfo(float).eps
        if np.linalg.matrix_rank(B_bar, tol=rounding) == len(D):
            return True
    return False
