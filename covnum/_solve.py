"""`solve`, the solver's one public function."""

from collections.abc import Callable
from numbers import Real

import numpy as np

from covnum._errors import ProblemError
from covnum._methods.dual import optimum
from covnum._problem import Problem
from covnum._solution.solution import Solution


def solve(
    problem: Problem,
    *,
    tol: float = 1e-6,
    warm_start: Solution | None = None,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Return the cheapest policy that meets the target, with the evidence that it does.

    Parameters
    ----------
    problem : Problem
    tol : float, optional
        The largest miss and relative gap to accept; see `Certificate`. The solver aims for the
        rounding floor whatever this is.
    warm_start : Solution, optional
        The solution of a similar problem, whose multiplier is the first guess. The horizon may
        differ, but the target must have the same size. It changes the time, not the answer.
    progress : callable, optional
        Called with one line of text at each iteration; ``print`` will do.

    Returns
    -------
    Solution

    Raises
    ------
    ProblemError
        If an argument is malformed, or chance constraints bind and the ``chance`` extra is
        not installed.
    InfeasibleError
        If no policy can meet the target, or no linear one the chance constraints as well.
    ConvergenceError
        If no answer could be certified to ``tol``.

    Notes
    -----
    If the optimum without its chance constraints meets them, it is returned. Otherwise a sequence
    of convex programs looks for the cheapest linear policy that does. That one is shown to be
    feasible, and its lower bound is the cost without the constraints. Its ``multiplier`` Λ is
    still the price of the final covariance: widening a hard target by a small Δ saves tr(ΛΔ).
    But LQG with that terminal weight alone no longer gives the gains.

    Examples
    --------
    With x[1] = 2 x[0] + u[0] + w[0], the gain 1.5 leaves the variance 0.5² + 1.

    >>> import covnum as cn
    >>> system = cn.System(A=2, B=1, G=1, steps=1)
    >>> solution = cn.solve(cn.Problem(system, cn.Gaussian(1, 1), cn.Gaussian(0, 1.25)))
    >>> solution.gains.round(9), round(solution.cost, 9)
    (array([[[1.5]]]), 6.25)
    """
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"solve takes a covnum.Problem, but got type {type(problem).__name__}; "
            "covnum.load reads one from a file"
        )
    if not (isinstance(tol, Real) and 0 < tol < 1):
        raise ProblemError(f"tol must be a number between 0 and 1, but is {tol!r}")
    if not (progress is None or callable(progress)):
        raise ProblemError(f"progress must be a function such as print, but is {progress!r}")
    if warm_start is not None:
        _check_warm_start(problem, warm_start)
    guess = None if warm_start is None else warm_start.multiplier
    # The solver silences NumPy's warnings, but not in the caller's own code.
    progress = np.errstate(**np.geterr())(progress) if progress else _say_nothing
    solution = optimum(problem, float(tol), guess, progress)
    if not problem.chance:
        return solution
    # Imported here because it loads parts of SciPy that no other problem needs.
    from covnum._chance import constrain

    return constrain(solution, float(tol), progress)


def _check_warm_start(problem: Problem, warm_start: object) -> None:
    if not isinstance(warm_start, Solution):
        raise ProblemError(
            f"warm_start must be a covnum.Solution, but has type {type(warm_start).__name__}"
        )
    if (size := len(warm_start.multiplier)) != len(problem.D):
        raise ProblemError(
            f"warm_start has a target of size {size}, but the problem's has size {len(problem.D)}"
        )


def _say_nothing(line: str) -> None:
    pass
