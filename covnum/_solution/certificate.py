"""The evidence that comes with every solution."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """What was measured on the returned policy, in the user's coordinates.

    Attributes
    ----------
    miss : float
        The largest error of the final mean and covariance, in units of the target's standard
        deviations. Only an excess counts against a bound, and a Wasserstein target has none.
        Where the target's variance is zero, the unit is the spread that ``cov0`` and the noise
        put there.
    gap : float
        How much cheaper another policy could be, as a fraction of the cost. A cost that is all
        but zero counts as up to 1e-6 of the cost of moving the final state by one deviation.
    lower_bound : float
        A cost that no causal policy, linear or not, can beat. Rounding errors are allowed
        for to first order.
    margin : float or None
        The second-order condition: the least eigenvalue of R⁻¹(R + BᵀPB) over all steps.
        It is positive at the optimal root and at no other. None if chance constraints bind.
    risk_ratio : float
        The largest probability of breaking a chance constraint, over the risk allowed.
        Zero without chance constraints.
    optimal : bool
        Whether ``gap`` is within the tolerance. It can be false only if chance constraints
        bind; the policy is then shown to be feasible, and no more.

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
