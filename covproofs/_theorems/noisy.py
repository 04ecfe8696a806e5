"""Steering the covariance with noise, and the link with LQG: Theorems 1 and 2."""

from covproofs._algebra.case import Case
from covproofs._algebra.checker import Expression, Identity, Square, Trace
from covproofs._algebra.expectation import moment
from covproofs._algebra.instances import context, definite
from covproofs._algebra.theorem import theorem

_INVERTIBLE = "Λ is symmetric, and each I + WₖΛ is invertible, where Wₖ is the Gramian from step k."


@theorem(
    title="The best response to each disturbance",
    place="Theorem 1",
    equations=[40, 43, 44],
    statement="Each disturbance's term of the Lagrangian is stationary at the gain L* = −B̄ᵀΛΦ, "
    "and no other gain makes it smaller.",
    assumptions=[
        "The second-order condition I + B̄ᵀΛB̄ ≻ 0 holds.",
        "The disturbance has covariance GGᵀ; for the initial state, G is a factor of Σ₀.",
    ],
    prose=[
        "By superposition, the Lagrangian is a constant plus the sum of these terms, each with its "
        "own gain."
    ],
)
def stationarity() -> list[Case]:
    case = Case()
    A, B = case.matrix("A_{N,i}", "n", "n"), case.matrix(r"\bar B_{N,i}", "n", r"\ell")
    G, L = case.matrix("G", "n", "r"), case.matrix("L", r"\ell", "n")
    Lambda = case.symmetric(r"\Lambda", "n")
    second_order = case.assume_at_least(Identity(r"\ell") + B.T @ Lambda @ B)
    Phi = case.let(r"\Phi_i", case.inverse(Identity("n") + B @ B.T @ Lambda, "M_i") @ A)
    best = case.let(r"L_\star", -B.T @ Lambda @ Phi)
    C = case.let("C", G @ G.T)

    def term(name: str, gain: Expression) -> Expression:
        loop = A + B @ gain
        return case.let(name, Trace(gain @ C @ gain.T) + Trace(Lambda @ loop @ C @ loop.T))

    value, least = term("J", L), term(r"J_\star", best)
    case.show(best + B.T @ Lambda @ (A + B @ best))
    case.show(least, Trace(Lambda @ Phi @ C @ A.T))
    case.show_at_least(value, least, by=[Square((L - best) @ G, second_order)])
    return [case]


@theorem(
    title="The equation for the multiplier",
    place="Theorem 1",
    equations=[37, 38],
    statement="Under the controller of Theorem 1, the final covariance is Φ₀Σ₀Φ₀ᵀ, plus ΦₖGGᵀΦₖᵀ "
    "for each noise. Setting it to Σ_F is the theorem's equation for Λ.",
    assumptions=[_INVERTIBLE, "The noise is white and uncorrelated with the past."],
    prose=[
        "By superposition, the final state is the sum of the responses to the disturbances. zₖ is "
        "the sum up to the k-th.",
        "The last noise is the step with B̄ = 0 and A = I, where Φ = I.",
    ],
)
def covariance_equation() -> list[Case]:
    def response(case: Case, k: str) -> tuple[Expression, Expression]:
        A, B = (
            case.matrix(f"A_{{N,{k}}}", "n", "n"),
            case.matrix(rf"\bar B_{{N,{k}}}", "n", r"\ell"),
        )
        Lambda = case.symmetric(r"\Lambda", "n")
        M = case.inverse(Identity("n") + B @ B.T @ Lambda, f"M_{k}")
        Phi = case.let(rf"\Phi_{k}", M @ A)
        return Phi, A + B @ case.let(f"L^{{({k})}}", -B.T @ Lambda @ Phi)

    base = Case("Base case")
    Phi, loop = response(base, "0")
    start = base.random("y_0", "n")
    base.show(moment(base.let("z_0", loop @ start)), Phi @ moment(start) @ Phi.T)

    step = Case("Induction step")
    Phi, loop = response(step, "k")
    G, z = step.matrix("G_{k-1}", "n", "r"), step.random("z_{k-1}", "n")
    w = step.noise("w_{k-1}", "r", z, white=True)
    step.show(moment(step.let("z_k", z + loop @ G @ w)), moment(z) + Phi @ G @ G.T @ Phi.T)
    return [base, step]


@theorem(
    title="The LQG gains with the multiplier as final weight",
    place="Theorem 2",
    equations=[50],
    statement="For every horizon, the Riccati recursion from Q_f = Λ has the solution "
    "Pₖ = A_{N,k}ᵀΛΦₖ, with the gains Kₖ = B_{N,k}ᵀΛΦₖ, and Φₖ₊₁(Aₖ − BₖKₖ) = Φₖ.",
    assumptions=[_INVERTIBLE],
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
    assumptions=[_INVERTIBLE],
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
