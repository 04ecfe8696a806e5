"""How good an attempt is, and what to tell the user when none is good enough."""

import numpy as np

from covnum._errors import ConvergenceError
from covnum._solution.solution import Solution

# An attempt with a smaller error has found the optimum, and only lacks digits.
NEAR = 1e-2


def error_of(solution: Solution | None) -> float:
    """Return the larger of the miss and the gap, or infinity if they or the cost are unknown."""
    if solution is None:
        return np.inf
    errors = solution.certificate.miss, solution.certificate.gap
    return max(errors) if np.isfinite([*errors, solution.cost]).all() else np.inf


def failure(best: Solution | None, tol: float, on_edge: bool) -> ConvergenceError:
    """Return the error that says how close the best attempt came, and the likely cause."""
    if best is not None and np.isinf(best.mean_cost) and np.isfinite(best.covariance_cost):
        cause = "The cost of steering the mean overflows float64. Use larger units"
    elif best is not None and _overflows_unseen(best):
        cause = (
            "A part of the state that neither D nor Q sees grows until it overflows float64. "
            "Remove it from the system, or give it a weight in Q"
        )
    elif on_edge and error_of(best) > NEAR**2:
        cause = (
            "The dual's maximum lies on the edge of its domain, which means that the cheapest "
            "policy adds noise of its own: the target is wider than feedback can best make it. "
            "Ask for AtMost, or give the state more spread to work with, through cov0 or G"
        )
    elif error_of(best) < NEAR:
        cause = "Rounding error in float64 is probably the limit; a larger tol accepts that policy"
    else:
        cause = (
            "The optimal policy is probably too sensitive for float64: the inputs barely reach "
            "some direction, or must restore spread that has all but died out. "
            "Try fewer steps, an AtMost target, or leaving that direction out with D"
        )
    reached = ""
    if best is not None and error_of(best) < np.inf:
        miss, gap = best.certificate.miss, best.certificate.gap
        reached = f": the best policy found has a miss of {miss:.1e} and a gap of {gap:.1e}"
    return ConvergenceError(f"could not certify an answer to {tol:g}{reached}. {cause}")


def _overflows_unseen(solution: Solution) -> bool:
    p, n = solution.problem.D.shape
    finite_gains = np.isfinite(solution.gains).all()
    return bool(p < n and finite_gains and not np.isfinite(solution.covariances).all())
