"""The public functions of the reference solver, and their results."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from covnum import ProblemError
from covnum._arguments import say_nothing
from covnum._frozen import Frozen
from covnum._problem.definite import as_weight
from covproofs._reference.digits import Answer, check_digits, check_fraction, confirmed
from covproofs._reference.exact import exact_array, to_mpmath
from covproofs._reference.linalg import Matrix, private_context, zeros
from covproofs._reference.model import build_model, to_working
from covproofs._reference.optimum import Search
from covproofs._reference.policy import misses, roll_out
from covproofs._reference.reading import Source, read

_SPARE_DIGITS = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class _Outcome(Frozen):
    cost: Decimal
    mean_cost: Decimal
    covariance_cost: Decimal
    means: Matrix
    covariances: Matrix
    digits: int
    notes: tuple[str, ...]

    def to_mpmath(self, context: Any = None) -> Self:
        """Return a copy whose numbers are mpmath's ``mpf``, which mix with floats.

        Parameters
        ----------
        context : mpmath context, optional
            By default the numbers belong to a context of their own, so arithmetic on them keeps
            all their digits whatever ``mpmath.mp.dps`` is. With ``mpmath.mp`` they are its plain
            numbers, rounded to its precision.

        Examples
        --------
        >>> import covproofs
        >>> problem = {"steps": 1, "A": 1, "B": 1, "cov0": 1, "covF": 2}
        >>> print(covproofs.reference(problem, digits=32).to_mpmath().cost * 0.5)
        0.0857864376269049511983112757903
        """
        context = context or private_context(self.digits + _SPARE_DIGITS)
        converted = {name: to_mpmath(value, context) for name, value in self._values().items()}
        return replace(self, **converted)

    def _shown(self) -> list[str]:
        scalars = (item for item in self._values().items() if isinstance(item[1], numbers.Number))
        return [f"{name}={value}" for name, value in scalars]


@dataclass(frozen=True, eq=False, kw_only=True)
class Reference(_Outcome):
    """The optimal policy, u[k] = feedforward[k] − gains[k] @ (x[k] − means[k]), to many digits.

    Numbers are ``decimal.Decimal``, and arrays are read-only NumPy arrays of them. Use
    ``float(cost)`` and ``gains.astype(float)`` to compare with floats, and `to_mpmath` to
    compute with all the digits.

    Attributes
    ----------
    cost, mean_cost, covariance_cost : Decimal
        The least cost and its two parts. A Wasserstein penalty is split between them.
    multiplier : (p, p) array or None
        Λ, or one choice of it if there are many, as when no input moves a part of z. None if the
        target leaves no room in some direction, as a singular one does: then Λ may be infinite.
        With a free end it is zero.
    gains : (steps, m, n) array
    feedforward : (steps, m) array
    means : (steps+1, n) array
    covariances : (steps+1, n, n) array
        Those of the true state, also with a sensor.
    filter_gains : (steps, n, q) array or None
        The Kalman gains, if there is a sensor. The policy then acts on the estimate.
    digits : int
        The significant digits of each cost and of each array's largest entry. A much smaller
        entry may show fewer, for only confirmed digits are shown. What falls toward zero as the
        precision rises is given as 0.
    notes : tuple of str
        How the numbers were read, and any allowance that was made for rounding.

    Examples
    --------
    >>> import covproofs
    >>> problem = {"steps": 1, "A": 1, "B": 1, "cov0": 1, "covF": 2}
    >>> covproofs.reference(problem, digits=20).gains  # 1 − √2
    array([[[Decimal('-0.41421356237309504880')]]], dtype=object)
    """

    multiplier: Matrix | None = None
    gains: Matrix
    feedforward: Matrix
    filter_gains: Matrix | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation(_Outcome):
    """What a given policy does, to many digits. Numbers are as in `Reference`.

    Attributes
    ----------
    cost, mean_cost, covariance_cost : Decimal
        The policy's cost and its two parts, with any Wasserstein penalty.
    miss : Decimal
        The largest error of the final mean and covariance in any direction, in units of the
        target's standard deviations. Only an excess counts against a bound, and a Wasserstein
        target has none. Where the target is singular, its other deviations lend the unit.
    means : (steps+1, n) array
    covariances : (steps+1, n, n) array
    digits : int
    notes : tuple of str

    Examples
    --------
    >>> import covproofs
    >>> problem = {"steps": 1, "A": 1, "B": 1, "cov0": 1, "covF": 2}
    >>> covproofs.evaluate(problem, [[["-0.4"]]], [[0]], [[0], [0]], digits=3).miss
    Decimal('0.0200')
    """

    miss: Decimal


def reference(
    problem: Source,
    *,
    digits: int = 50,
    exact: bool = False,
    rounding: float = 0.0,
    progress: Callable[[str], None] | None = None,
) -> Reference:
    """Solve a problem to as many digits as are asked for, with none of covnum's numerics.

    The problem is solved again at a higher precision until two answers agree. The global
    precisions of mpmath and of ``decimal`` are neither used nor changed.

    Parameters
    ----------
    problem : covnum.Problem, path or mapping
        Any linear problem without limits on the way, waypoints or fuel. A mapping has the keys of
        the problem file. It may hold ``Decimal``, ``Fraction``, strings such as ``"0.1"`` and
        ``"1/3"``, and the numbers and matrices of mpmath and SymPy, none of which is rounded. A
        float stands for its exact binary value, so 0.1 is not quite 1/10.
    digits : int, optional
        The number of significant digits, up to 10,000.
    exact : bool, optional
        Read the decimals in a JSON or TOML file as written. By default they become floats
        first, so that the problem is the very one that covnum solves.
    rounding : float, optional
        The relative error that the data may carry, such as 1e-12 for computed floats.
        Eigenvalues of ``cov0``, ``covF`` and ``V`` below it count as zero, and a target that is out
        of reach by less is moved to fit. By default only negative eigenvalues are dropped.
    progress : callable, optional
        Is given a line of text now and then, as ``print`` is.

    Returns
    -------
    Reference

    Raises
    ------
    covnum.ProblemError
        If the problem is malformed, nonlinear, or has limits on the way, waypoints or fuel.
    covnum.InfeasibleError
        If no policy meets the target, or only one that adds noise of its own.
    covnum.ConvergenceError
        If the digits cannot be confirmed, or the cheapest policy adds noise of its own.

    Examples
    --------
    >>> import covproofs
    >>> problem = {"steps": 3, "A": "1.1", "B": 1, "G": "1/3", "cov0": 1, "covF": "0.5"}
    >>> print(covproofs.reference(problem, digits=30).cost)
    0.204452414538565111559776686096
    """
    digits, allowed = check_digits(digits), check_fraction("rounding", rounding)
    search = Search(read(problem, exact), allowed, digits, progress or say_nothing)
    answer = confirmed(search.attempt, search.digits, search.say)
    if search.problem.terminal == "free":
        answer["multiplier"] = zeros(*search.problem.arrays["QF"].shape)
    return Reference(**_unpacked(answer), digits=search.digits, notes=search.notes)


def evaluate(
    problem: Source,
    gains: ArrayLike,
    feedforward: ArrayLike,
    means: ArrayLike,
    *,
    dither: ArrayLike | None = None,
    digits: int = 50,
    exact: bool = False,
    rounding: float = 0.0,
) -> Evaluation:
    """Find the cost and the moments of any linear policy, free of rounding error.

    The policy is u[k] = feedforward[k] − gains[k] @ (x[k] − means[k]). With a sensor it acts on
    the estimate of the exact Kalman filter.

    Parameters
    ----------
    problem : covnum.Problem, path or mapping
    gains : (steps, m, n) array_like
    feedforward : (steps, m) array_like
    means : (steps+1, n) or (steps, n) array_like
        The states about which the policy is written. They need not be the true means.
    dither : (steps, m, m) array_like, optional
        The covariance of any noise that the policy adds to u[k].
    digits, exact, rounding : optional
        As for `reference`, which also says how numbers are read.

    Returns
    -------
    Evaluation

    Examples
    --------
    What is lost by rounding the optimal policy to float64?

    >>> import covproofs
    >>> problem = {"steps": 3, "A": 2, "B": 1, "G": 0.5, "mean0": 1, "cov0": 1, "covF": 0.5}
    >>> best = covproofs.reference(problem)
    >>> policy = [part.astype(float) for part in (best.gains, best.feedforward, best.means)]
    >>> 0 < float(covproofs.evaluate(problem, *policy).miss) < 1e-15
    True
    """
    digits, allowed = check_digits(digits), check_fraction("rounding", rounding)
    given = read(problem, exact)
    steps, n, m = given.arrays["B"].shape
    policy = [
        _policy_part("gains", gains, (steps, m, n)),
        _policy_part("feedforward", feedforward, (steps, m)),
        _policy_part("means", means, (steps + 1, n), (steps, n)),
    ]
    if dither is not None:
        policy.append(_policy_part("dither", dither, (steps, m, m)))
        as_weight("dither", policy[-1], m, "one row for each input")
    notes: tuple[str, ...] = ()

    def attempt(guard: int) -> Answer:
        nonlocal notes
        model = build_model(given, allowed)
        answer, notes = roll_out(model, *map(to_working, policy)), model.notes
        return answer | {"miss": np.array(max(misses(model, answer)))}

    answer = confirmed(attempt, digits, say_nothing)
    return Evaluation(**_unpacked(answer), digits=digits, notes=notes)


def _policy_part(name: str, value: ArrayLike, *shapes: tuple[int, ...]) -> Matrix:
    array = exact_array(name, value)
    if array.shape not in shapes:
        raise ProblemError(f"{name} must have shape {shapes[0]}, but has shape {array.shape}")
    return array


def _unpacked(answer: Answer) -> dict[str, Any]:
    return {key: array if array.ndim else array.item() for key, array in answer.items()}
