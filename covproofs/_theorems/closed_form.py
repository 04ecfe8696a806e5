"""Without noise, the multiplier has a closed form, and it gives Proposition 2's gain."""

from typing import NamedTuple

from covproofs._algebra.case import Case
from covproofs._algebra.checker import Expression, Identity, Square
from covproofs._algebra.instances import equal_to, singular_vectors
from covproofs._algebra.theorem import theorem

_ASSUMPTIONS = [
    "There is no noise, and the system is controllable: B̄B̄ᵀ is invertible.",
    "Σ_F and ĀΣ₀Āᵀ are positive definite, so that F_F and S are invertible. The claim no-root "
    "shows what happens otherwise.",
]
_FACTORS = (
    "F₀ and F_F are square roots of Σ₀ and Σ_F, the paper's V₀S₀^½ and V_F S_F^½. USVᵀ is the "
    "singular value decomposition of the paper's Ω. The target has p entries, so Ā and B̄ may "
    "stand for DĀ and DB̄."
)


class _ClosedForm(NamedTuple):
    """The paper's matrices for a problem without noise, and the multiplier that they give."""

    A: Expression
    B: Expression
    Theta: Expression
    F_0: Expression
    F_F: Expression
    U: Expression
    S: Expression
    V: Expression
    Lambda: Expression


def _closed_form(case: Case) -> _ClosedForm:
    A, B = case.matrix(r"\bar A", "p", "n"), case.matrix(r"\bar B", "p", r"\ell")
    F_0, F_F = case.matrix("F_0", "n", "n"), case.matrix("F_F", "p", "p")
    Theta = case.inverse(B @ B.T, r"\Theta")
    Omega = F_F.T @ Theta @ A @ F_0
    left, right = singular_vectors(Omega)
    U, V = case.orthogonal("U", "p", left), case.matrix("V", "n", "p", right)
    S = case.symmetric("S", "p", equal_to(U.T @ Omega @ V))
    case.assume(Omega, U @ S @ V.T)
    Z = case.let("Z", U.T @ case.inverse(F_F))
    Lambda = case.let(r"\Lambda", Z.T @ S @ Z - Theta)
    return _ClosedForm(A, B, Theta, F_0, F_F, U, S, V, Lambda)


@theorem(
    title="The multiplier without noise, in closed form",
    place="Proposition 3, extended",
    equations=[26, 68],
    statement="Without noise no iteration is needed. Write Σ_F = F_F F_Fᵀ, and let USVᵀ be the "
    "singular value decomposition in Proposition 2. Then Λ = F_F⁻ᵀUSUᵀF_F⁻¹ − (B̄B̄ᵀ)⁻¹ solves the "
    "Riccati equation and meets the second-order condition. So it is the optimal root.",
    assumptions=_ASSUMPTIONS,
    prose=[
        _FACTORS,
        "The first conclusion is the Riccati equation, with its terms gathered into a square.",
        "The second gives I + B̄ᵀΛB̄ ⪰ 0. That matrix is invertible, by svd-gain and push-through, "
        "so it is positive definite.",
    ],
)
def noiseless_multiplier() -> list[Case]:
    case = Case()
    A, B, Theta, F_0, F_F, _, S, V, Lambda = _closed_form(case)
    case.assume(V.T @ V, Identity("p"))
    semidefinite = case.assume_at_least(S)
    initial, target = case.let(r"\Sigma_0", F_0 @ F_0.T), case.let(r"\Sigma_F", F_F @ F_F.T)
    case.show((Theta + Lambda) @ target @ (Theta + Lambda), Theta @ A @ initial @ A.T @ Theta)
    inputs = Identity(r"\ell")
    case.show_at_least(
        inputs + B.T @ Lambda @ B,
        by=[Square(inputs - B.T @ Theta @ B), Square(case.names["Z"] @ B, semidefinite)],
    )
    return [case]


@theorem(
    title="Equality of the two forms of the gain",
    place="Proposition 2",
    equations=[24, 25],
    statement="The paper gives the optimal gain twice: from a singular value decomposition, and "
    "as −B̄ᵀΛ(I + B̄B̄ᵀΛ)⁻¹Ā. With the Λ of noiseless-multiplier, that inverse exists and the two "
    "gains are the same matrix.",
    assumptions=[*_ASSUMPTIONS, "Σ₀ is positive definite."],
    prose=[_FACTORS, "The first two conclusions say that M is (I + B̄B̄ᵀΛ)⁻¹."],
)
def svd_gain() -> list[Case]:
    case = Case()
    A, B, Theta, F_0, F_F, U, S, V, Lambda = _closed_form(case)
    identity = Identity("p")
    M = case.let("M", F_F @ U @ case.inverse(S) @ U.T @ F_F.T @ Theta)
    L = case.let(r"L_\star", B.T @ Theta @ (F_F @ U @ V.T @ case.inverse(F_0) - A))
    case.show((identity + B @ B.T @ Lambda) @ M, identity)
    case.show(M @ (identity + B @ B.T @ Lambda), identity)
    case.show(L, -B.T @ Lambda @ M @ A)
    return [case]
