"""A solution's policy as it runs: a Kalman filter if there is a sensor, then the feedback."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from covnum._arguments import next_reading
from covnum._errors import ProblemError
from covnum._frozen import Array

if TYPE_CHECKING:
    from covnum._solution.solution import Solution


class Controller:
    """A controller to call once at each step; :meth:`Solution.controller` makes one.

    It takes the measurement y[k], of shape (q,), if the problem has a sensor, and otherwise
    the state x[k], of shape (n,). It returns u[k], of shape (m,), and takes it that this input
    is applied. To run a batch, give every call a leading axis of runs. One controller serves
    one pass over the horizon.

    Examples
    --------
    >>> import numpy as np
    >>> import covnum as cn
    >>> system = cn.System(A=1, B=1, G=0.1, steps=20)
    >>> sensor = cn.Sensor(C=1, V=0.01)
    >>> problem = cn.Problem(system, cn.Gaussian(0, 1), cn.Gaussian(5, 0.04), sensor=sensor)
    >>> controller = cn.solve(problem).controller()
    >>> rng, x = np.random.default_rng(0), np.array([0.7])
    >>> for k in range(20):
    ...     u = controller(x + rng.normal(scale=0.1))
    ...     x = x + u + rng.normal(scale=0.1)
    >>> x.round()
    array([5.])
    """

    def __init__(self, solution: Solution) -> None:
        if solution.problem.sensor is not None and solution.filter_gains is None:
            raise ProblemError("the problem has a sensor, but the solution has no filter_gains")
        self._solution = solution
        self._prediction = solution.problem.initial.mean
        self._estimate: Array | None = None
        self._step = 0

    @property
    def step(self) -> int:
        """The step of the next call."""
        return self._step

    @property
    def estimate(self) -> Array | None:
        """The state that the last call acted on, (n,) or (runs, n). None before the first."""
        return self._estimate

    def __call__(self, measurement: ArrayLike) -> Array:
        """Take the next measurement, or state, and return the input to apply."""
        k, system = self._step, self._solution.problem.system
        self._estimate = self._estimate_from(measurement)
        u = self._solution.control(k, self._estimate)
        self._prediction = self._estimate @ system.A[k].T + u @ system.B[k].T + system.drift[k]
        self._step += 1
        return u

    def _estimate_from(self, measurement: ArrayLike) -> Array:
        k, prediction = self._step, self._prediction
        problem, L = self._solution.problem, self._solution.filter_gains
        steps, n = problem.system.steps, problem.system.n_states
        if problem.sensor is None or L is None:
            return next_reading("the state", measurement, n, k, steps, prediction)
        y = next_reading("the measurement", measurement, L.shape[2], k, steps, prediction)
        return prediction + (y - prediction @ problem.sensor.C[k].T) @ L[k].T

    def __repr__(self) -> str:
        return f"<Controller at step {self._step} of {len(self._solution.gains)}>"
