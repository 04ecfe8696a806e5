"""The lower bound on the cost of the covariance, from the proposed cost-to-go matrices P.

If P satisfies the Riccati recursion with H = R + BᵀPB ≻ 0, completing the square shows that every
causal policy pays a constant, plus E vᵀHv at each step for its departure v from the LQR input.
The proposal satisfies the recursion only up to residuals. Each step is checked on its own, so no
digits are lost over the horizon, and the residuals are priced at the policy's own covariances.
"""

from typing import NamedTuple

import numpy as np

from covnum._frozen import EPS, Array
from covnum._judge.proposal import Proposal
from covnum._linalg.blocks import spans
from covnum._linalg.dense import identity, inner, inverse, least_eigenvalue
from covnum._linalg.extended import EXTENDED_EPS, Precise, extended, rounded
from covnum._model.model import Model


class RiccatiGap(NamedTuple):
    """The least eigenvalue of R⁻¹H, and how much the policy may cost above the constant."""

    margin: float
    gap: float


def riccati_gap(model: Model, proposal: Proposal, known: Array, careful: bool) -> RiccatiGap:
    """Check the recursion, given the covariances of what the policy sees."""
    lift, eps = (extended, EXTENDED_EPS) if careful else (rounded, EPS)
    P = lift(proposal.cost_to_go)
    rows = lift(model.goal.whiten) @ model.D
    terminal_residual = rows.mT @ proposal.multiplier @ rows + model.QF - P[-1:]
    margin, gap = np.inf, _price(terminal_residual, known[-1:])
    for span in spans(model.A):
        B, R, J, cross = model.B[span], model.R[span], model.J[span], model.cross[span]
        K, cov, later = proposal.gains[span], known[:-1][span], P[1:][span]
        # Where H is all but singular, only rounding error says that it is definite. So the bound
        # is proved for an R that is larger by that error, and the difference is paid for.
        allowance = 4 * eps * (abs(B) * (abs(rounded(later)) @ abs(B))).sum(axis=1)
        allowance = allowance[:, None] * identity(R.shape[-1])
        H = rounded(J.mT @ (R + B.mT @ later @ B + allowance) @ J)
        margin = min(least := least_eigenvalue(H), margin)
        if not least > 0:
            return RiccatiGap(least, np.inf)
        F, effort = model.A[span] - B @ lift(K), R @ lift(K) - cross.mT
        ahead = later @ F
        # H times the error of the gains, for inputs of unit cost.
        gain_residual = rounded(J.mT @ (effort - B.mT @ ahead))
        riccati_residual = model.Q[span] + K.mT @ effort - cross @ lift(K) + F.mT @ ahead
        gap += abs(inner(inverse(H) @ gain_residual, gain_residual @ cov))
        gap += abs(inner(allowance @ K, K @ cov))
        gap += _price(riccati_residual - P[:-1][span], cov)
        if proposal.dither is not None:
            curvature = rounded(R + B.mT @ later @ B + allowance)
            gap += abs(inner(curvature, proposal.dither[span]))
    return RiccatiGap(margin, gap)


def _price(residuals: Precise, covariances: Array) -> float:
    """Return the sum of ‖Σ^½ E Σ^½‖, in which errors E of opposite sign cannot cancel."""
    weighted = rounded(residuals) @ covariances
    return float(np.sqrt(abs(np.einsum("kij,kji->k", weighted, weighted))).sum())
