"""The backward Riccati recursion from a terminal weight."""

from dataclasses import dataclass

import numpy as np

from covproofs._reference.linalg import Matrix, invert, symmetric


@dataclass(frozen=True)
class Sweep:
    """Per step, with H = R + BᵀPB: K, A − BK, H⁻¹ and the pivots of H. P has steps+1 items."""

    gains: Matrix
    closed: Matrix
    inverses: Matrix
    pivots: Matrix
    P: Matrix


def sweep(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, cross: Matrix, final: Matrix) -> Sweep:
    """Run the recursion from P[steps] = ``final``. Raises ``NotDefinite`` unless every H ≻ 0."""
    P, found = final, []
    for k in reversed(range(len(A))):
        BP = B[k].T @ P
        inverse, pivots = invert(R[k] + BP @ B[k])
        K = inverse @ (BP @ A[k] + cross[k].T)
        closed = A[k] - B[k] @ K
        P = symmetric(Q[k] + A[k].T @ (P @ closed) - cross[k] @ K)
        found.append((K, closed, inverse, pivots, P))
    gains, loops, inverses, all_pivots, earlier = map(np.array, zip(*found[::-1], strict=True))
    return Sweep(gains, loops, inverses, all_pivots, np.concatenate([earlier, [final]]))
