"""The linear time-varying system."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from covnum._frozen import Array, Frozen
from covnum._problem.dynamics import as_dynamics, count_steps
from covnum._problem.limits import check_size
from covnum._problem.shapes import per_step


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

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        G: ArrayLike | None = None,
        *,
        steps: int | None = None,
        drift: ArrayLike | None = None,
    ) -> None:
        A, B, G, drift = as_dynamics(A, B, G, drift)
        steps = count_steps(steps, A, B, G, drift)
        for name, matrices in (("A", A), ("B", B), ("G", G)):
            check_size(name, matrices.shape[-1], steps)
        self._set(
            A=per_step("A", A, steps),
            B=per_step("B", B, steps),
            G=per_step("G", G, steps),
            drift=per_step("drift", drift, steps, ndim=1),
        )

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
