"""Theorem 1's controller answers each disturbance separately, and can do so step by step."""

from covproofs._algebra.case import Case
from covproofs._algebra.checker import Expression, Identity, Square, Trace
from covproofs._algebra.expectation import energy, moment
from covproofs._algebra.theorem import theorem

INVERTIBLE = "Λ is symmetric, and each I + WₖΛ is invertible, where Wₖ is the Gramian from step k."


@theorem(
    title="Superposition of the disturbances",
    place="Before Theorem 1",
    equations=[30, 32, 34],
    statement="Call y₀ = x₀ − μ₀ and yₖ = Gₖ₋₁wₖ₋₁ the disturbances, and answer each with the "
    "inputs L⁽ᵏ⁾yₖ from step k on, for any gains L⁽ᵏ⁾. The final state is then the sum of the "
    "responses (A_{N,k} + B̄_{N,k}L⁽ᵏ⁾)yₖ, and the cost is the sum of their costs. So the problem "
    "with noise is a family of problems without noise, which share one target.",
    assumptions=[
        "The means are zero, as cost-split allows.",
        "For the cost, the noise is white and uncorrelated with the past.",
    ],
    prose=[
        "Uₖ holds the answers to y₀, …, yₖ that are still to be applied, and zₖ is where the state "
        "would end if no more noise came. At the start x₀ = y₀ and U₀ = L⁽⁰⁾y₀, so z₀ is the first "
        "response. Each step adds one response. After the last step no inputs remain and "
        "A_{N,N+1} = I, so z_{N+1} is the final state.",
        "For the cost, the answer to the new disturbance is added to the inputs V that answer the "
        "earlier ones, over the same steps. The inputs of the steps before do not change.",
    ],
)
def superposition() -> list[Case]:
    step = Case("Induction step for the state")
    A, B = step.matrix("A_k", "n", "n"), step.matrix("B_k", "n", "m")
    A_later = step.matrix("A_{N,k+1}", "n", "n")
    B_later = step.matrix(r"\bar B_{N,k+1}", "n", r"\ell")
    L = step.matrix("L^{(k+1)}", r"\ell", "n")
    x, y = step.random("x_k", "n"), step.random("y_{k+1}", "n")
    u, rest = step.random("u_k", "m"), step.random("V", r"\ell")
    A_now = step.let("A_{N,k}", A_later @ A)
    B_now = step.let(r"\bar B_{N,k}", step.block([A_later @ B, B_later]))
    plan, next_plan = step.let("U_k", step.block([u], [rest])), step.let("U_{k+1}", rest + L @ y)
    x_next = step.let("x_{k+1}", A @ x + B @ u + y)
    z = step.let("z_k", A_now @ x + B_now @ plan)
    z_next = step.let("z_{k+1}", A_later @ x_next + B_later @ next_plan)
    step.show(z_next, z + (A_later + B_later @ L) @ y)

    cost = Case("Induction step for the cost")
    G, L = cost.matrix("G_k", "n", "r"), cost.matrix("L^{(k+1)}", r"\ell", "n")
    earlier = cost.random("V", r"\ell")
    w = cost.noise("w_k", "r", earlier, white=True)
    inputs = cost.let("U_{k+1}", earlier + L @ G @ w)
    cost.show(energy(inputs), energy(earlier) + Trace(L @ G @ G.T @ L.T))
    return [step, cost]


@theorem(
    title="The best response to each disturbance",
    place="Theorem 1",
    equations=[40, 43, 44],
    statement="The cost plus tr(ΛΣ), where Σ is the final covariance, has one term for each "
    "disturbance. That term is stationary at the gain L* = −B̄ᵀΛΦ, and no other gain makes it "
    "smaller.",
    assumptions=[
        "The second-order condition I + B̄ᵀΛB̄ ≻ 0 holds.",
        "The disturbance has covariance GGᵀ; for the initial state, G is a factor of Σ₀.",
    ],
    prose=[
        "By superposition, the paper's Lagrangian is a constant plus the sum of these terms, each "
        "with its own gain."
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
    assumptions=[INVERTIBLE, "The noise is white and uncorrelated with the past."],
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
    title="The step-by-step update of the plan",
    place="After Theorem 1",
    equations=[39, 45, 46],
    statement="Start from the plan of mean inputs. At each step add L⁽ᵏ⁾(xₖ − x̂ₖ) to it, apply its "
    "first input, and predict x̂ₖ₊₁ = Aₖxₖ + Bₖuₖ. For every horizon this gives exactly the inputs "
    "of Theorem 1, without a record of past disturbances.",
    assumptions=[
        "The system is controllable: B̄B̄ᵀ is invertible.",
        "The prediction starts from the state xₖ. The paper misprints it as x̂ₖ.",
    ],
    prose=[
        "With ν = (B̄B̄ᵀ)⁻¹(μ_F − Āμ₀) and zₖ = Φ₀y₀ + … + Φₖyₖ, Theorem 1's input is "
        "B_{N,k}ᵀ(ν − Λzₖ). The induction shows that before step k the plan is "
        "B̄_{N,k}ᵀ(ν − Λzₖ₋₁), and that xₖ − x̂ₖ is the disturbance yₖ.",
        "At the start z₋₁ = 0 and x̂₀ = μ₀, so both hold by definition.",
    ],
)
def plan_update() -> list[Case]:
    step = Case("Induction step")
    A, B = step.matrix("A_k", "n", "n"), step.matrix("B_k", "n", "m")
    B_now, B_later = step.matrix("B_{N,k}", "n", "m"), step.matrix(r"\bar B_{N,k+1}", "n", r"\ell")
    Lambda, Phi = step.symmetric(r"\Lambda", "n"), step.matrix(r"\Phi_k", "n", "n")
    nu, z_before = step.matrix(r"\nu", "n", "1"), step.matrix("z_{k-1}", "n", "1")
    prediction = step.matrix(r"\hat x_k", "n", "1")
    y, y_next = step.matrix("y_k", "n", "1"), step.matrix("y_{k+1}", "n", "1")
    B_bar = step.let(r"\bar B_{N,k}", step.block([B_now, B_later]))
    x, z = step.let("x_k", prediction + y), step.let("z_k", z_before + Phi @ y)
    plan = step.let("U_{k,N}", B_bar.T @ (nu - Lambda @ z_before))
    L = step.let("L^{(k)}", -B_bar.T @ Lambda @ Phi)
    u = step.let("u_k", B_now.T @ (nu - Lambda @ z))
    next_plan = step.let("U_{k+1,N}", B_later.T @ (nu - Lambda @ z))
    x_next = step.let("x_{k+1}", A @ x + B @ u + y_next)
    step.show(plan + L @ (x - prediction), step.block([u], [next_plan]))
    step.show(x_next - step.let(r"\hat x_{k+1}", A @ x + B @ u), y_next)
    return [step]
