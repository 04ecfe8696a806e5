"""Steering the covariance without noise: Propositions 2 and 3, and the appendix."""

from fractions import Fraction
from typing import Any

from covproofs._algebra.case import Case
from covproofs._algebra.checker import Expression, Identity, Square, Trace
from covproofs._algebra.expectation import energy
from covproofs._algebra.instances import Instance, definite, equal_to, singular_vectors
from covproofs._algebra.theorem import theorem

_CONTROLLABLE = "The system is controllable: B̄B̄ᵀ is invertible."


def _horizon(case: Case) -> tuple[Expression, Expression]:
    return case.matrix(r"\bar A", "n", "n"), case.matrix(r"\bar B", "n", r"\ell")


@theorem(
    title="The matrix-inversion step",
    place="Appendix",
    equations=[69],
    statement="I + B̄B̄ᵀΛ is invertible exactly when I + B̄ᵀΛB̄ is, and (I + B̄B̄ᵀΛ)⁻¹B̄ equals "
    "B̄(I + B̄ᵀΛB̄)⁻¹. So an inverse with a row for every input of every step can be traded for one "
    "of the size of the state.",
    assumptions=["Λ is symmetric. B̄ may have any shape and rank."],
)
def push_through() -> list[Case]:
    forth = Case("From states to inputs")
    B, Lambda = forth.matrix(r"\bar B", "n", r"\ell"), forth.symmetric(r"\Lambda", "n")
    M = forth.inverse(Identity("n") + B @ B.T @ Lambda, "M")
    H = forth.let("H", Identity(r"\ell") + B.T @ Lambda @ B)
    N = forth.let("N", Identity(r"\ell") - B.T @ Lambda @ M @ B)
    forth.show(H @ N, Identity(r"\ell"))
    forth.show(N @ H, Identity(r"\ell"))
    forth.show(M @ B, B @ N)
    forth.show(N @ B.T @ Lambda, B.T @ Lambda @ M)
    forth.show(Lambda @ M, M.T @ Lambda)

    back = Case("From inputs to states")
    B, Lambda = back.matrix(r"\bar B", "n", r"\ell"), back.symmetric(r"\Lambda", "n")
    H_inverse = back.inverse(Identity(r"\ell") + B.T @ Lambda @ B, "N")
    candidate = back.let("M", Identity("n") - B @ H_inverse @ B.T @ Lambda)
    back.show((Identity("n") + B @ B.T @ Lambda) @ candidate, Identity("n"))
    back.show(candidate @ (Identity("n") + B @ B.T @ Lambda), Identity("n"))
    return [forth, back]


@theorem(
    title="The gain in terms of the multiplier",
    place="Appendix",
    equations=[67, 69, 70],
    statement="Add the covariance target to the cost, with the multiplier Λ. The gain at which "
    "that sum is stationary is L = −B̄ᵀΛ(I + B̄B̄ᵀΛ)⁻¹Ā. It carries the initial deviation to the end "
    "by the matrix Ξ = (I + B̄B̄ᵀΛ)⁻¹Ā.",
    assumptions=["Λ is symmetric, and I + B̄B̄ᵀΛ is invertible."],
)
def closed_loop() -> list[Case]:
    case = Case()
    A, B = _horizon(case)
    Lambda = case.symmetric(r"\Lambda", "n")
    M = case.inverse(Identity("n") + B @ B.T @ Lambda)
    L = case.matrix("L", r"\ell", "n", equal_to(-B.T @ Lambda @ M @ A))
    Xi = case.let(r"\Xi", A + B @ L)
    case.assume(L + B.T @ Lambda @ Xi)
    case.show(Xi, M @ A)
    case.show(L, -B.T @ Lambda @ M @ A)
    return [case]


@theorem(
    title="The trace inequality",
    place="Appendix",
    equations=[75],
    statement="Among orthogonal matrices R, tr(RᵀUSVᵀ) is largest at R* = UVᵀ, where it is tr S.",
    assumptions=["U and V are orthogonal, and S is positive semidefinite."],
)
def trace_inequality() -> list[Case]:
    case = Case()
    U, V, R = (case.orthogonal(name, "n") for name in "UVR")
    S, identity, half = case.symmetric("S", "n", definite), Identity("n"), Fraction(1, 2)
    semidefinite = case.assume_at_least(S)
    Omega, Z = case.let(r"\Omega", U @ S @ V.T), case.let("Z", V.T @ R.T @ U)
    best = case.let(r"R_\star", U @ V.T)
    case.show(Trace(R.T @ Omega), Trace(Z @ S))
    case.show(Trace(S) - Trace(Z @ S), half * Trace((identity - Z) @ S @ (identity - Z).T))
    case.show(best.T @ best, identity)
    case.show(Trace(best.T @ Omega), Trace(S))
    square = Square((identity - Z).T, semidefinite, half)
    case.show_at_least(Trace(best.T @ Omega), Trace(R.T @ Omega), by=[square])
    return [case]


@theorem(
    title="The final covariance and cost of the SVD gain",
    place="Proposition 2",
    equations=[24, 74],
    statement="Every rotation or reflection R gives a gain that meets the target covariance, at "
    "the cost tr(Θ(Σ_F + ĀΣ₀Āᵀ)) − 2 tr(RᵀΩ). Here Θ = (B̄B̄ᵀ)⁻¹, and Ω is ΘĀ between square roots "
    "of Σ_F and Σ₀. Proposition 2 takes the cheapest, R = U_ΩV_Ωᵀ, from the SVD of Ω.",
    assumptions=[_CONTROLLABLE, "Σ₀ is positive definite, and there is no noise."],
    prose=[
        "The spectral theorem gives the factors of Σ₀ and Σ_F; D₀ and D_F stand for the square "
        "roots of S₀ and S_F. The proof does not need V_F to be orthogonal.",
        "By trace-inequality, R = U_ΩV_Ωᵀ is the cheapest, and then tr(RᵀΩ) = tr S_Ω.",
    ],
)
def noiseless_gain() -> list[Case]:
    case = Case()
    A, B = _horizon(case)
    V_0, R = case.orthogonal("V_0", "n"), case.orthogonal("R", "n")
    V_F = case.matrix("V_F", "n", "n")
    D_0, D_F = case.symmetric("D_0", "n", definite), case.symmetric("D_F", "n", definite)
    initial = case.let(r"\Sigma_0", V_0 @ D_0 @ D_0 @ V_0.T)
    target = case.let(r"\Sigma_F", V_F @ D_F @ D_F @ V_F.T)
    Theta = case.inverse(B @ B.T, r"\Theta")
    Omega = case.let(r"\Omega", D_F @ V_F.T @ Theta @ A @ V_0 @ D_0)
    L = case.let("L", B.T @ Theta @ (V_F @ D_F @ R @ case.inverse(D_0) @ V_0.T - A))
    case.show((A + B @ L) @ initial @ (A + B @ L).T, target)
    case.show(
        Trace(L @ initial @ L.T),
        Trace(Theta @ (target + A @ initial @ A.T)) - 2 * Trace(R.T @ Omega),
    )
    return [case]


@theorem(
    title="Optimality of the SVD gain",
    place="Proposition 2",
    equations=[24],
    statement="No inputs that meet the target covariance, linear in the state or not, cost less "
    "than the gain of Proposition 2.",
    assumptions=[_CONTROLLABLE, "There is no noise."],
    prose=[
        "A random vector of covariance FFᵀ is F times a white one. Here F₀ = V₀S₀^½ and "
        "F_F = V_F S_F^½, so the first and last states are F₀ξ and F_Fη.",
        "The singular value decomposition of Ω exists.",
    ],
)
def noiseless_optimum() -> list[Case]:
    case = Case()
    A, B = _horizon(case)
    F_0, F_F = case.matrix("F_0", "n", "n"), case.matrix("F_F", "n", "n")
    Theta = case.inverse(B @ B.T, r"\Theta")
    Omega = F_F.T @ Theta @ A @ F_0
    left, right = singular_vectors(Omega)
    U, V = case.orthogonal(r"U_\Omega", "n", left), case.orthogonal(r"V_\Omega", "n", right)
    S = case.symmetric(r"S_\Omega", "n", equal_to(U.T @ Omega @ V))
    case.assume(Omega, U @ S @ V.T)
    semidefinite = case.assume_at_least(S)
    xi, eta = case.noise(r"\xi", "n", white=True), case.noise(r"\eta", "n", white=True)
    least = B.T @ Theta @ (F_F @ eta - A @ F_0 @ xi)

    def any_that_reach(at: Instance, draw: Any) -> Any:
        return at(least) + draw - at(B.T @ Theta @ B) * draw

    inputs = case.random(r"\tilde U", r"\ell", any_that_reach)
    case.assume(A @ F_0 @ xi + B @ inputs, F_F @ eta)
    case.show_at_least(
        energy(inputs),
        Trace(Theta @ (F_F @ F_F.T + A @ F_0 @ F_0.T @ A.T)) - 2 * Trace(S),
        by=[Square(inputs - least), Square(U.T @ eta - V.T @ xi, semidefinite)],
    )
    return [case]


@theorem(
    title="The Riccati equation for the multiplier",
    place="Proposition 3",
    equations=[26, 27],
    statement="Proposition 3 gives an algebraic Riccati equation for Λ. Its left side and the miss "
    "of the target covariance are multiples of each other, so Λ solves the equation exactly when "
    "its gain meets the target.",
    assumptions=[_CONTROLLABLE, "Λ is symmetric, and I + B̄B̄ᵀΛ is invertible."],
)
def riccati_form() -> list[Case]:
    case = Case()
    A, B = _horizon(case)
    Lambda = case.symmetric(r"\Lambda", "n")
    initial, target = case.symmetric(r"\Sigma_0", "n"), case.symmetric(r"\Sigma_F", "n")
    Theta = case.inverse(B @ B.T, r"\Theta")
    M = case.inverse(Identity("n") + B @ B.T @ Lambda, "M")
    riccati = case.let(
        r"\mathcal{R}",
        Theta @ target @ Lambda
        + Lambda @ (Theta @ target).T
        + Lambda @ target @ Lambda
        + Theta @ (target - A @ initial @ A.T) @ Theta,
    )
    miss = case.let(r"\mathcal{E}", target - M @ A @ initial @ A.T @ M.T)
    case.show(riccati, (Theta + Lambda) @ miss @ (Theta + Lambda))
    case.show(miss, M @ B @ B.T @ riccati @ B @ B.T @ M.T)
    return [case]


@theorem(
    title="A target on part of the state",
    place="Section III-B",
    equations=[28, 29],
    statement="A target on Dx is the same problem for DĀ and DB̄. Its gain is the gain of the full "
    "problem with the multiplier DᵀΛD.",
    assumptions=["Λ is symmetric, and the two inverses exist."],
)
def partial_target() -> list[Case]:
    case = Case()
    A, B = _horizon(case)
    D, Lambda = case.matrix("D", "p", "n"), case.symmetric(r"\Lambda", "p")
    M_partial = case.inverse(Identity("p") + D @ B @ (D @ B).T @ Lambda, "M_D")
    M = case.inverse(Identity("n") + B @ B.T @ D.T @ Lambda @ D, "M")
    L = case.let("L", -(D @ B).T @ Lambda @ M_partial @ D @ A)
    case.show(D @ (A + B @ L), M_partial @ D @ A)
    case.show(L, -B.T @ D.T @ Lambda @ D @ M @ A)
    return [case]
