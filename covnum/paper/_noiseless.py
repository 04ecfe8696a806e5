"""Steering the covariance when there is no noise (Propositions 2 and 3)."""

import numpy as np
from numpy.typing import ArrayLike

from covnum._errors import ProblemError
from covnum._frozen import Array
from covnum._linalg.roots import square_root
from covnum._problem import Problem
from covnum.paper._checks import inverse, read_multiplier
from covnum.paper._mean import inverse_gramian
from covnum.paper._transitions import ToTarget, to_target


def noiseless_gains(problem: Problem) -> Array:
    """Return the optimal gains on the initial state, in closed form (Proposition 2).

    The inputs are u[k] = E[u[k]] + L[k] (x[0] − μ₀), with the paper's sign. Let F₀ and F_F be
    square roots of the two covariances (the paper's V S^½), and U S Vᵀ the singular value
    decomposition of Ω = F_Fᵀ (B̄ B̄ᵀ)⁻¹ Ā F₀. Then

    L = B̄ᵀ (B̄ B̄ᵀ)⁻¹ (F_F U Vᵀ F₀⁻¹ − Ā).

    Returns
    -------
    (steps, m, n) array

    Raises
    ------
    ProblemError
        If the system has noise or is not controllable, or ``cov0`` is singular.

    Examples
    --------
    To halve the spread in two steps, take away a quarter of x[0] at each.

    >>> import covnum as cn
    >>> problem = cn.Problem(cn.System(A=1, B=1, steps=2), cn.Gaussian(0, 4), cn.Gaussian(0, 1))
    >>> cn.paper.noiseless_gains(problem).ravel()
    array([-0.25, -0.25])
    """
    to, Theta = _noiseless(problem)
    F_0, F_F = square_root(problem.initial.cov), square_root(problem.target.cov)
    F_0_inverse = inverse("Proposition 2 needs a positive definite cov0, but cov0", F_0)
    U, _, Vt = np.linalg.svd(F_F.T @ Theta @ to.A[0] @ F_0, full_matrices=False)
    return to.B.mT @ Theta @ (F_F @ U @ Vt @ F_0_inverse - to.A[0])


def noiseless_multiplier(problem: Problem) -> Array:
    """Return the optimal root Λ of Proposition 3's Riccati equation, in closed form.

    In the terms of :func:`noiseless_gains`, Λ = F_F⁻ᵀ U S Uᵀ F_F⁻¹ − (B̄ B̄ᵀ)⁻¹. The other roots
    change signs in S, and are not minima. With this Λ, :func:`disturbance_gains` gives
    Proposition 2's gains in their second form, L = −B̄ᵀ Λ (I + B̄ B̄ᵀ Λ)⁻¹ Ā.

    Returns
    -------
    (p, p) array

    Raises
    ------
    ProblemError
        If the system has noise or is not controllable, or ``covF`` or Ā Σ₀ Āᵀ is singular.

    Examples
    --------
    >>> import covnum as cn
    >>> problem = cn.Problem(cn.System(A=1, B=1, steps=2), cn.Gaussian(0, 4), cn.Gaussian(0, 1))
    >>> multiplier = cn.paper.noiseless_multiplier(problem)
    >>> multiplier, cn.paper.disturbance_gains(problem, multiplier).ravel()
    (array([[0.5]]), array([-0.25, -0.25]))
    """
    to, Theta = _noiseless(problem)
    F_0, F_F = square_root(problem.initial.cov), square_root(problem.target.cov)
    F_F_inverse = inverse("no Λ gives this target, because covF", F_F)
    U, S, _ = np.linalg.svd(F_F.T @ Theta @ to.A[0] @ F_0, full_matrices=False)
    if S[-1] <= len(F_0) * np.finfo(float).eps * S[0]:
        raise ProblemError(
            "no Λ gives this target, because cov0, carried to the end without control, is "
            "singular in float64"
        )
    Lambda = F_F_inverse.T @ (U * S) @ U.T @ F_F_inverse - Theta
    return (Lambda + Lambda.T) / 2


def riccati_residual(problem: Problem, multiplier: ArrayLike) -> Array:
    """Return the left side of Proposition 3's Riccati equation, which is zero at a root.

    Θ Σ_F Λ + Λ Σ_F Θ + Λ Σ_F Λ + Θ (Σ_F − Ā Σ₀ Āᵀ) Θ, with Θ = (B̄ B̄ᵀ)⁻¹

    Parameters
    ----------
    problem : Problem
        Controllable, and without noise.
    multiplier : (p, p) array_like
        Any symmetric Λ.

    Returns
    -------
    (p, p) array

    Examples
    --------
    Even with one state there are two roots, and only one is a minimum.

    >>> import covnum as cn
    >>> problem = cn.Problem(cn.System(A=1, B=1, steps=2), cn.Gaussian(0, 4), cn.Gaussian(0, 1))
    >>> for root in (0.5, -1.5):
    ...     print(cn.paper.riccati_residual(problem, root), cn.paper.is_minimum(problem, root))
    [[0.]] True
    [[0.]] False
    """
    to, Theta = _noiseless(problem)
    Lambda = read_multiplier(problem, multiplier)
    covF, uncontrolled = problem.target.cov, to.A[0] @ problem.initial.cov @ to.A[0].T
    linear = Theta @ covF @ Lambda
    return linear + linear.T + Lambda @ covF @ Lambda + Theta @ (covF - uncontrolled) @ Theta


def _noiseless(problem: Problem) -> tuple[ToTarget, Array]:
    """Return the transitions and Θ of a problem that Propositions 2 and 3 apply to."""
    to = to_target(problem)
    if problem.system.G.any():
        raise ProblemError(
            "Propositions 2 and 3 are for a system without noise, but G is not zero; "
            "use covnum.solve"
        )
    return to, inverse_gramian(problem, to)
