"""Steering the mean (Proposition 1)."""

from covnum._frozen import Array
from covnum._problem import Problem
from covnum.paper._checks import inverse
from covnum.paper._transitions import ToTarget, require_controllable, to_target


def mean_inputs(problem: Problem) -> Array:
    """Return the cheapest inputs that take the mean to its target (Proposition 1).

    E[U] = B̄ᵀ (B̄ B̄ᵀ)⁻¹ (μ_F − Ā μ₀)

    Returns
    -------
    (steps, m) array

    Raises
    ------
    ProblemError
        If the system is not controllable.

    Examples
    --------
    >>> import covnum as cn
    >>> problem = cn.Problem(cn.System(A=1, B=1, steps=4), cn.Gaussian(0, 1), cn.Gaussian(2, 1))
    >>> cn.paper.mean_inputs(problem).ravel()
    array([0.5, 0.5, 0.5, 0.5])
    """
    to = to_target(problem)
    return to.B.mT @ mean_costate(problem, to)


def mean_costate(problem: Problem, to: ToTarget) -> Array:
    """Return the vector (B̄ B̄ᵀ)⁻¹ (μ_F − Ā μ₀)."""
    return inverse_gramian(problem, to) @ (problem.target.mean - to.A[0] @ problem.initial.mean)


def inverse_gramian(problem: Problem, to: ToTarget) -> Array:
    """Return the paper's Θ = (B̄ B̄ᵀ)⁻¹."""
    require_controllable(problem)
    return inverse("the controllability Gramian", to.W[0])
