"""Centres: the LQG policies about which the dual is expanded.

About the optimal policy for any terminal weight Λ₀, what remains is the paper's problem in
Λ − Λ₀, for the closed loop A − B K and the input matrix B J. That takes in Q and R, and keeps
the transition products of an unstable system finite.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import each_step, identity, square, squared_norms
from covnum._linalg.extended import Extended, Precise, product, rounded
from covnum._linalg.recursions import RiccatiSteps, precise_transitions, scan, transitions
from covnum._linalg.roots import square_root
from covnum._model.model import Model, inverse_root

# A centre is tame if its Gramian grows by less than this over the horizon.
TAME = 1e6


@dataclass(frozen=True)
class Centre:
    """The gains K and cost-to-go P for a terminal weight, with J Jᵀ = (R + BᵀPB)⁻¹.

    `multiplier` is that weight on the whitened target. `careful` trades speed for digits.
    """

    model: Model
    K: Array
    J: Array
    P: Precise
    multiplier: Array
    careful: bool

    @property
    def margin(self) -> float:
        """The least eigenvalue of R⁻¹(R + BᵀPB), to within a factor of m."""
        return float(1 / (self.J * (self.model.R @ self.J)).sum(axis=(1, 2)).max())

    @cached_property
    def closed_loop(self) -> Array:
        """A − B K."""
        return self.model.closed_loop(self.K)

    @cached_property
    def carried(self) -> Precise:
        """The maps from the state at each step to z."""
        if self.careful:
            return precise_transitions(self.model.precise_closed_loop(self.K), self.model.D)
        return transitions(self.closed_loop, self.model.D)

    @property
    def transitions(self) -> Array:
        return rounded(self.carried)

    @cached_property
    def whitened(self) -> Array:
        """The maps from the state at each step to the whitened z."""
        return rounded(self.model.goal.whiten @ self.carried)

    @cached_property
    def inputs(self) -> Array:
        """B J: the input matrix for inputs of unit cost."""
        return self.model.B @ self.J

    @cached_property
    def reach(self) -> Array:
        """The effect on the whitened z of each step's inputs of unit cost."""
        return rounded(self.model.goal.whiten @ self.carried[1:] @ self.inputs)


def sweep(model: Model, weight: float, careful: bool, pin: Array | None = None) -> Centre:
    """Return the centre for the multiplier `weight` × I, and a further cost ‖pin x‖²."""
    steps, n, m = model.B.shape
    multiplier = weight * identity(len(model.goal.mean))
    final = np.sqrt(weight) * model.goal.whiten @ model.D
    if pin is not None:
        final = np.vstack([pin, final])
    if model.QF.any():
        final = np.vstack([final, square_root(model.QF).T])
    if not (final.any() or model.Q.any()):
        K, J, P = np.zeros((steps, m, n)), model.J, np.zeros((steps + 1, n, n))
    else:
        K, J, P = (_sweep_factors if careful else _sweep_scan)(model, final)
    return Centre(model, K, J, P, multiplier, careful)


def _sweep_scan(model: Model, final: Array) -> tuple[Array, Array, Array]:
    A, Q, inputs = model.A, model.Q, model.B @ model.J
    if model.cross.any():
        coupling = model.cross @ model.J
        A, Q = A - inputs @ coupling.mT, Q - square(coupling)
    backwards = RiccatiSteps(A, square(inputs), Q).pick(np.s_[::-1])
    P = scan(backwards, final.T @ final)[::-1]
    pulled = model.B.mT @ P[1:]
    J = inverse_root(model.R + pulled @ model.B)
    return J @ (J.mT @ (pulled @ model.A + model.cross.mT)), J, P


def _sweep_factors(model: Model, final: Array) -> tuple[Array, Array, Extended]:
    """Run the Riccati recursion on factors of P, one QR factorisation a step.

    P is returned in extended precision, which keeps the digits of its factors.
    """
    steps, n, m = model.B.shape
    triangles = np.empty((steps, m + n, m + n))
    stage = np.zeros((steps, m + n, m + n))
    stage[:, :m, :m] = np.linalg.cholesky(model.R).mT
    stage[:, m:, m:] = each_step(square_root, model.Q).mT
    if model.cross.any():
        stage = square_root(np.block([[model.R, model.cross.mT], [model.cross, model.Q]])).mT
    dynamics = np.concatenate([model.B, model.A], axis=2)
    factor = final
    for k in reversed(range(steps)):
        triangles[k] = np.linalg.qr(np.vstack([factor @ dynamics[k], stage[k]]), mode="r")
        factor = triangles[k, m:, m:]
    J = np.linalg.inv(triangles[:, :m, :m])
    P, last = product(triangles[:, m:, m:].mT, triangles[:, m:, m:]), product(final.T, final)
    P = Extended(np.concatenate([P.high, [last.high]]), np.concatenate([P.low, [last.low]]))
    return J @ triangles[:, :m, m:], J, P


def taming_weight(centre: Centre) -> float:
    """Return zero if the centre is tame, or else a terminal weight that will tame it.

    The weight is of the size that the Gramian suggests, so that no change of units affects it.
    """
    gramian = squared_norms(centre.reach)[::-1].cumsum()
    gramian = gramian[gramian != 0]
    if not gramian.size:
        return 0.0
    early = gramian[: centre.K.shape[-1]]
    reference = early[early <= TAME**2 * early[0]].max(initial=0)
    if gramian[-1] <= TAME * reference:
        return 0.0
    weight = 1 / np.sqrt(reference) / np.sqrt(gramian[gramian <= TAME * reference].max(initial=0))
    return float(1 / max(1 / weight, 2 * centre.model.goal.softness))
