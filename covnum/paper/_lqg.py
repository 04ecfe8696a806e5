"""The LQG form, with Λ as the terminal weight (Theorem 2 and Corollary 1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from covnum._arguments import vectors, whole_number
from covnum._errors import ProblemError
from covnum._frozen import Array, Frozen
from covnum._problem import Problem
from covnum.paper._checks import read_multiplier
from covnum.paper._mean import mean_inputs


@dataclass(frozen=True, eq=False, kw_only=True)
class LQG(Frozen):
    """The LQG controller that :func:`lqg` returns, with its exact moments and costs.

    Attributes
    ----------
    gains : (steps, m, n) array
        u[k] = feedforward[k] − gains[k] (x[k] − means[k]).
    feedforward : (steps, m) array
        Proposition 1's inputs.
    cost_to_go : (steps + 1, n, n) array
        The Riccati matrices P, ending in Dᵀ Λ D.
    means : (steps + 1, n) array
    covariances : (steps + 1, n, n) array
    step_costs : (steps,) array
        E[u[k]ᵀ u[k]]. Their sum is the cost, without the terminal term.

    Examples
    --------
    >>> import covnum as cn
    >>> problem = cn.Problem(cn.System(A=1, B=1, steps=2), cn.Gaussian(0, 4), cn.Gaussian(0, 1))
    >>> form = cn.paper.lqg(problem, 0.5)
    >>> form.covariances.ravel(), form.step_costs
    (array([4.  , 2.25, 1.  ]), array([0.25, 0.25]))
    """

    gains: Array
    feedforward: Array
    cost_to_go: Array
    means: Array
    covariances: Array
    step_costs: Array

    def control(self, k: int, x: ArrayLike) -> Array:
        """Return u[k]: (m,) for a state (n,), and (runs, m) for a batch (runs, n)."""
        k = whole_number("k", k, 0, len(self.gains) - 1)
        deviation = vectors("x", x, self.means.shape[1]) - self.means[k]
        return self.feedforward[k] - deviation @ self.gains[k].T


def lqg(problem: Problem, multiplier: ArrayLike) -> LQG:
    """Return the LQG controller whose terminal weight Q_f is Λ (Theorem 2, Corollary 1).

    It steers the deviation from the mean, and gives the same inputs as :class:`PlanController`.
    Backwards from P = Dᵀ Λ D,

    K = (I + Bᵀ P B)⁻¹ Bᵀ P A,  P ← Kᵀ K + (A − B K)ᵀ P (A − B K).

    Parameters
    ----------
    problem : Problem
        With a controllable system.
    multiplier : (p, p) array_like
        A symmetric Λ. It need not be positive semidefinite.

    Raises
    ------
    ProblemError
        If Λ fails :func:`is_minimum`, so that the LQG cost has no least value.

    Examples
    --------
    >>> import covnum as cn
    >>> problem = cn.examples.lti()
    >>> form = cn.paper.lqg(problem, cn.solve(problem).multiplier)
    >>> print(f"{form.step_costs.sum():.5f}")
    99.82379
    """
    feedforward = mean_inputs(problem)
    K, P = _riccati(problem, read_multiplier(problem, multiplier))
    means, covariances = _moments(problem, K, feedforward)
    spread = np.trace(K @ covariances[:-1] @ K.mT, axis1=1, axis2=2)
    return LQG(
        gains=K,
        feedforward=feedforward,
        cost_to_go=P,
        means=means,
        covariances=covariances,
        step_costs=(feedforward**2).sum(axis=1) + spread,
    )


def _riccati(problem: Problem, Lambda: Array) -> tuple[Array, Array]:
    steps, n, m = problem.system.B.shape
    K, P = np.empty((steps, m, n)), np.empty((steps + 1, n, n))
    P[steps] = problem.D.T @ Lambda @ problem.D
    for k in reversed(range(steps)):
        A, B = problem.system.A[k], problem.system.B[k]
        H = np.eye(m) + B.T @ P[k + 1] @ B
        if np.linalg.eigvalsh(H)[0] <= 0:
            raise ProblemError(
                "with this multiplier the LQG cost has no minimum: "
                f"I + BᵀPB is not positive definite at step {k}"
            )
        K[k] = np.linalg.solve(H, B.T @ P[k + 1] @ A)
        closed = A - B @ K[k]
        P[k] = K[k].T @ K[k] + closed.T @ P[k + 1] @ closed
    return K, P


def _moments(problem: Problem, K: Array, feedforward: Array) -> tuple[Array, Array]:
    system = problem.system
    means, covariances = [problem.initial.mean], [problem.initial.cov]
    for k, (A, B, G) in enumerate(zip(system.A, system.B, system.G, strict=True)):
        closed = A - B @ K[k]
        means.append(A @ means[k] + B @ feedforward[k])
        covariances.append(closed @ covariances[k] @ closed.T + G @ G.T)
    return np.array(means), np.array(covariances)
