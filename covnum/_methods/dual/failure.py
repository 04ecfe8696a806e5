"""What to tell the user when no policy is good enough."""

import numpy as np

from covnum._errors import ConvergenceError
from covnum._methods.dual.task import error_of
from covnum._solution.solution import Solution

# An attempt with a smaller error has found the optimum, and only lacks digits.
NEAR = 1e-2
# A dithered optimum with a smaller margin lies on the edge of the dual's domain.
ON_EDGE = 1e-5

TOO_SENSITIVE = (
    "The optimal policy is probably too sensitive for float64: the inputs barely reach some "
    "direction, or must restore spread that has all but died out. "
)


def failure(best: Solution | None, with_dither: Solution | None, tol: float) -> ConvergenceError:
    """Return the error that says how close the best attempt came, and the likely cause."""
    if with_dither is None or error_of(with_dither) > tol or not np.any(with_dither.dither):
        cause = _likely_cause(best)
    elif (with_dither.certificate.margin or 0) < ON_EDGE:
        return ConvergenceError(
            "the cheapest policy adds noise of its own to the inputs, because the state has too "
            "little randomness for feedback to spread it as widely as the target asks. Allow that "
            f"with dither=True (--dither), which gives a cost of {with_dither.cost:.6g}. "
            "Or ask for AtMost, or give cov0 or G more spread"
        )
    else:
        cause = (
            f"{TOO_SENSITIVE}A policy that adds a little noise to its inputs is not: "
            f"dither=True (--dither) gives a cost of {with_dither.cost:.6g}"
        )
    reached = ""
    if best is not None and error_of(best) < np.inf:
        miss, gap = best.certificate.miss, best.certificate.gap
        reached = f": the best policy found has a miss of {miss:.1e} and a gap of {gap:.1e}"
    return ConvergenceError(f"could not certify an answer to {tol:g}{reached}. {cause}")


def _likely_cause(best: Solution | None) -> str:
    if best is not None and np.isinf(best.mean_cost) and np.isfinite(best.covariance_cost):
        return "The cost of steering the mean overflows float64. Use larger units"
    if best is not None and _overflows_unseen(best):
        return (
            "A part of the state that neither D nor Q sees grows until it overflows float64. "
            "Remove it from the system, or give it a weight in Q"
        )
    if error_of(best) < NEAR:
        return "Rounding error in float64 is probably the limit; a larger tol accepts that policy"
    return f"{TOO_SENSITIVE}Try fewer steps, an AtMost target, or leaving that direction out with D"


def _overflows_unseen(solution: Solution) -> bool:
    p, n = solution.problem.D.shape
    finite_gains = np.isfinite(solution.gains).all()
    return bool(p < n and finite_gains and not np.isfinite(solution.covariances).all())
