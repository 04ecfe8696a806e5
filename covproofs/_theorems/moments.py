"""The paper's dynamics, and steering the mean."""

from covproofs._algebra.case import Case
from covproofs._algebra.checker import Identity, Square, Trace
from covproofs._algebra.expectation import energy, moment
from covproofs._algebra.instances import equal_to, orthogonal_to
from covproofs._algebra.theorem import theorem


@theorem(
    title="The state in terms of all inputs and noises",
    place="Section II-B",
    equations=[10],
    statement="After any number of steps the state is Āx₀ + B̄U + ḠW, where U and W stack the "
    "inputs and the noises.",
    assumptions=["The dynamics are linear."],
    prose=["The base case, k = 0, is the dynamics itself."],
)
def stacked_dynamics() -> list[Case]:
    step = Case("Induction step")
    A, B, G = (
        step.matrix("A_k", "n", "n"),
        step.matrix("B_k", "n", "m"),
        step.matrix("G_k", "n", "r"),
    )
    A_bar = step.matrix(r"\bar A_{k-1}", "n", "n")
    B_bar = step.matrix(r"\bar B_{k-1}", "n", r"\ell")
    G_bar = step.matrix(r"\bar G_{k-1}", "n", "j")
    start, u, w = step.random("x_0", "n"), step.random("u_k", "m"), step.random("w_k", "r")
    U, W = step.random("U_{k-1}", r"\ell"), step.random("W_{k-1}", "j")
    x = step.let("x_k", A_bar @ start + B_bar @ U + G_bar @ W)
    step.show(
        A @ x + B @ u + G @ w,
        step.let(r"\bar A_k", A @ A_bar) @ start
        + step.let(r"\bar B_k", step.block([A @ B_bar, B])) @ step.block([U], [u])
        + step.let(r"\bar G_k", step.block([A @ G_bar, G])) @ step.block([W], [w]),
    )
    return [step]


@theorem(
    title="The covariance of the state",
    place="Section II-B",
    equations=[14],
    statement="The state's covariance is the paper's sum of seven terms, with AₖḠₖ₋₁ in place of "
    "Ḡₖ₋₁ in the last two.",
    assumptions=[
        "The noise is white and uncorrelated with the initial state.",
        "The inputs up to step k are uncorrelated with the noise of step k.",
    ],
)
def state_covariance() -> list[Case]:
    case = Case()
    A, G = case.matrix("A_k", "n", "n"), case.matrix("G_k", "n", "r")
    A_bar, B_bar = case.matrix(r"\bar A_k", "n", "n"), case.matrix(r"\bar B_k", "n", "m")
    G_earlier = case.matrix(r"\bar G_{k-1}", "n", "j")
    start, U = case.random(r"\tilde x_0", "n"), case.random(r"\tilde U_k", "m")
    W = case.noise("W_{k-1}", "j", start, white=True)
    w = case.noise("w_k", "r", start, U, W, white=True)
    G_bar = case.let(r"\bar G_k", case.block([A @ G_earlier, G]))
    x = case.let(r"\tilde x_{k+1}", A_bar @ start + B_bar @ U + G_bar @ case.block([W], [w]))
    case.show(
        moment(x),
        A_bar @ moment(start) @ A_bar.T
        + B_bar @ moment(U) @ B_bar.T
        + G_bar @ G_bar.T
        + B_bar @ moment(U, start) @ A_bar.T
        + A_bar @ moment(start, U) @ B_bar.T
        + B_bar @ moment(U, W) @ (A @ G_earlier).T
        + A @ G_earlier @ moment(W, U) @ B_bar.T,
    )
    return [case]


@theorem(
    title="Separation of the mean and the covariance",
    place="Section II-B",
    equations=[11, 13, 15],
    statement="A quadratic cost is the cost of the mean plus the cost of the deviation from it, "
    "and the two follow separate dynamics. So mean and covariance are steered separately.",
    assumptions=[
        "The noise has mean zero. In the formulas, e is the constant 1, so E[xeᵀ] is the mean of x."
    ],
    prose=["The same identity splits the state's cost, and a Wasserstein penalty."],
)
def cost_split() -> list[Case]:
    case = Case()
    A, B, G = case.matrix("A", "n", "n"), case.matrix("B", "n", "m"), case.matrix("G", "n", "r")
    drift, R = case.matrix("d", "n", "1"), case.symmetric("R", "m")
    x, u = case.random("x", "n"), case.random("u", "m")
    one = case.random("e", "1", orthogonal_to(orthonormal=True))
    case.assume(moment(one), Identity("1"))
    w = case.noise("w", "r", one)
    x_next = case.let("x_+", A @ x + B @ u + drift @ one + G @ w)
    x_mean, u_mean = case.let(r"\mu", moment(x, one)), case.let(r"\bar u", moment(u, one))
    x_rest = case.let(r"\tilde x", x - x_mean @ one)
    u_rest = case.let(r"\tilde u", u - u_mean @ one)
    case.show(energy(u, R), Trace(u_mean.T @ R @ u_mean) + Trace(R @ moment(u_rest)))
    case.show(moment(x_next, one), A @ x_mean + B @ u_mean + drift)
    case.show(x_next - moment(x_next, one) @ one, A @ x_rest + B @ u_rest + G @ w)
    return [case]


@theorem(
    title="The cheapest inputs for the mean",
    place="Proposition 1",
    equations=[17],
    statement="The inputs U* = B̄ᵀ(B̄B̄ᵀ)⁻¹(μ_F − Āμ₀) reach the target mean. Any other inputs U "
    "that reach it cost more, by exactly |U − U*|².",
    assumptions=["The system is controllable: B̄B̄ᵀ is invertible."],
)
def mean_steering() -> list[Case]:
    case = Case("Optimality")
    A, B = case.matrix(r"\bar A", "n", "n"), case.matrix(r"\bar B", "n", r"\ell")
    start, U = case.matrix(r"\mu_0", "n", "1"), case.matrix("U", r"\ell", "1")
    target = case.matrix(r"\mu_F", "n", "1", equal_to(A @ start + B @ U))
    case.assume(A @ start + B @ U, target)
    best = case.let(r"U_\star", B.T @ case.inverse(B @ B.T) @ (target - A @ start))
    case.show(U.T @ U, best.T @ best + (U - best).T @ (U - best))
    case.show_at_least(U.T @ U, best.T @ best, by=[Square(U - best)])

    reach = Case("Feasibility")
    A, B = reach.matrix(r"\bar A", "n", "n"), reach.matrix(r"\bar B", "n", r"\ell")
    start, target = reach.matrix(r"\mu_0", "n", "1"), reach.matrix(r"\mu_F", "n", "1")
    best = reach.let(r"U_\star", B.T @ reach.inverse(B @ B.T) @ (target - A @ start))
    reach.show(A @ start + B @ best, target)
    return [reach, case]
