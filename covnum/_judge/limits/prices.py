"""What the method for limits hands to the judge, and what its prices imply."""

from typing import NamedTuple

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import inner
from covnum._model.limits.lqr import Stages
from covnum._model.limits.rows import Rows


class RowPrices(NamedTuple):
    """The Lagrange multipliers of a batch of rows.

    `of_means` has those of each row's room and offset. The first, λ, is what a unit of room is
    worth. `of_spreads` has a matrix for each term σ(M), whose Gram matrix W prices Cov(M v).
    """

    rows: Rows
    of_means: Array
    of_spreads: list[Array]

    def only(self, kept: Array) -> "RowPrices":
        """Return the rows that a mask keeps."""
        roots = [root[kept] for root in self.of_spreads]
        return RowPrices(self.rows.only(kept), self.of_means[kept], roots)

    def weights(self) -> list[tuple[Rows, Array]]:
        """Return the matrices N for which the prices add ‖N v‖² to an LQR's cost."""
        terms = zip(self.rows.spreads, self.of_spreads, strict=True)
        return [(self.rows, root @ spread.M) for spread, root in terms]

    def tangent(self, stages: Stages, deviations: Array) -> tuple[float, Array]:
        """Return Σ tr(W Z), and the least λ of each row that pays for its W.

        Z is the covariance of M v under the policy with these deviations. The least λ is
        2 tr (W Z W)^½ over the quantile, for the term in which that is largest.
        """
        total, least = 0.0, np.zeros(len(self.rows))
        for spread, root in zip(self.rows.spreads, self.of_spreads, strict=True):
            weighted = root @ stages.spread_root(spread.M, self.rows, deviations)
            pull = root.mT @ weighted
            if pull.shape[1] == 1:
                size = np.linalg.norm(pull[:, 0], axis=1)
            else:
                size = np.linalg.svd(pull, compute_uv=False).sum(axis=1)
            total += inner(weighted, weighted)
            least = np.maximum(least, 2 * size / spread.quantile)
        return total, least


class Prices(NamedTuple):
    """The multipliers of a table's rows, of its equalities, and Λ of the whitened final covariance.

    An `AtMost` target is among the rows, so its `final` is zero.
    """

    batches: list[RowPrices]
    equalities: Array
    final: Array


class Proposal(NamedTuple):
    """The policy u = ū − gains (x − x̄) + dither, where `path` holds (ū, x̄), and its prices."""

    gains: Array
    path: Array
    prices: Prices
    dither: Array | None = None
