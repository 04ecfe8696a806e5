"""The closed loop, for many runs at once, on a linear system or on a true plant."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from covnum._errors import ProblemError
from covnum._frozen import Array
from covnum._linalg.dense import times
from covnum._linalg.roots import square_root
from covnum._problem import Plant, Problem, System
from covnum._problem.values import as_array

Draw = Callable[[int], Array]
"""Given a size, it returns standard normal numbers of shape (runs, size)."""


def closed_loop(
    problem: Problem, controller: Callable[[Array], ArrayLike], draw: Draw
) -> Iterator[tuple[Array, Array]]:
    """Yield the states and inputs of all runs at each step, ending in a state with no input."""
    system, sensor = problem.system, problem.sensor
    x = problem.initial.mean + _noise(square_root(problem.initial.cov), draw)
    shape = (len(x), system.n_inputs)
    for k in range(system.steps):
        if sensor is None:
            y = x.copy()  # so that a controller that writes to its argument cannot move the plant
        else:
            y = x @ sensor.C[k].T + _noise(square_root(sensor.V[k]), draw)
        u = as_array(f"the controller's input at step {k}", controller(y))
        if u.shape != shape:
            raise ProblemError(
                f"the controller must return shape {shape}, one input for each run, not {u.shape}"
            )
        yield x, u
        G = system.noise(k, x, u) if isinstance(system, Plant) else system.G[k]
        x = advance(system, k, x, u) + _noise(G, draw)
    yield x, np.empty((len(x), 0))


def advance(system: System | Plant, k: int, x: Array, u: Array) -> Array:
    """Return x[k+1] without its noise."""
    if isinstance(system, Plant):
        return system.step(k, x, u)
    return x @ system.A[k].T + u @ system.B[k].T + system.drift[k]


def _noise(factor: Array, draw: Draw) -> Array:
    """Return the factor times white noise. There may be one factor for each run."""
    white = draw(factor.shape[-1])
    return white @ factor.T if factor.ndim == 2 else times(factor, white)
