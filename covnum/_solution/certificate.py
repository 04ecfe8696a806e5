"""The evidence that comes with a solution: what is proved, and what was only sampled."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """What was measured on the returned policy, in the user's coordinates.

    For a :class:`Plant`, all of this speaks only of the linear model that was fitted to it,
    ``Solution.model``. Another path may be cheaper, so ``optimal`` is false, the lower bound is 0
    and the gap is 1. What the plant itself did is in ``Solution.sampled``.

    Attributes
    ----------
    miss : float
        The largest error of the mean and covariance, at the target and at any waypoint, in
        units of the target's standard deviations. Only an excess counts against a bound, and a
        Wasserstein target has none. Where the target's variance is zero, the unit is the spread
        that ``cov0`` and the noise put there.
    gap : float
        How much cheaper another policy could be, as a fraction of the cost. A cost that is all
        but zero counts as up to 1e-6 of the cost of moving the final state by one deviation.
    lower_bound : float
        A cost that no causal policy, linear or not, can beat. With limits that bind, or with
        fuel, it speaks of the linear policies, with any memory of the past. Rounding errors
        are allowed for to first order.
    margin : float or None
        The second-order condition: the least eigenvalue of R⁻¹(R + BᵀPB) over all steps.
        It is positive at the optimal root and at no other. None if limits bind.
    risk_ratio : float
        The largest probability of breaking a chance constraint, over the risk allowed. For a
        ball, a cone or an obstacle, a safe upper bound stands in for that probability.
        Zero without chance constraints.
    optimal : bool
        Whether ``gap`` is within the tolerance. If it is not, the policy is still shown to be
        feasible, and ``gap`` says how far from the optimum it can be.

    Examples
    --------
    >>> import covnum as cn
    >>> certificate = cn.solve(cn.examples.lti()).certificate
    >>> certificate.optimal, certificate.miss < 1e-9, certificate.margin > 0
    (True, True, True)
    """

    miss: float
    gap: float
    lower_bound: float
    margin: float | None
    risk_ratio: float
    optimal: bool


@dataclass(frozen=True, kw_only=True)
class SampledEvidence:
    """What fresh runs of the true :class:`Plant` showed, under the returned policy.

    These are estimates, not proofs. Each comes with its standard error, in the attribute of the
    same name that ends in ``_error``. A figure is zero if the problem asks nothing of its kind.

    Attributes
    ----------
    runs : int
        How many runs there were. None of them was used to fit the model.
    cost, cost_error : float
        ``Solution.cost``, with the sampled moments in place of the model's.
    mean_miss, mean_miss_error : float
        The largest error of the mean, at the target or a waypoint, in its standard deviations.
    variance_ratio, variance_ratio_error : float
        The variance over that asked, at the target or a waypoint, in the worst direction.
    risk_ratio, risk_ratio_error : float
        The largest share of runs that broke a chance constraint at one step, over the risk
        allowed there. For ``joint_risk`` it is the share that ever broke one of those that
        share it.

    Examples
    --------
    >>> import covnum as cn
    >>> plant = cn.Plant(lambda x, u: x + u - 0.01 * x**2, 0.05, steps=5, n_inputs=1)
    >>> sampled = cn.solve(cn.Problem(plant, cn.Gaussian(0, 0.1), cn.AtMost(2, 0.01))).sampled
    >>> sampled.mean_miss < 0.1
    True
    """

    runs: int
    cost: float
    cost_error: float
    mean_miss: float
    mean_miss_error: float
    variance_ratio: float
    variance_ratio_error: float
    risk_ratio: float
    risk_ratio_error: float
