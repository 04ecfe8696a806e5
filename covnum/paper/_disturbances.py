"""Theorem 1: feedback on the initial state and on each reconstructed disturbance."""

import numpy as np
from numpy.typing import ArrayLike

from covnum._arguments import next_reading, whole_number
from covnum._frozen import Array
from covnum._linalg.roots import square_root
from covnum._problem import Problem
from covnum.paper._checks import inverse, read_multiplier, require_finite
from covnum.paper._mean import mean_costate
from covnum.paper._transitions import ToTarget, to_target


def final_covariance(problem: Problem, multiplier: ArrayLike) -> Array:
    """Return the covariance of D x[steps] under Theorem 1's controller with the given Λ.

    Φ₀ Σ₀ Φ₀ᵀ + Σₖ Φₖ Gₖ₋₁ Gₖ₋₁ᵀ Φₖᵀ, with Φₖ = (I + Wₖ Λ)⁻¹ Āₖ

    Here Āₖ and Wₖ are the transition matrix and the Gramian from step k to the end, and k runs
    from 1 to ``steps``. Theorem 1's equation for Λ says that the result is the target's
    covariance. That equation has many roots: :func:`is_minimum` tells the optimal one.

    Parameters
    ----------
    problem : Problem
    multiplier : (p, p) array_like
        Any symmetric Λ.

    Returns
    -------
    (p, p) array

    Examples
    --------
    The Λ printed for the paper's first example does not give that example's target.

    >>> import covnum as cn
    >>> printed = [[12.225, -3.398], [-3.398, 6.543]]
    >>> cn.paper.final_covariance(cn.examples.lti(), printed).round(3)
    array([[ 0.316, -0.432],
           [-0.432,  1.041]])
    """
    to = to_target(problem)
    Phi = _closed_loop(to, read_multiplier(problem, multiplier))
    noise = Phi[1:] @ problem.system.G
    return Phi[0] @ problem.initial.cov @ Phi[0].T + (noise @ noise.mT).sum(axis=0)


def is_minimum(problem: Problem, multiplier: ArrayLike) -> bool:
    """Return whether Λ meets the second-order condition, I + B̄ᵀ Λ B̄ ≻ 0.

    If it does, no causal policy reaches the same final covariance at a lower cost.

    Parameters
    ----------
    problem : Problem
    multiplier : (p, p) array_like
        Any symmetric Λ.

    Examples
    --------
    >>> import covnum as cn
    >>> problem = cn.Problem(cn.System(A=1, B=1, steps=2), cn.Gaussian(0, 4), cn.Gaussian(0, 1))
    >>> cn.paper.is_minimum(problem, -0.4), cn.paper.is_minimum(problem, -0.6)
    (True, False)
    """
    to = to_target(problem)
    Lambda = read_multiplier(problem, multiplier)
    # A square root of B̄ B̄ᵀ gives the same nonzero eigenvalues as B̄, in a (p, p) matrix.
    root = square_root(to.W[0])
    return bool(1 + np.linalg.eigvalsh(root.T @ Lambda @ root)[0] > 0)


def disturbance_gains(problem: Problem, multiplier: ArrayLike, *, step: int = 0) -> Array:
    """Return the gains on what enters the state at one step (Theorem 1).

    What enters is y[0] = x[0] − μ₀ at first, and y[i] = G[i−1] w[i−1] later. Each input from
    step i on answers it with L⁽ⁱ⁾[k] y[i], where L⁽ⁱ⁾ = −B̄ᵢᵀ Λ Φᵢ has the paper's sign.

    Parameters
    ----------
    problem : Problem
    multiplier : (p, p) array_like
        Any symmetric Λ.
    step : int
        The paper's i.

    Returns
    -------
    (steps - step, m, n) array
        The gains of u[step], u[step + 1] and so on.

    Examples
    --------
    >>> import covnum as cn
    >>> system = cn.System(A=1, B=1, G=0.1, steps=4)
    >>> problem = cn.Problem(system, cn.Gaussian(0, 4), cn.Gaussian(0, 1))
    >>> cn.paper.disturbance_gains(problem, 1, step=1).ravel()
    array([-0.25, -0.25, -0.25])
    """
    to = to_target(problem)
    Lambda = read_multiplier(problem, multiplier)
    step = whole_number("step", step, 0, problem.system.steps - 1)
    return -to.B[step:].mT @ Lambda @ _closed_loop(to, Lambda, at=step)


class PlanController:
    """Theorem 1's controller, which keeps a plan of inputs and corrects it at every step.

    The plan starts as :func:`mean_inputs`. Call the controller with x[0], x[1] and so on: it
    adds L⁽ᵏ⁾ (x[k] − x̂[k]) to the plan and returns the plan's first input. The prediction is
    x̂[k+1] = A x[k] + B u[k]. (The paper prints x̂[k] in place of x[k], which misses the target.)

    A state is (n,) and gives an input (m,); a batch of runs is (runs, n) and gives (runs, m).
    One controller serves one pass over the horizon.

    Parameters
    ----------
    problem : Problem
        With a controllable system.
    multiplier : (p, p) array_like
        Any symmetric Λ.

    Examples
    --------
    >>> import covnum as cn
    >>> problem = cn.examples.lti()
    >>> solution = cn.solve(problem)
    >>> controller = cn.paper.PlanController(problem, solution.multiplier)
    >>> runs = solution.simulate(20_000, seed=0, controller=controller)
    >>> runs.covariances[-1].round(1)
    array([[1. , 0.1],
           [0.1, 2. ]])
    """

    def __init__(self, problem: Problem, multiplier: ArrayLike) -> None:
        to = to_target(problem)
        Lambda = read_multiplier(problem, multiplier)
        self._system = problem.system
        self._B = to.B
        # The first plan and every correction are B̄ᵀ times a p-vector. Keeping that vector in
        # place of the plan makes a step's work independent of the horizon.
        self._costate = mean_costate(problem, to)
        self._corrections = -Lambda @ _closed_loop(to, Lambda)
        self._prediction = problem.initial.mean
        self._step = 0

    @property
    def step(self) -> int:
        """The step of the next call."""
        return self._step

    @property
    def plan(self) -> Array:
        """The inputs planned from ``step`` on, (steps - step, m), or (steps - step, runs, m)."""
        return self._costate @ self._B[self._step :]

    def __call__(self, x: ArrayLike) -> Array:
        """Take the next state and return the input to apply."""
        k, system = self._step, self._system
        x = next_reading("x", x, system.n_states, k, system.steps, self._prediction)
        self._costate = self._costate + (x - self._prediction) @ self._corrections[k].T
        u = self._costate @ self._B[k]
        self._prediction = x @ system.A[k].T + u @ system.B[k].T
        self._step += 1
        return u

    def __repr__(self) -> str:
        return f"<PlanController at step {self._step} of {self._system.steps}>"


def _closed_loop(to: ToTarget, Lambda: Array, at: int | slice = slice(None)) -> Array:
    """Return Φₖ, which carries what enters at step k to the target, under control."""
    W, identity = to.W[at], np.eye(len(Lambda))
    with np.errstate(over="ignore"):
        uncancelled = identity + np.abs(W) @ np.abs(Lambda)
    require_finite("the Gramians times Λ", uncancelled)
    return inverse("I + B̄B̄ᵀΛ", identity + W @ Lambda, uncancelled=uncancelled) @ to.A[at]
