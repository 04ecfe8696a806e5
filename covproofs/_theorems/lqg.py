"""Theorem 1's controller is an LQG controller: Theorem 2 and Corollary 1."""

from covproofs._algebra.case import Case
from covproofs._algebra.checker import Identity
from covproofs._algebra.instances import context, definite
from covproofs._algebra.theorem import theorem
from covproofs._theorems.disturbances import INVERTIBLE


@theorem(
    title="The LQG gains with the multiplier as terminal weight",
    place="Theorem 2",
    equations=[50],
    statement="For every horizon, the Riccati recursion from Q_f = Λ has the solution "
    "Pₖ = A_{N,k}ᵀΛΦₖ, with the gains Kₖ = B_{N,k}ᵀΛΦₖ, and Φₖ₊₁(Aₖ − BₖKₖ) = Φₖ.",
    assumptions=[INVERTIBLE],
    prose=["The recursion is the standard one. Our copy of the paper cites it but lacks it."],
)
def lqg_gains() -> list[Case]:
    identity = Identity("n")
    base = Case("Base case")
    Lambda = base.symmetric(r"\Lambda", "n")
    A_end, W_end = base.let("A_{N,N+1}", identity), base.let("W_{N+1}", 0 * identity)
    Phi_end = base.let(r"\Phi_{N+1}", base.inverse(identity + W_end @ Lambda) @ A_end)
    base.show(A_end.T @ Lambda @ Phi_end, Lambda)

    step = Case("Induction step")
    A, B = step.matrix("A_k", "n", "n"), step.matrix("B_k", "n", "m")
    A_later = step.matrix("A_{N,k+1}", "n", "n")
    Lambda, W_later = step.symmetric(r"\Lambda", "n"), step.symmetric("W_{k+1}", "n", definite)
    A_now, B_now = step.let("A_{N,k}", A_later @ A), step.define("B_{N,k}", A_later @ B)
    W = step.let("W_k", W_later + B_now @ B_now.T)
    M_later = step.inverse(identity + W_later @ Lambda, "M_{k+1}")
    M = step.inverse(identity + W @ Lambda, "M_k")
    Phi_later, Phi = step.let(r"\Phi_{k+1}", M_later @ A_later), step.let(r"\Phi_k", M @ A_now)
    P = step.let("P_{k+1}", A_later.T @ Lambda @ Phi_later)
    H = step.let("H_k", Identity("m") + B.T @ P @ B)
    H_inverse = step.let("N_k", Identity("m") - B_now.T @ Lambda @ M @ B_now)
    K = step.let("K_k", H_inverse @ B.T @ P @ A)
    step.show(H @ H_inverse, Identity("m"))
    step.show(H_inverse @ H, Identity("m"))
    step.show(K, B_now.T @ Lambda @ Phi)
    step.show(A.T @ P @ A - A.T @ P @ B @ K, A_now.T @ Lambda @ Phi)
    step.show(Phi_later @ (A - B @ K), Phi)
    return [base, step]


@theorem(
    title="Equal inputs from LQG and Theorem 1",
    place="Corollary 1",
    equations=[39, 49],
    statement="For every horizon and every noise, the LQG controller with Q_f = Λ gives the same "
    "inputs as the controller of Theorem 1, because Φₖxₖ stays equal to zₖ = Φ₀y₀ + … + Φₖyₖ.",
    assumptions=["The means are zero. What is assumed of Kₖ and Φₖ is proved in lqg-gains."],
    prose=["The base case is x₀ = y₀. Theorem 1's input is −B_{N,k}ᵀΛzₖ by definition."],
)
def lqg_inputs() -> list[Case]:
    step = Case("Induction step")
    A, B = step.matrix("A_k", "n", "n"), step.matrix("B_k", "n", "m")
    B_now, Lambda = step.matrix("B_{N,k}", "n", "m"), step.symmetric(r"\Lambda", "n")
    Phi_later = step.matrix(r"\Phi_{k+1}", "n", "n")
    feedback = Identity("n") + Phi_later @ B @ B_now.T @ Lambda
    Phi = step.matrix(
        r"\Phi_k", "n", "n", lambda at, draw: context.inverse(at(feedback)) * at(Phi_later @ A)
    )
    x, y = step.matrix("x_k", "n", "1"), step.matrix("y_{k+1}", "n", "1")
    K = step.let("K_k", B_now.T @ Lambda @ Phi)
    step.assume(Phi_later @ (A - B @ K), Phi)
    z, u = step.let("z_k", Phi @ x), step.let("u_k", -K @ x)
    step.show(u, -B_now.T @ Lambda @ z)
    step.show(Phi_later @ step.let("x_{k+1}", A @ x + B @ u + y), z + Phi_later @ y)
    return [step]


@theorem(
    title="The second-order condition, step by step",
    place="Theorem 1",
    equations=[44],
    statement="The second-order condition I + B̄ᵀΛB̄ ≻ 0 holds exactly when I + BₖᵀPₖ₊₁Bₖ ≻ 0 at "
    "every step of the Riccati recursion.",
    assumptions=[INVERTIBLE],
    prose=[
        "T is unit triangular, so the left side is positive definite exactly when both diagonal "
        "blocks are. The first is I + BₖᵀPₖ₊₁Bₖ by lqg-gains, and the second is the left side one "
        "step later, which is empty after the last step."
    ],
)
def second_order_condition() -> list[Case]:
    step = Case("Induction step")
    B, B_later = step.matrix("B_{N,k}", "n", "m"), step.matrix(r"\bar B_{N,k+1}", "n", r"\ell")
    Lambda = step.symmetric(r"\Lambda", "n")
    M = step.inverse(Identity("n") + B_later @ B_later.T @ Lambda, "M_{k+1}")
    B_bar = step.let(r"\bar B_{N,k}", step.block([B, B_later]))
    coupling, now, later = B_later.T @ Lambda @ M @ B, Identity("m"), Identity(r"\ell")
    T = step.let("T", step.block([now, 0 * coupling.T], [coupling, later]))
    diagonal = step.block(
        [now + B.T @ Lambda @ M @ B, 0 * coupling.T],
        [0 * coupling, later + B_later.T @ Lambda @ B_later],
    )
    step.show(Identity(r"m+\ell") + B_bar.T @ Lambda @ B_bar, T.T @ diagonal @ T)
    return [step]
