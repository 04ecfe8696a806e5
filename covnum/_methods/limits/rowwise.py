"""Newton's equations for one batch of limits, reduced to a cost on the moments.

A row's unknowns are the changes of what it sees of the policy (its room, its offset and each
term's Z) and of what is its own (each term's t, and fuel's paid room). Its own are eliminated
here. What remains is a quadratic cost on what it sees, which joins the second LQR.
"""

from typing import NamedTuple

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import identity, inverse, times
from covnum._methods.limits import cones
from covnum._methods.limits.batch import Batch, Standing, Variables


class RowChange(NamedTuple):
    """A change of a batch's variables, and that of its slack and multiplier once scaled."""

    variables: Variables
    scaled: Array


class RowEquations:
    """The linearised conditions of a batch at one point.

    `curvature` is the Hessian of the reduced cost. The square root of a variance is concave, and
    `concavity` is the share of that which is kept: 1 gives Newton's own step, and 0 a convex cost.
    """

    def __init__(
        self, batch: Batch, variables: Variables, standing: Standing, concavity: float
    ) -> None:
        slack, multiplier, _ = variables
        count, size = slack.shape
        self._seen = seen = batch.allowances.start
        self._cones = [(at, cone(slack[:, at], multiplier[:, at])) for at, cone in batch.cones]
        self._residual = standing.values - slack
        self._scaling = np.zeros((count, size, size))
        for at, cone in self._cones:
            self._scaling[:, at, at] = cone.scaling
        self._scaled_residual = times(self._scaling, self._residual)

        unknowns = size + variables.paid.shape[1]
        self._jacobian = jacobian = np.empty((count, size, unknowns))
        jacobian[:] = np.eye(size, unknowns)
        jacobian[:, 0, batch.allowances], jacobian[:, 0, size:] = -batch.quantiles, 1
        hessian = np.zeros((count, unknowns, unknowns))
        terms = zip(batch.terms, batch.identities, standing.covariances, strict=True)
        for own, (term, same, Z) in enumerate(terms, seen):
            t = slack[:, own, None]
            price, ratio = multiplier[:, term] / t, Z / t**2
            jacobian[:, term, term] = identity(len(same)) / -t[..., None]
            jacobian[:, term, own] = same + ratio
            hessian[:, term, own] = hessian[:, own, term] = -concavity * price / t
            hessian[:, own, own] = 2 * concavity * (price * ratio).sum(axis=1)
        self._scaled_jacobian = self._scaling @ jacobian
        hessian += self._scaled_jacobian.mT.copy() @ self._scaled_jacobian

        # The gains are the LQR for the prices, so the Lagrangian is already stationary in each Z.
        self._gradient = -times(jacobian.mT, multiplier)
        self._gradient[:, batch.mean.stop : seen] = 0
        self._gradient[:, size:] += batch.rows.price
        own_hessian = hessian[:, seen:, seen:]
        self._own_inverse = 1 / own_hessian if unknowns == seen + 1 else inverse(own_hessian)
        self._follows = self._own_inverse @ hessian[:, seen:, :seen]
        self.curvature = hessian[:, :seen, :seen] - hessian[:, :seen, seen:] @ self._follows

    def aim(self, level: float, predicted: RowChange | None, trust: float) -> Array:
        """Return the sum of the scaled changes that brings slack ∘ multiplier to `level`."""
        return np.hstack(
            [
                cones.aim(
                    cone, level, None if predicted is None else predicted.scaled[:, :, at], trust
                )
                for at, cone in self._cones
            ]
        )

    def gradient(self, aim: Array) -> tuple[Array, Array]:
        """Return the reduced cost's gradient, and the change of a row's own that goes with it."""
        gradient = self._gradient - times(self._scaled_jacobian.mT, aim - self._scaled_residual)
        seen, own = gradient[:, : self._seen], gradient[:, self._seen :]
        return seen - times(self._follows.mT, own), -times(self._own_inverse, own)

    def change(self, aim: Array, own: Array, seen: Array) -> RowChange:
        """Return the change of the batch's variables, given that of what it sees."""
        unknowns = np.hstack([seen, own - times(self._follows, seen)])
        slack = times(self._jacobian, unknowns) + self._residual
        scaled = times(self._scaling, slack)
        multiplier = times(self._scaling.mT, aim - scaled)
        variables = Variables(slack, multiplier, unknowns[:, slack.shape[1] :])
        return RowChange(variables, np.array([scaled, aim - scaled]))

    def shrinkage(self, change: RowChange) -> Array:
        """Return the largest share of the way to an edge that the slacks and the multipliers go."""
        return np.max([cone.shrinkage(change.scaled[:, :, at]) for at, cone in self._cones], axis=0)
