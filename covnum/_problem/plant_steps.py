"""The two ways in which a plant gets from one step to the next."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from covnum._frozen import Array
from covnum._problem.plant_calls import Batched

Steps: TypeAlias = int | NDArray[np.intp]  # the same for all runs, or one for each


@dataclass(frozen=True, eq=False)
class Discrete:
    """The function gives the next state. `times[k]` is the time of step k."""

    f: Batched
    times: Array

    def advance(self, k: Steps, x: Array, u: Array) -> Array:
        """Return the next state of each run."""
        return self.f(int(np.min(k)), x, u, self.times[k])

    def noise(self, k: int, x: Array, u: Array, G: Array) -> Array:
        """Return a factor of the covariance that the noise G adds over step k."""
        return G


@dataclass(frozen=True, eq=False)
class Continuous(Discrete):
    """The function gives the state's derivative, and G multiplies a Wiener process."""

    substeps: int

    def advance(self, k: Steps, x: Array, u: Array) -> Array:
        """Return the next state of each run, by the classical Runge–Kutta method."""
        length = (self.times[k + 1] - self.times[k]) / self.substeps
        step, h = int(np.min(k)), length[:, None] if np.ndim(k) else length
        with np.errstate(all="ignore"):
            for substep in range(self.substeps):
                time = self.times[k] + substep * length
                first = self.f(step, x, u, time)
                second = self.f.again(step, x + h / 2 * first, u, time + length / 2)
                third = self.f.again(step, x + h / 2 * second, u, time + length / 2)
                fourth = self.f.again(step, x + h * third, u, time + length)
                x = x + h / 6 * (first + 2 * (second + third) + fourth)
        return x

    def noise(self, k: int, x: Array, u: Array, G: Array) -> Array:
        """Return a factor of the covariance that the noise G adds over step k.

        Noise that enters at the end of the step acts through G. Noise that enters at its start
        is first carried along by the dynamics, which turn G into H. In between we interpolate
        linearly, and the integral of that line's square has the factor returned here.
        """
        if not G.any():
            return G
        h = (self.times[k + 1] - self.times[k]) / self.substeps
        # The axes are (state, column of G, run): NumPy is slow when the last axis is short.
        late = np.sqrt(h * self.substeps) * np.moveaxis(G.reshape(-1, *G.shape[-2:]), 0, -1)
        n, columns = G.shape[-2:]
        # A shift of one standard deviation is the scale on which the noise meets the dynamics.
        ends = np.repeat(x.T[:, None], columns + 1, axis=1)
        ends[:, 1:] += late
        rows, inputs = ends.reshape(n, -1), np.tile(u.T, columns + 1)
        with np.errstate(all="ignore"):
            for time in self.times[k] + h * np.arange(self.substeps):
                rows += h * self.f(k, rows.T, inputs.T, time).T  # Euler matches the line's accuracy
        ends = rows.reshape(ends.shape)
        early = ends[:, 1:] - ends[:, :1]
        factor = np.concatenate([(early + late) / 2, (early - late) / np.sqrt(12)], axis=1)
        return np.moveaxis(factor, -1, 0)
