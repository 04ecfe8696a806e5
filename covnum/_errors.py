"""The three ways in which a call can fail."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Reason = Literal["noise", "mean", "spread", "randomness", "chance"]


class ProblemError(ValueError):
    """The input is malformed, ambiguous or past a limit.

    The message names the key and the cause. The command line exits with status 2.

    >>> import covnum as cn
    >>> try:
    ...     cn.Gaussian([0, 0], [[1, 2], [2, 1]])
    ... except cn.ProblemError:
    ...     print("not a covariance")
    not a covariance
    """


class InfeasibleError(Exception):
    """No policy can meet the target. The command line exits with status 3.

    Write z = D x[steps] for the quantity that the target describes, and v for ``direction``.

    Attributes
    ----------
    reason : str
        ``"noise"``: noise that no input can undo gives vᵀz too large a variance.
        ``"mean"``: no input moves vᵀz, and its mean is not the target's.
        ``"spread"``: no input moves vᵀz, and its variance is below an exact target's.
        ``"randomness"``: only a policy that adds noise of its own can spread z as asked.
        ``solve(problem, dither=True)`` allows one.
        ``"chance"``: the chance constraints and waypoints cannot hold together with the target.
    direction : (p,) array or None
        The unit vector v.
    step : int or None
        The inputs from this step on cannot move vᵀz, so whatever enters x[step] or a later
        state stays.
    possible, requested : float or None
        The nearest variance of vᵀz that a policy can give, and the target's. For ``"mean"``
        they are the means.
    limits : tuple of str
        For ``"chance"``, the limits that conflict, such as ``("chance[0]", "waypoints[1]")``.
        Otherwise empty.

    Examples
    --------
    >>> import covnum as cn
    >>> system = cn.System(A=1, B=1, G=2, steps=5)
    >>> try:
    ...     cn.solve(cn.Problem(system, cn.Gaussian(0, 1), cn.Gaussian(0, 3)))
    ... except cn.InfeasibleError as error:
    ...     print(error.reason, error.step, round(error.possible, 9), error.requested)
    noise 5 4.0 3.0
    """

    def __init__(
        self,
        message: str,
        reason: Reason,
        direction: NDArray[np.float64] | None = None,
        step: int | None = None,
        possible: float | None = None,
        requested: float | None = None,
        limits: tuple[str, ...] = (),
    ) -> None:
        super().__init__(message)
        self.reason = reason
        self.direction = direction
        self.step = step
        self.possible = possible
        self.requested = requested
        self.limits = limits

    def __reduce__(self) -> tuple[Any, ...]:
        # Worker processes send exceptions back by pickle, which would keep only the message.
        return type(self), (str(self), self.reason), self.__dict__


class ConvergenceError(RuntimeError):
    """The solver could not certify an answer. The command line exits with status 4.

    This is no claim that the problem is infeasible. The message says how close the solver
    came, the likely cause, and what to try.

    >>> import covnum as cn
    >>> try:
    ...     cn.solve(cn.examples.lti(), tol=1e-30)
    ... except cn.ConvergenceError:
    ...     print("beyond float64")
    beyond float64
    """
