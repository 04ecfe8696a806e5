"""A wall X ≻ 0 of the dual's domain, and the slack that an interior-point step keeps beside it.

X moves with the multiplier: a step δ adds ± δ to it. Three walls occur.

- The edge W₀⁻¹ + Δ ≻ 0, which is the paper's second-order condition. Its slack is the
  covariance of noise that the policy would have to add.
- The floor Λ ≻ 0 of a bound. Its slack is the room left under the bound.
- The ceiling Λ ≺ wI of a Wasserstein target. Its slack is spread where the target has none.

Everything is held in the basis in which X is the identity, which keeps its digits at the wall.
"""

from dataclasses import dataclass

import numpy as np

from covnum._frozen import Array
from covnum._linalg.dense import eigh, square, symmetric


@dataclass
class Cone:
    """X⁻¹ = V Vᵀ, and the slack is V Z Vᵀ. On the central path Z = μ I."""

    sign: int
    V: Array
    Z: Array

    @classmethod
    def without_slack(cls, sign: int, V: Array) -> "Cone":
        return cls(sign, V, np.zeros((V.shape[1], V.shape[1])))

    @property
    def size(self) -> int:
        return len(self.Z)

    @property
    def inverse(self) -> Array:
        return square(self.V)

    def lift(self, scaled: Array) -> Array:
        """Return a matrix like Z as a covariance in the frame."""
        return self.V @ scaled @ self.V.T

    def change(self, step: Array) -> Array:
        """Return the relative change of X under a step of the multiplier."""
        return self.sign * (self.V.T @ step @ self.V)

    def slack_change(self, change: Array, aim: Array | float) -> Array:
        """Return the change of Z that brings Z X to `aim`, to first order."""
        return aim - self.Z - symmetric(self.Z @ change)

    def slack_shrinkage(self, slack_change: Array) -> float:
        """Return the largest fraction of Z that a change takes away."""
        values, axes = eigh(self.Z)
        scaled = axes / np.sqrt(values)
        return -float(eigh(scaled.T @ slack_change @ scaled)[0][0])

    def move(self, values: Array, axes: Array) -> None:
        """Follow a step whose relative change of X has these eigenvalues and eigenvectors."""
        stretch = np.sqrt(1 + values)
        self.V = self.V @ axes / stretch
        self.Z = (axes * stretch).T @ self.Z @ (axes * stretch)

    def scaled_size(self, matrix: Array) -> float:
        """Return the mean size of a covariance-like matrix's eigenvalues, on the scale of Z."""
        unlift = np.linalg.inv(self.V[: self.size])
        return float(abs(eigh(unlift @ matrix[: self.size, : self.size] @ unlift.T)[0]).mean())
