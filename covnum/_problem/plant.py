"""The nonlinear plant."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from covnum._errors import ProblemError
from covnum._frozen import Array, Frozen
from covnum._problem.continuous import time_base
from covnum._problem.labels import as_dt, as_names, model_names
from covnum._problem.limits import check_size
from covnum._problem.plant_arguments import as_count, as_noise, as_runs
from covnum._problem.plant_calls import Batched, finite
from covnum._problem.plant_control import control_sizes, control_update
from covnum._problem.plant_steps import Continuous, Discrete
from covnum._problem.values import as_steps

Function: TypeAlias = Callable[[Array, Array], ArrayLike]


@dataclass(frozen=True, eq=False, init=False)
class Plant(Frozen):
    """The nonlinear plant x[k+1] = f(x[k], u[k]) + G w[k], with w[k] ~ N(0, I).

    It goes wherever a `System` does. The start, the target, the limits and the policy are all in
    the plant's own coordinates, and `solve` finds the path together with the feedback.

    Parameters
    ----------
    f : callable
        ``f(x, u)`` returns the next state; for a derivative, use `from_continuous`. It is fastest
        if it takes one run in each row, as (runs, n) and (runs, m) arrays. A function of one
        state, with shapes (n,) and (m,), works too. It must be smooth, so it may not wrap an
        angle, and it must draw no random numbers.
    G : (n, r) or (steps, n, r) array_like, or callable, optional
        A 1-D array is one column. ``G(x, u)`` returns an (n, r) matrix for one state, or
        (runs, n, r) for a batch, for noise that grows with speed or thrust. The default is none.
    steps : int
        The number of inputs applied, so the last state is x[steps].
    n_inputs : int
        The size m of the input.
    n_states : int, optional
        The size n of the state. By default it comes from ``G``, or else from the `Problem`.
    dt : float or (steps,) array_like, optional
        The length of a step. It only labels plots and tables.
    state_names, input_names : sequence of str, optional

    Examples
    --------
    >>> import covnum as cn, numpy as np
    >>> def pendulum(x, u):
    ...     angle, rate = x
    ...     return [angle + 0.1 * rate, rate + 0.1 * (u[0] - np.sin(angle))]
    >>> plant = cn.Plant(pendulum, G=[0, 0.01], steps=40, n_inputs=1)
    >>> plant
    Plant(steps=40, n_states=2, n_inputs=1)
    >>> plant.step(0, [np.pi / 2, 1], [0]).round(3)
    array([1.671, 0.9  ])
    """

    steps: int
    n_inputs: int
    dt: Array | None
    state_names: tuple[str, ...] | None
    input_names: tuple[str, ...] | None
    _size: int | None
    _G: Array | Batched | None
    _rule: Discrete

    def __init__(
        self,
        f: Function,
        G: ArrayLike | Function | None = None,
        *,
        steps: int,
        n_inputs: int,
        n_states: int | None = None,
        dt: ArrayLike | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> None:
        if hasattr(f, "dynamics") and hasattr(f, "nstates"):
            raise ProblemError("f is a python-control system: pass it to Plant.from_control")
        steps, m = as_steps(steps), as_count("n_inputs", n_inputs)
        n = None if n_states is None else as_count("n_states", n_states)
        noise = as_noise(G, n, steps)
        if isinstance(noise, np.ndarray):
            n = noise.shape[1]
        elif n is None and state_names is not None:
            n = np.size(np.array(state_names, dtype=object))
        check_size("the plant", max(m, n or 1), steps)
        lengths = as_dt(dt, steps)
        times = np.arange(steps + 1.0) if lengths is None else np.append(0, np.cumsum(lengths))
        self._set(
            steps=steps,
            n_inputs=m,
            dt=lengths,
            state_names=as_names("state_names", state_names, n or 0),
            input_names=as_names("input_names", input_names, m),
            _size=n,
            _G=noise,
            _rule=Discrete(Batched("f", f), times),
        )

    @classmethod
    def from_continuous(
        cls,
        f: Function,
        G: ArrayLike | Function | None = None,
        *,
        dt: ArrayLike,
        steps: int,
        n_inputs: int,
        substeps: int = 1,
        n_states: int | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> Self:
        """Sample dx = f(x, u) dt + G dW, where W is a standard Wiener process.

        The input is held over each step, and so is a ``G`` that is a function. The state is
        integrated by the classical Runge–Kutta method. The noise of a step allows, to second
        order in ``dt``, for how the dynamics carry it along within the step.

        Parameters
        ----------
        f : callable
            ``f(x, u)`` returns the state's derivative.
        dt : float or (steps,) array_like
            The length of a step.
        substeps : int, optional
            The number of Runge–Kutta steps in each step.
        G, steps, n_inputs, n_states, state_names, input_names
            As for `Plant`.

        Notes
        -----
        A `Problem` sums its cost over steps. To approximate an integral, multiply Q and R by dt.

        Examples
        --------
        >>> import covnum as cn
        >>> def cart(x, u):
        ...     return [x[1], u[0]]
        >>> plant = cn.Plant.from_continuous(cart, [0, 1], dt=3, steps=10, n_inputs=1)
        >>> plant.step(0, [0, 0], [1])
        array([4.5, 3. ])
        >>> G = plant.noise(0, [0, 0], [1])
        >>> G @ G.T  # dt³/3, dt²/2 and dt
        array([[9. , 4.5],
               [4.5, 3. ]])
        """
        if dt is None:
            raise ProblemError("dt is None, but a continuous plant needs the length of one step")
        plant = cls(
            f,
            G,
            steps=steps,
            n_inputs=n_inputs,
            n_states=n_states,
            dt=dt,
            state_names=state_names,
            input_names=input_names,
        )
        rule = plant._rule
        plant._set(_rule=Continuous(rule.f, rule.times, as_count("substeps", substeps)))
        return plant

    @classmethod
    def from_control(
        cls,
        model: Any,
        G: ArrayLike | Function | None = None,
        *,
        steps: int,
        dt: ArrayLike | None = None,
        substeps: int = 1,
    ) -> Self:
        """Take the dynamics, the sizes and the names from a python-control nonlinear system.

        A discrete model is used as it is, and a continuous one is sampled as by
        `from_continuous`. The model's time starts at 0 and its default parameters apply. Its
        outputs are not used: to measure the state with noise, give the problem a `Sensor`.

        Parameters
        ----------
        model : control.NonlinearIOSystem
        G : (n, r) or (steps, n, r) array_like, or callable, optional
            The noise's matrix in the model's own time base: that of `Plant` for a discrete
            model, and that of `from_continuous` for a continuous one.
        steps : int
        dt : float or (steps,) array_like, optional
            The length of a step, which a continuous model needs. For a discrete model it must
            agree with the model's own.
        substeps : int, optional
            The number of Runge–Kutta steps in each step of a continuous model.

        Examples
        --------
        >>> import control, covnum as cn, numpy as np
        >>> def pendulum(t, x, u, params):
        ...     return [x[1], u[0] - np.sin(x[0])]
        >>> model = control.nlsys(pendulum, None, states=["angle", "rate"], inputs=["torque"])
        >>> cn.Plant.from_control(model, [0, 0.1], steps=40, dt=0.1).state_names
        ('angle', 'rate')
        """
        n, m = control_sizes(model)
        continuous, dt = time_base(model, dt)
        plant = cls(
            model.dynamics, G, steps=steps, n_inputs=m, n_states=n, dt=dt, **model_names(model)
        )
        f, times = Batched("f", control_update(model), timed=True), plant._rule.times
        if continuous:
            plant._set(_rule=Continuous(f, times, as_count("substeps", substeps)))
        else:
            plant._set(_rule=Discrete(f, times))
        return plant

    @property
    def n_states(self) -> int:
        """The size n of the state."""
        if self._size is None:
            raise ProblemError(
                "this plant does not know the size of its state: give n_states, or put it in a "
                "Problem and ask problem.system"
            )
        return self._size

    def step(self, k: int, x: ArrayLike, u: ArrayLike) -> Array:
        """Return the state that follows x under the input u at step k, without noise.

        Parameters
        ----------
        k : int
        x : (n,) or (runs, n) array_like
        u : (m,) or (runs, m) array_like

        Returns
        -------
        (n,) or (runs, n) array

        Examples
        --------
        >>> import covnum as cn
        >>> cn.Plant(lambda x, u: x * u, steps=5, n_inputs=1).step(0, [[2], [3]], [[4], [5]])
        array([[ 8.],
               [15.]])
        """
        states, inputs, single = as_runs(k, x, u, self.steps, self._size, self.n_inputs)
        parts = [self._rule.advance(k, states[rows], inputs[rows]) for rows in _pieces(len(states))]
        following = finite("f", k, np.concatenate(parts), states, inputs)
        return following[0] if single else following

    def noise(self, k: int, x: ArrayLike, u: ArrayLike) -> Array:
        """Return the matrix that multiplies the standard normal w[k] in step k.

        Parameters
        ----------
        k, x, u
            As for `step`.

        Returns
        -------
        (n, r) or (runs, n, r) array
            A batch gets one matrix for each run, unless the noise is the same for all.

        Examples
        --------
        >>> import covnum as cn
        >>> plant = cn.Plant(lambda x, u: x + u, lambda x, u: 0.1 * u, steps=5, n_inputs=1)
        >>> plant.noise(0, [0], [3])
        array([[0.3]])
        """
        states, inputs, single = as_runs(k, x, u, self.steps, self._size, self.n_inputs)
        parts = [self._noise(k, states[rows], inputs[rows]) for rows in _pieces(len(states))]
        if parts[0].ndim == 2:
            return parts[0]
        return parts[0][0] if single else np.concatenate(parts)

    def _noise(self, k: int, x: Array, u: Array) -> Array:
        if isinstance(self._G, Batched):
            G = finite("G", k, self._G(k, x, u), x, u)
        else:
            G = np.zeros((x.shape[1], 1)) if self._G is None else self._G[k]
        return finite("f", k, self._rule.noise(k, x, u, G), x, u)

    def _advance_each(self, steps: NDArray[np.intp], points: Array) -> Array:
        """Return the next state for each row (x, u), each taken at a step of its own."""
        return self._rule.advance(steps, points[:, : self.n_states], points[:, self.n_states :])

    def _single_calls(self, points: Array) -> int:
        """Return about how many calls one step of one run needs to itself, as tried on rows (x, u).

        That is none if f and G both take batches.
        """
        x, u = np.split(np.tile(points, (4, 1)), [self.n_states], axis=1)
        of_f = 6 * self._rule.substeps if isinstance(self._rule, Continuous) else 1
        return of_f * self._rule.f.loops(x, u) + (
            isinstance(self._G, Batched) and self._G.loops(x, u)
        )

    def _finer(self) -> Self:
        """Return this plant with twice the substeps, if it is continuous."""
        finer = copy(self)
        if isinstance(self._rule, Continuous):
            finer._set(_rule=replace(self._rule, substeps=2 * self._rule.substeps))
        return finer

    def _fitted(self, n: int) -> Self:
        """Return this plant with n states, if it has not been told how many it has."""
        if self._size is not None:
            return self
        check_size("the plant", n, self.steps)
        fitted = copy(self)
        fitted._set(_size=n)
        return fitted

    def __repr__(self) -> str:
        return f"Plant(steps={self.steps}, n_states={self._size}, n_inputs={self.n_inputs})"


def _pieces(runs: int) -> list[slice]:
    """Split a batch into pieces that stay in the processor's cache, which is twice as fast."""
    return [slice(first, first + 4096) for first in range(0, runs, 4096)]
