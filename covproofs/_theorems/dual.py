"""The dual function that the solver maximises, and re-centring it."""

from covproofs._algebra.case import Case
from covproofs._algebra.checker import Identity, Square, Trace
from covproofs._algebra.instances import definite
from covproofs._algebra.theorem import theorem

_ONE_TERM = (
    "The dual function is a sum of one term tr(ΛMₖCₖ) for each step, less tr(ΛΣ_F). The machine "
    "treats one term, and the result for the sum follows by adding."
)


@theorem(
    title="The gradient and Hessian of the dual",
    place="Beyond the paper",
    statement="The gradient of the dual function is the final covariance's error, ∑ Sₖ − Σ_F, "
    "so it is zero at the roots of Theorem 1's equation. Here Sₖ = MₖCₖMₖᵀ is what remains at the "
    "end of the covariance that entered at step k. With Yₖ = MₖWₖ, the Hessian maps a change Δ of "
    "the multiplier to −∑ (YₖΔSₖ + SₖΔYₖ).",
    assumptions=["I + WΛ is invertible at Λ and at Λ + Δ."],
    prose=[
        _ONE_TERM,
        "The expansion is exact. Its last term is of third order in Δ, because the inverse is "
        "continuous, so the terms before it are the derivatives.",
    ],
)
def dual_derivatives() -> list[Case]:
    case = Case()
    W, C = case.symmetric("W", "p", definite), case.symmetric("C", "p", definite)
    Lambda, Delta = case.symmetric(r"\Lambda", "p"), case.symmetric(r"\Delta", "p")
    M = case.inverse(Identity("p") + W @ Lambda, "M")
    M_moved = case.inverse(Identity("p") + W @ (Lambda + Delta), r"M_\Delta")
    S, Y = case.let("S", M @ C @ M.T), case.let("Y", M @ W)
    hessian = case.let(r"\mathcal{H}", -(Y @ Delta @ S + S @ Delta @ Y))
    case.show(Y, Y.T)
    case.show(
        2 * Trace((Lambda + Delta) @ M_moved @ C),
        2 * Trace(Lambda @ M @ C)
        + 2 * Trace(Delta @ S)
        + Trace(Delta @ hessian)
        + 2 * Trace(Delta @ Y @ Delta @ M_moved @ W @ Delta @ S),
    )
    return [case]


@theorem(
    title="Concavity of the dual",
    place="Beyond the paper",
    statement="Where the second-order condition holds, the dual lies below each of its tangents. "
    "So it is concave there, and a root of Theorem 1's equation in that region is its maximum.",
    assumptions=["I + B̄ᵀ(Λ + Δ)B̄ ≻ 0, and I + B̄B̄ᵀΛ is invertible."],
    prose=[_ONE_TERM, "The region is convex, since its condition is linear in Λ."],
)
def dual_concavity() -> list[Case]:
    case = Case()
    B, G = case.matrix(r"\bar B", "p", r"\ell"), case.matrix("G", "p", "r")
    Lambda, Delta = case.symmetric(r"\Lambda", "p"), case.symmetric(r"\Delta", "p")
    second_order = case.assume_at_least(Identity(r"\ell") + B.T @ (Lambda + Delta) @ B)
    C = case.let("C", G @ G.T)
    M = case.inverse(Identity("p") + B @ B.T @ Lambda, "M")
    M_moved = case.inverse(Identity("p") + B @ B.T @ (Lambda + Delta), r"M_\Delta")
    case.show_at_least(
        Trace(Lambda @ M @ C) + Trace(Delta @ M @ C @ M.T),
        Trace((Lambda + Delta) @ M_moved @ C),
        by=[Square(B.T @ M_moved.T @ Delta @ M @ G, second_order)],
    )
    return [case]


@theorem(
    title="The effect of a change in the multiplier",
    place="Beyond the paper",
    statement="Once the Riccati recursion has been run from Λ, its result for any other multiplier "
    "Λ + Δ follows by a formula, with no second recursion. Let Φₖ and Wₖ be the closed loop's "
    "transition matrix and Gramian from step k to the end, and Mₖ = (I + WₖΔ)⁻¹. Then Pₖ grows by "
    "ΦₖᵀΔMₖΦₖ, and the gain Kₖ by Hₖ⁻¹(Φₖ₊₁Bₖ)ᵀΔMₖΦₖ. The new transition matrix is MₖΦₖ, and the "
    "new Gramian is MₖWₖ.",
    assumptions=["Each Hₖ = R + BᵀPₖ₊₁B and each I + WₖΔ is invertible."],
    prose=["A plus marks step k + 1, and a tilde marks the recursion from Λ + Δ."],
)
def re_centring() -> list[Case]:
    identity = Identity("p")
    base = Case("Base case")
    D = base.matrix("D", "p", "n")
    Lambda, Delta = base.symmetric(r"\Lambda", "p"), base.symmetric(r"\Delta", "p")
    P_end, Phi_end = base.let("P", D.T @ Lambda @ D), base.let(r"\Phi", D)
    M_end = base.inverse(identity + base.let("W", 0 * identity) @ Delta, "M")
    base.show(P_end + Phi_end.T @ Delta @ M_end @ Phi_end, D.T @ (Lambda + Delta) @ D)
    base.show(M_end @ Phi_end, D)

    step = Case("Induction step")
    A, B = step.matrix("A", "n", "n"), step.matrix("B", "n", "m")
    Q, R = step.symmetric("Q", "n"), step.symmetric("R", "m", definite)
    P_next, Delta = step.symmetric("P_+", "n"), step.symmetric(r"\Delta", "p")
    Phi_next, W_next = step.matrix(r"\Phi_+", "p", "n"), step.symmetric("W_+", "p", definite)
    H = step.define("H", R + B.T @ P_next @ B)
    H_inverse = step.inverse(H)
    K = step.define("K", H_inverse @ B.T @ P_next @ A)
    P = step.let("P", Q + K.T @ R @ K + (A - B @ K).T @ P_next @ (A - B @ K))
    Phi, E = step.define(r"\Phi", Phi_next @ (A - B @ K)), step.define("E", Phi_next @ B)
    W = step.let("W", W_next + E @ H_inverse @ E.T)
    M_next = step.inverse(identity + W_next @ Delta, "M_+")
    M = step.inverse(identity + W @ Delta, "M")
    new_P_next = step.let(r"\tilde P_+", P_next + Phi_next.T @ Delta @ M_next @ Phi_next)
    new_K = step.let(r"\tilde K", K + H_inverse @ E.T @ Delta @ M @ Phi)
    new_H, new_F = (
        step.let(r"\tilde H", R + B.T @ new_P_next @ B),
        step.let(r"\tilde F", A - B @ new_K),
    )
    new_H_inverse = step.let(r"\tilde N", H_inverse - H_inverse @ E.T @ Delta @ M @ E @ H_inverse)
    step.show(new_H @ new_H_inverse, Identity("m"))
    step.show(new_H @ new_K, B.T @ new_P_next @ A)
    step.show(Q + new_K.T @ R @ new_K + new_F.T @ new_P_next @ new_F, P + Phi.T @ Delta @ M @ Phi)
    step.show(M_next @ Phi_next @ new_F, M @ Phi)
    step.show(M_next @ W_next + M_next @ E @ new_H_inverse @ (M_next @ E).T, M @ W)
    return [base, step]
