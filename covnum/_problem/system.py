"""The linear time-varying system."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from covnum._errors import ProblemError
from covnum._frozen import Array, Frozen, compact
from covnum._problem.continuous import sample, time_base
from covnum._problem.dynamics import as_dynamics, count_steps
from covnum._problem.labels import as_dt, as_names, model_names
from covnum._problem.limits import check_size
from covnum._problem.listed import as_positives
from covnum._problem.nonlinear import linearise
from covnum._problem.shapes import per_step
from covnum._problem.values import as_steps


@dataclass(frozen=True, eq=False, init=False)
class System(Frozen):
    """The system x[k+1] = A[k] x[k] + B[k] u[k] + drift[k] + G[k] w[k], with w[k] ~ N(0, I).

    A 2-D matrix is constant, and a 3-D array holds one matrix per step, time first. The
    attributes of the same names are read-only copies that always hold one item per step; a
    constant takes the memory of one.

    Parameters
    ----------
    A : (n, n) or (steps, n, n) array_like
    B : (n, m) or (steps, n, m) array_like
        A 1-D array is one column.
    G : (n, r) or (steps, n, r) array_like, optional
        The noise's covariance is G Gᵀ. A 1-D array is one column. The default is no noise.
    steps : int, optional
        The number of inputs applied, so the last state is x[steps]. It can be left out if any
        array is given per step.
    drift : (n,) or (steps, n) array_like, optional
        A known term of the dynamics. The default is zero.
    state_names, input_names : iterable of str, optional
        What plots, tables and messages call each state and each input.
    dt : float or (steps,) array_like, optional
        The length of each step, which gives plots and tables their time axis. It samples
        nothing: `from_continuous` does that. Like the names it is a label, so systems that
        differ only in these are equal.

    Examples
    --------
    >>> import covnum as cn
    >>> system = cn.System(A=[[1, 0.1], [0, 1]], B=[0, 0.1], G=[0, 0.02], steps=50)
    >>> system
    System(steps=50, n_states=2, n_inputs=1)
    >>> system.B.shape
    (50, 2, 1)
    """

    A: Array
    B: Array
    G: Array
    drift: Array
    state_names: tuple[str, ...] | None = field(default=None, compare=False)
    input_names: tuple[str, ...] | None = field(default=None, compare=False)
    dt: Array | None = field(default=None, compare=False)

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        G: ArrayLike | None = None,
        *,
        steps: int | None = None,
        drift: ArrayLike | None = None,
        state_names: Iterable[str] | None = None,
        input_names: Iterable[str] | None = None,
        dt: ArrayLike | None = None,
    ) -> None:
        A, B, G, drift = as_dynamics(A, B, G, drift)
        steps = count_steps(drift, A=A, B=B, G=G) if steps is None else as_steps(steps)
        if steps is None and dt is not None and np.ndim(lengths := as_positives("dt", dt)):
            steps = as_steps(np.size(lengths))
        if steps is None:
            raise ProblemError("steps is missing, and no array is given per step to settle it")
        for name, matrices in (("A", A), ("B", B), ("G", G)):
            check_size(name, matrices.shape[-1], steps)
        self._set(
            A=per_step("A", A, steps),
            B=per_step("B", B, steps),
            G=per_step("G", G, steps),
            drift=per_step("drift", drift, steps, ndim=1),
            state_names=as_names("state_names", state_names, A.shape[-1]),
            input_names=as_names("input_names", input_names, B.shape[-1]),
            dt=as_dt(dt, steps),
        )

    @classmethod
    def from_continuous(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        G: ArrayLike | None = None,
        *,
        dt: ArrayLike,
        steps: int | None = None,
        drift: ArrayLike | None = None,
        state_names: Iterable[str] | None = None,
        input_names: Iterable[str] | None = None,
    ) -> Self:
        """Sample dx = (A x + B u + drift) dt + G dW, where W is a standard Wiener process.

        The input is held over each step. The matrices and the noise are exact to rounding, also
        for a stiff model. The result's ``G`` is a triangular factor of the covariance that one
        step's noise leaves, so it usually has n columns.

        Parameters
        ----------
        A, B, G, steps, drift, state_names, input_names
            As `System` takes them. An array given per step is held over each step.
        dt : float or (steps,) array_like
            The length of every step, or of each.

        Notes
        -----
        A `Problem` sums its cost over steps. To approximate an integral, multiply Q and R by dt.

        Examples
        --------
        >>> import covnum as cn
        >>> system = cn.System.from_continuous([[0, 1], [0, 0]], [0, 1], [0, 1], dt=3, steps=10)
        >>> system.B[0]
        array([[4.5],
               [3. ]])
        >>> system.G[0] @ system.G[0].T  # dt³/3, dt²/2 and dt
        array([[9. , 4.5],
               [4.5, 3. ]])
        """
        dt = as_positives("dt", dt)
        rates = cls(A, B, G, steps=steps, drift=drift, dt=dt)
        A, B, G, drift = map(compact, (rates.A, rates.B, rates.G, rates.drift))
        A, B, G, drift = sample(A, B, G, drift, dt)
        labels: dict[str, Any] = {"state_names": state_names, "input_names": input_names, "dt": dt}
        return cls(A, B, G, steps=rates.steps, drift=drift, **labels)

    @classmethod
    def from_state_space(
        cls,
        model: Any,
        G: ArrayLike | None = None,
        *,
        steps: int | None = None,
        dt: ArrayLike | None = None,
    ) -> Self:
        """Take A and B from a python-control or SciPy state-space object.

        A discrete model is used as it is, and a continuous one is sampled by `from_continuous`.
        A model that does not say which it is (python-control's ``dt=None``) is refused. The
        model's outputs are not used: to measure them with noise, give the problem a `Sensor`.
        The names of its states and inputs, and its time step, are kept.

        Parameters
        ----------
        model : control.StateSpace or scipy.signal.StateSpace
        G : (n, r) or (steps, n, r) array_like, optional
            The noise's matrix in the model's own time base: that of `System` for a discrete
            model, and that of `from_continuous` for a continuous one.
        steps : int, optional
            It can be left out if ``dt`` or ``G`` is given per step.
        dt : float or (steps,) array_like, optional
            The length of every step or of each, which a continuous model needs. For a discrete
            model it must agree with the model's own.

        Examples
        --------
        >>> import covnum as cn, scipy.signal
        >>> integrator = scipy.signal.StateSpace(0, 1, 1, 0)
        >>> cn.System.from_state_space(integrator, steps=20, dt=0.5).B[0]
        array([[0.5]])
        """
        if not all(hasattr(model, name) for name in ("A", "B", "dt")):
            raise ProblemError(
                f"model must be a state-space object with A, B and dt, but has type "
                f"{type(model).__name__}; convert it first, so that its states are known"
            )
        continuous, dt = time_base(model, dt)
        make: Callable[..., Self] = cls.from_continuous if continuous else cls
        return make(model.A, model.B, G, steps=steps, dt=dt, **model_names(model))

    @classmethod
    def from_nonlinear(
        cls,
        f: Callable[[Array, Array], ArrayLike],
        states: ArrayLike,
        inputs: ArrayLike,
        G: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
    ) -> Self:
        """Linearise a nonlinear model along a nominal trajectory.

        The result's state and input are the deviations x[k] − states[k] and u[k] − inputs[k].
        Where the nominal does not obey the model, the difference becomes the drift.

        The Jacobians are extrapolated central differences, good to about eight digits for a
        smooth model. Their widths follow from the measured rounding error of f, so a small input
        beside a large state is resolved. A slope that cannot be resolved is refused, as is a
        corner or a jump on the nominal. A bump narrower than about 10⁻⁴ can be missed, so rescale
        very small units. A nominal that jumps away from its own dynamics, as a wrapped angle
        does, gives a warning.

        To find the path too, and work in the model's own coordinates, use a `Plant`.

        Parameters
        ----------
        f : callable
            ``f(x, u)`` takes arrays of shape (n,) and (m,). It returns the next state, or, if
            ``dt`` is given, the state's derivative.
        states : (steps + 1, n) array_like
        inputs : (steps, m) array_like
        G : (n, r) or (steps, n, r) array_like, optional
            The noise added at each step, as in `System`. It is not scaled by ``dt``: for a term
            G dW in continuous time, pass G √dt.
        dt : float or (steps,) array_like, optional
            The length of an Euler step, x[k+1] = x[k] + dt f(x[k], u[k]).

        Examples
        --------
        A pendulum that balances upright:

        >>> import covnum as cn, numpy as np
        >>> def pendulum(x, u):
        ...     return [x[1], u[0] - 9.81 * np.sin(x[0])]
        >>> upright = np.tile([np.pi, 0], (101, 1))
        >>> cn.System.from_nonlinear(pendulum, upright, np.zeros((100, 1)), dt=0.01).A[0]
        array([[1.    , 0.01  ],
               [0.0981, 1.    ]])
        """
        A, B, drift = linearise(f, states, inputs, dt)
        return cls(A, B, G, steps=len(A), drift=drift, dt=dt)

    @property
    def steps(self) -> int:
        """The number of inputs applied."""
        return len(self.A)

    @property
    def n_states(self) -> int:
        """The size n of the state."""
        return self.B.shape[1]

    @property
    def n_inputs(self) -> int:
        """The size m of the input."""
        return self.B.shape[2]

    def __repr__(self) -> str:
        return f"System(steps={self.steps}, n_states={self.n_states}, n_inputs={self.n_inputs})"
