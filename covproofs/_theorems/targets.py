"""An upper bound on the covariance, and a Wasserstein penalty."""

from covproofs._algebra.case import ONE, Case
from covproofs._algebra.checker import Square, Trace
from covproofs._algebra.expectation import energy, moment
from covproofs._algebra.instances import definite
from covproofs._algebra.theorem import theorem

_FACTOR = "A matrix is positive semidefinite exactly when it is a product ZZᵀ."
_MATRIX_WEIGHT = (
    "The machine treats any symmetric weight Ω. With Ω = wI, T is (I − Λ/w)⁻¹ and the condition "
    "is Λ ≺ wI."
)


@theorem(
    title="The lower bound for a covariance bound",
    place="Beyond the paper",
    statement="For Λ ⪰ 0, the dual's value is a lower bound on the cost of every policy whose "
    "final covariance Σ is at most Σ_F.",
    assumptions=["Every policy has J + tr(ΛΣ) ≥ c, which causal-optimality gives for Σ_F = Σ."],
    prose=[_FACTOR],
)
def bound_duality() -> list[Case]:
    case = Case()
    Z, final = case.matrix("Z", "p", "r"), case.symmetric(r"\Sigma", "p", definite)
    target = case.symmetric(r"\Sigma_F", "p", lambda at, draw: at(final) + draw * draw.T)
    J, c = case.number("J"), case.number("c")
    Lambda = case.let(r"\Lambda", Z @ Z.T)
    within = case.assume_at_least(target, final)
    lagrangian = case.assume_at_least(J + Trace(Lambda @ final), c)
    case.show_at_least(
        J, c - Trace(Lambda @ target), by=[Square(ONE, lagrangian), Square(Z, within)]
    )
    return [case]


@theorem(
    title="Complementary slackness",
    place="Beyond the paper",
    statement="The feedback from Λ ⪰ 0 costs tr(Λ(Σ_F − Σ)) more than the dual's value. If it "
    "keeps the bound, that gap is zero exactly when Λ(Σ_F − Σ) = 0, and then it is optimal.",
    assumptions=["The feedback has J + tr(ΛΣ) = c, by causal-optimality."],
    prose=[_FACTOR, "The gap is the sum of the squares of ZᵀY, so it is zero only if ZᵀY is."],
)
def complementary_slackness() -> list[Case]:
    case = Case()
    Z, Y = case.matrix("Z", "p", "r"), case.matrix("Y", "p", "q")
    final, J = case.symmetric(r"\Sigma", "p", definite), case.number("J")
    Lambda, target = case.let(r"\Lambda", Z @ Z.T), case.let(r"\Sigma_F", final + Y @ Y.T)
    c = case.let("c", J + Trace(Lambda @ final))
    bound = case.let("g", c - Trace(Lambda @ target))
    case.show(J - bound, Trace(Lambda @ (target - final)))
    case.show(J - bound, Trace((Z.T @ Y).T @ Z.T @ Y))
    case.show(Lambda @ (target - final), Z @ Z.T @ Y @ Y.T)
    return [case]


@theorem(
    title="The lower bound for a Wasserstein target",
    place="Beyond the paper",
    statement="However the final state z is coupled with a draw y from the target, "
    "w E|z − y|² ≥ tr(ΛΣ) − tr(Λ(I − Λ/w)⁻¹Σ_F), with equality for z = (I − Λ/w)⁻¹y. So this "
    "last term takes the place of −tr(ΛΣ_F) in the dual.",
    assumptions=["Λ ≺ wI. The means are zero, as cost-split allows."],
    prose=[
        _MATRIX_WEIGHT,
        "The squared Wasserstein distance is the least E|z − y|² over all couplings, so it obeys "
        "the same bound. Equality needs z to be Gaussian, as it is under linear feedback.",
    ],
)
def wasserstein_bound() -> list[Case]:
    case = Case()
    Omega, Lambda = case.symmetric(r"\Omega", "p", definite), case.symmetric(r"\Lambda", "p")
    z, y = case.random("z", "p"), case.random("y", "p")
    below = case.assume_at_least(Omega, Lambda)
    T = case.let("T", case.inverse(Omega - Lambda) @ Omega)
    bound = Trace(Lambda @ moment(z)) - Trace(Lambda @ T @ moment(y))
    case.show(energy(z - y, Omega), bound + energy(z - T @ y, Omega - Lambda))
    case.show_at_least(energy(z - y, Omega), bound, by=[Square(z - T @ y, below)])
    return [case]


@theorem(
    title="The gradient of the Wasserstein term",
    place="Beyond the paper",
    statement="The term −tr(Λ(I − Λ/w)⁻¹Σ_F) is concave for Λ ≺ wI, with the gradient "
    "−w²(wI − Λ)⁻¹Σ_F(wI − Λ)⁻¹. The dual is therefore stationary when the final covariance is "
    "that of (I − Λ/w)⁻¹y, where wasserstein-bound is tight.",
    assumptions=["Λ + Δ ≺ wI, and wI − Λ is invertible."],
    prose=[_MATRIX_WEIGHT, "The expansion is exact, and its last term is of second order in Δ."],
)
def wasserstein_gradient() -> list[Case]:
    case = Case()
    Omega, Z = case.symmetric(r"\Omega", "p", definite), case.matrix("Z", "p", "r")
    Lambda, Delta = case.symmetric(r"\Lambda", "p"), case.symmetric(r"\Delta", "p")
    below = case.assume_at_least(Omega, Lambda + Delta)
    target = case.let(r"\Sigma_F", Z @ Z.T)
    T = case.let("T", case.inverse(Omega - Lambda) @ Omega)
    N = case.inverse(Omega - Lambda - Delta, "N")
    S = case.let("S", T @ target @ T.T)
    moved = -Trace((Lambda + Delta) @ N @ Omega @ target)
    tangent = -Trace(Lambda @ T @ target) - Trace(Delta @ S)
    case.show(moved, tangent - Trace(Delta @ N @ Delta @ S))
    case.show_at_least(tangent, moved, by=[Square(N @ Delta @ T @ Z, below)])
    return [case]
