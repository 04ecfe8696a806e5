"""The whole problem: a system, where it starts, where it must end, and at what cost."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from covnum._errors import ProblemError
from covnum._frozen import Array, Frozen
from covnum._problem.chance import InputChance, StateChance
from covnum._problem.definite import as_weight
from covnum._problem.distributions import AtMost, Gaussian, Target, Wasserstein
from covnum._problem.sensor import Sensor
from covnum._problem.shapes import as_matrices, check_shape, counted, per_step
from covnum._problem.system import System
from covnum._problem.values import as_array


@dataclass(frozen=True, eq=False, init=False)
class Problem(Frozen):
    """Steer a system from one distribution to another at the least expected cost.

    The cost is E Σₖ (x[k]ᵀ Q[k] x[k] + u[k]ᵀ R[k] u[k]) over k = 0 … steps−1, and the target
    describes z = D x[steps]. Each parameter becomes a read-only attribute, with ``Q`` and ``R``
    held per step. ``dataclasses.replace`` makes a changed copy over the same steps; for another
    horizon, make a new problem.

    Parameters
    ----------
    system : System
    initial : Gaussian
        The distribution of x[0], of size n.
    target : Gaussian, AtMost or Wasserstein
        What is asked of z, of size p.
    Q : float, (n, n) or (steps, n, n) array_like, optional
        Positive semidefinite; zero by default. A number is that multiple of I.
    R : float, (m, m) or (steps, m, m) array_like, optional
        Positive definite; I by default. A number is that multiple of I.
    D : (p, n) array_like, optional
        I by default. A 1-D array is one row.
    sensor : Sensor, optional
        By default the state is measured exactly.
    chance : iterable of StateChance and InputChance, optional

    Examples
    --------
    >>> import covnum as cn
    >>> system = cn.System(A=[[1, 0.1], [0, 1]], B=[0, 0.1], steps=50)
    >>> start = cn.Gaussian([1, 0], [[1, 0], [0, 1]])
    >>> cn.Problem(system, start, cn.AtMost(0, 0.01), D=[1, 0], R=2)
    Problem(
        system=System(steps=50, n_states=2, n_inputs=1),
        initial=Gaussian(mean=[1, 0], cov=[[1, 0], [0, 1]]),
        target=AtMost(mean=[0], cov=[[0.01]]),
        Q=[[0, 0], [0, 0]],
        R=[[2]],
        D=[[1, 0]],
        sensor=None,
        chance=(),
    )
    """

    system: System
    initial: Gaussian
    target: Target
    Q: Array
    R: Array
    D: Array
    sensor: Sensor | None
    chance: tuple[StateChance | InputChance, ...]

    def __init__(
        self,
        system: System,
        initial: Gaussian,
        target: Gaussian | AtMost | Wasserstein,
        *,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        D: ArrayLike | None = None,
        sensor: Sensor | None = None,
        chance: Iterable[StateChance | InputChance] | None = (),
    ) -> None:
        _check_type("system", system, System)
        _check_type("initial", initial, Gaussian)
        _check_type("target", target, Gaussian, AtMost, Wasserstein)
        steps, n, m = system.B.shape
        if (size := len(initial.mean)) != n:
            raise ProblemError(
                f"the initial distribution (mean0, cov0) has size {size}, but A is {n}×{n}"
            )
        Q = np.zeros((n, n)) if Q is None else as_weight("Q", Q, n, "as A is")
        why = "to match the columns of B"
        R = np.eye(m) if R is None else as_weight("R", R, m, why, definite=True)
        if sensor is not None:
            _check_type("sensor", sensor, Sensor)
            sensor = sensor._fitted(steps, n)
        self._set(
            system=system,
            initial=initial,
            target=target,
            Q=per_step("Q", Q, steps),
            R=per_step("R", R, steps),
            D=_as_selection(D, len(target.mean), n),
            sensor=sensor,
            chance=_fitted_constraints(chance, system),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the problem to a ``.json``, ``.npz`` or ``.mat`` file that `load` reads exactly.

        If the write fails it raises ``OSError``, and an older file of that name stays whole.

        Examples
        --------
        >>> import covnum as cn, pathlib, tempfile
        >>> problem = cn.Problem(cn.System(1, 1, steps=5), cn.Gaussian(0, 1), cn.Gaussian(3, 2))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "problem.mat")
        ...     problem.save(path)
        ...     cn.load(path) == problem
        True
        """
        from covnum._files import save_problem  # which imports this module

        save_problem(self, path)

    def __repr__(self) -> str:
        return "Problem(\n" + "".join(f"    {part},\n" for part in self._shown()) + ")"


def _check_type(name: str, value: object, *kinds: type) -> None:
    if not isinstance(value, kinds):
        wanted = " or ".join(f"covnum.{kind.__name__}" for kind in kinds)
        raise ProblemError(f"{name} must be a {wanted}, but has type {type(value).__name__}")


def _as_selection(D: object, p: int, n: int) -> Array:
    if D is None:
        if p != n:
            raise ProblemError(
                f"the target (meanF, covF) has size {p}, but A is {n}×{n}; "
                "a target on part of the state needs D"
            )
        return np.eye(n)
    D = as_matrices("D", as_array("D", D), vector="row")
    if D.ndim != 2:
        raise ProblemError(f"D must be one matrix, but has shape {D.shape}")
    check_shape("D", D, p, n, f"to map {counted(n, 'state')} to the target (meanF, covF)")
    return D


def _fitted_constraints(chance: Any, system: System) -> tuple[StateChance | InputChance, ...]:
    if chance is None or (isinstance(chance, tuple) and not chance):
        return ()
    # Constraints that hold at every step share one tuple, which can be long.
    first_steps = cache(lambda count: tuple(range(count)))
    limits: Iterable[Any] = chance if isinstance(chance, Iterable) else [chance]
    fitted = []
    for index, limit in enumerate(limits):
        name = f"chance[{index}]"
        _check_type(name, limit, StateChance, InputChance)
        if isinstance(limit, StateChance):
            noun, size, count = "state", system.n_states, system.steps + 1
        else:
            noun, size, count = "input", system.n_inputs, system.steps
        fitted.append(limit._fitted(name, noun, size, first_steps(count)))
    return tuple(fitted)
