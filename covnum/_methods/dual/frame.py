"""The coordinates in which Newton's method works.

The inputs may move one direction of the final state a billion times more easily than another, and
the multiplier then spans as many decades. In coordinates that make the Gramian the identity, those
decades are only a scaling of rows and columns, which costs no digits.
"""

from typing import NamedTuple

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import identity, symmetric, triangle
from covnum._linalg.extended import rounded
from covnum._methods.dual.lqr import Lqr


class Frame(NamedTuple):
    """The coordinates `axes @ z / scale` of a whitened z, with orthonormal `axes`.

    The first `moved` of them have a unit Gramian, and no input moves the rest. So `scale` holds
    the distances that inputs of unit cost can move z, the longest first.
    """

    axes: Array
    scale: Array
    moved: int

    @property
    def rows(self) -> Array:
        """The map from the whitened z to the frame."""
        return self.axes / self.scale[:, None]

    @property
    def columns(self) -> Array:
        """The inverse of `rows`."""
        return self.axes.T * self.scale

    @property
    def unit_cost(self) -> float:
        """The least cost of moving the whitened z by a distance of one."""
        return float(1 / self.scale[0] ** 2)

    def whitened_covariance(self, covariance: Array) -> Array:
        """Return a covariance in the frame as one of the whitened z."""
        columns = self.columns
        return columns @ covariance @ columns.T

    def whitened_weight(self, weight: Array) -> Array:
        """Return a weight in the frame, such as a multiplier, as one on the whitened z."""
        rows = self.rows
        return symmetric(rows.T @ weight @ rows)

    def fitted(self, lqr: Lqr) -> "Frame":
        """Return the frame for another closed loop. Feedback cannot change what is unmoved."""
        axes, scale, moved = self.axes.copy(), self.scale.copy(), self.moved
        if moved:
            effects = rounded(axes[:moved] @ lqr.effects).mT.reshape(-1, moved)
            _, scale[:moved], turn = np.linalg.svd(triangle(effects))
            axes[:moved] = turn @ axes[:moved]
        return Frame(axes, scale, moved)


def frame_of(lqr: Lqr, unmoved: Array) -> Frame:
    """Return an LQR's frame, given orthonormal rows that span the unmoved directions."""
    count, p = unmoved.shape
    axes = np.linalg.qr(unmoved.T, mode="complete").Q.T[::-1] if count else identity(p)
    return Frame(axes, np.ones(p), p - count).fitted(lqr)
