"""Why a solution is optimal, and why a target can be infeasible."""

from typing import NamedTuple

from covproofs._algebra.case import ONE, Case
from covproofs._algebra.checker import Expression, Square, Trace
from covproofs._algebra.expectation import energy, moment
from covproofs._algebra.instances import annihilated_by, definite
from covproofs._algebra.theorem import theorem

_CAUSAL = (
    "The noise of a step is white, and uncorrelated with that step's state and input. This holds "
    "for every causal policy of finite cost, linear or not, and randomised or not."
)


class _Step(NamedTuple):
    """One step under any causal policy, with weights, and a cost-to-go matrix for the next."""

    A: Expression
    B: Expression
    Q: Expression
    R: Expression
    P_next: Expression
    H: Expression
    x: Expression
    u: Expression
    x_next: Expression
    cost: Expression
    noise_cost: Expression


def _step(case: Case) -> _Step:
    A, B, G = case.matrix("A", "n", "n"), case.matrix("B", "n", "m"), case.matrix("G", "n", "r")
    Q, R = case.symmetric("Q", "n", definite), case.symmetric("R", "m", definite)
    P_next = case.symmetric("P_+", "n")
    x, u = case.random("x", "n"), case.random("u", "m")
    w = case.noise("w", "r", x, u, white=True)
    x_next = case.let("x_+", A @ x + B @ u + G @ w)
    H = case.let("H", R + B.T @ P_next @ B)
    cost = energy(x, Q) + energy(u, R)
    return _Step(A, B, Q, R, P_next, H, x, u, x_next, cost, Trace(G.T @ P_next @ G))


@theorem(
    title="Completion of squares",
    place="Beyond the paper",
    statement="One step's cost, plus the change in the cost-to-go E[xᵀPx], has three parts. The "
    "first is a square in v = u + Kx, the input's departure from the feedback. The second is the "
    "cost of the noise. The third is zero if P and K solve the Riccati recursion, and otherwise is "
    "proportional to the amounts E_P and E_K by which they fail to. So the cost is bounded below "
    "even by P and K that were computed with rounding errors.",
    assumptions=[
        _CAUSAL,
        "H = R + BᵀPₖ₊₁B is positive definite. Pₖ and Kₖ need not solve the recursion.",
    ],
    prose=[
        "Summed over the steps, the changes in E[xᵀPx] cancel in pairs. "
        "The residuals E_P and E_K are weighed by the "
        "second moments of the policy that is being bounded, so the bound is the same for all "
        "policies when the residuals are zero, and moves in proportion to them otherwise."
    ],
)
def completion_of_squares() -> list[Case]:
    case = Case()
    A, B, Q, R, P_next, H, x, u, x_next, cost, noise_cost = _step(case)
    P, K = case.symmetric("P", "n"), case.matrix("K", "m", "n")
    convex, H_inverse = case.assume_at_least(H), case.inverse(H)
    F, v = case.let("F", A - B @ K), case.let("v", u + K @ x)
    E_P = case.let("E_P", P - Q - K.T @ R @ K - F.T @ P_next @ F)
    E_K = case.let("E_K", H @ K - B.T @ P_next @ A)
    excess = case.let(r"\delta", cost + energy(x_next, P_next) - energy(x, P) - noise_cost)
    case.show(excess, energy(v, H) - energy(x, E_P) - 2 * energy(v, E_K, x))
    case.show_at_least(
        excess,
        -energy(x, E_P + E_K.T @ H_inverse @ E_K),
        by=[Square(v - H_inverse @ E_K @ x, convex)],
    )
    return [case]


@theorem(
    title="Optimality among all causal policies",
    place="Theorem 2, extended",
    statement="If the Riccati recursion from Λ has Hₖ = R + BᵀPₖ₊₁B ≻ 0 at every step, "
    "each causal policy that meets the "
    "target costs at least tr(P₀Σ₀) + ∑ tr(GₖᵀPₖ₊₁Gₖ) − tr(ΛΣ_F). The feedback u = −Kx attains "
    "that bound if it meets the target. It is then optimal among all causal policies, which "
    "settles the paper's question about nonlinear laws.",
    assumptions=[_CAUSAL, "The means are zero, as cost-split allows."],
    prose=[
        "J is the cost from a step to the end, and c the constant in its bound. A plus marks the "
        "next step.",
        "Each step adds exactly E[(u + Kx)ᵀH(u + Kx)] to the excess over the bound, so only "
        "u = −Kx attains it, and the optimal policy is unique.",
    ],
)
def causal_optimality() -> list[Case]:
    base = Case("Base case")
    D, Lambda = base.matrix("D", "p", "n"), base.symmetric(r"\Lambda", "p")
    final = base.random("x", "n")
    target = base.let(r"\Sigma_F", D @ moment(final) @ D.T)
    P_end, c_end = base.let("P", D.T @ Lambda @ D), base.let("c", -Trace(Lambda @ target))
    base.show(energy(final, P_end) + c_end)

    step = Case("Induction step")
    A, B, Q, R, P_next, H, x, u, x_next, cost, noise_cost = _step(step)
    convex = step.assume_at_least(H)
    K = step.let("K", step.inverse(H) @ B.T @ P_next @ A)
    P = step.let("P", Q + K.T @ R @ K + (A - B @ K).T @ P_next @ (A - B @ K))
    J_next, c_next = step.number("J_+"), step.number("c_+")
    later = step.assume_at_least(J_next, energy(x_next, P_next) + c_next)
    J, c = step.let("J", cost + J_next), step.let("c", noise_cost + c_next)
    step.show(J - energy(x, P) - c, J_next - energy(x_next, P_next) - c_next + energy(u + K @ x, H))
    step.show_at_least(J, energy(x, P) + c, by=[Square(u + K @ x, convex), Square(ONE, later)])
    return [base, step]


@theorem(
    title="The optimal mean with weights and drift",
    place="Proposition 1, extended",
    statement="With weights and drift, a mean path is optimal if it has costates λₖ with "
    "Rūₖ + Bᵀλₖ₊₁ = 0 and λₖ = Qμₖ + Aᵀλₖ₊₁.",
    assumptions=["Q and R are positive semidefinite, and the last costate is Dᵀν for some ν."],
    prose=[
        "Another path differs by δ in the state and ε in the input, so the drift cancels. Summed "
        "over the steps, the right side is zero: its terms cancel in pairs, δ = 0 at the start, "
        "and Dδ = 0 at the end."
    ],
)
def mean_optimality() -> list[Case]:
    case = Case()
    A, B = case.matrix("A", "n", "n"), case.matrix("B", "n", "m")
    Q, R = case.symmetric("Q", "n", definite), case.symmetric("R", "m", definite)
    state_weight, input_weight = case.assume_at_least(Q), case.assume_at_least(R)
    mean, costate_next = case.matrix(r"\mu", "n", "1"), case.matrix(r"\lambda_+", "n", "1")
    u = case.matrix(r"\bar u", "m", "1", lambda at, draw: -(at(R) ** -1) * at(B.T @ costate_next))
    dx, du = case.matrix(r"\delta", "n", "1"), case.matrix(r"\varepsilon", "m", "1")
    case.assume(R @ u + B.T @ costate_next)
    costate = case.let(r"\lambda", Q @ mean + A.T @ costate_next)
    dx_next = case.let(r"\delta_+", A @ dx + B @ du)
    other = (mean + dx).T @ Q @ (mean + dx) + (u + du).T @ R @ (u + du)
    case.show_at_least(
        other - mean.T @ Q @ mean - u.T @ R @ u,
        costate.T @ dx + dx.T @ costate - costate_next.T @ dx_next - dx_next.T @ costate_next,
        by=[Square(dx, state_weight), Square(du, input_weight)],
    )
    return [case]


@theorem(
    title="The noise that no policy can remove",
    place="After Theorem 1, extended",
    equations=[47],
    statement="In directions V that no input from step j on can move, the noise that enters from "
    "step j on stays, whatever the policy. So a target needs VᵀΣ_FV ⪰ VᵀḠḠᵀV on the null space of "
    "the Gramian Wⱼ.",
    assumptions=[
        "W stacks the noise that enters the state at step j or later, and U the inputs from step "
        "j on. U may depend on W in any way.",
        "The rest of the final state, ξ, was settled earlier and is uncorrelated with W.",
    ],
    prose=["Wⱼ = B̄B̄ᵀ has the same null space as B̄ᵀ, because vᵀWⱼv = |B̄ᵀv|²."],
)
def noise_floor() -> list[Case]:
    case = Case()
    V, G = case.matrix("V", "n", "p"), case.matrix(r"\bar G", "n", "j")
    B = case.matrix(r"\bar B", "n", r"\ell", annihilated_by(V.T))
    case.assume(B.T @ V)
    earlier, U = case.random(r"\xi", "n"), case.random("U", r"\ell")
    W = case.noise("W", "j", earlier, white=True)
    z = case.let("z", earlier + B @ U + G @ W)
    case.show(V.T @ moment(z) @ V, V.T @ (moment(earlier) + G @ G.T) @ V)
    case.show_at_least(V.T @ moment(z) @ V, V.T @ G @ G.T @ V, by=[Square(earlier.T @ V)])
    return [case]
