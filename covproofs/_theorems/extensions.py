"""Two additions to the paper's problem: noise that the policy adds, and a cross weight."""

from typing import Any

from covproofs._algebra.case import Case
from covproofs._algebra.checker import Identity, Square, Trace
from covproofs._algebra.expectation import energy, moment
from covproofs._algebra.instances import Instance, annihilated_by, definite, equal_to, orthogonal_to
from covproofs._algebra.theorem import theorem


def _any_policy() -> Case:
    case = Case("Any policy")
    A, B, G = case.matrix("A", "n", "n"), case.matrix("B", "n", "m"), case.matrix("G", "n", "r")
    Q, P_next = case.symmetric("Q", "n", definite), case.symmetric("P_+", "n")
    Z, K = case.matrix("Z", "m", "q"), case.matrix("K", "m", "n")
    H = case.let("H", Z @ Z.T)
    R = case.symmetric("R", "m", equal_to(H - B.T @ P_next @ B))
    S = case.matrix("S", "n", "m", equal_to(K.T @ H - A.T @ P_next @ B))
    case.assume(R + B.T @ P_next @ B, H)
    case.assume(H @ K, S.T + B.T @ P_next @ A)
    P = case.let("P", Q + A.T @ P_next @ A - K.T @ H @ K)
    x, d = case.random("x", "n"), case.random("d", "m")
    w = case.noise("w", "r", x, d, white=True)
    u = case.let("u", -K @ x + d)
    x_next = case.let("x_+", A @ x + B @ u + G @ w)
    cost = case.let("J", energy(x, Q) + 2 * energy(x, S, u) + energy(u, R))
    excess = case.let(
        r"\delta", cost + energy(x_next, P_next) - energy(x, P) - Trace(G.T @ P_next @ G)
    )
    case.show(excess, energy(Z.T @ d))
    case.show_at_least(excess, by=[Square(Z.T @ d)])
    return case


def _dithered_feedback() -> Case:
    def unseen_and_uncorrelated(at: Instance, draw: Any) -> Any:
        return annihilated_by(Z.T)(at, orthogonal_to(x)(at, draw))

    case = Case("Feedback with dither")
    F, B, Z = case.matrix("F", "n", "n"), case.matrix("B", "n", "m"), case.matrix("Z", "m", "q")
    x, d = case.random("x", "n"), case.random("d", "m", unseen_and_uncorrelated)
    case.assume(moment(d, x))
    case.assume(Z.T @ d)
    case.show(case.let("H", Z @ Z.T) @ moment(d))
    case.show(moment(F @ x + B @ d), F @ moment(x) @ F.T + B @ moment(d) @ B.T)
    return case


@theorem(
    title="Where an optimal policy adds noise",
    place="Beyond the paper",
    statement="Let H = R + BᵀPₖ₊₁B be positive semidefinite and perhaps singular. The lower bound "
    "of causal-optimality still holds for every causal policy, and u = −Kx + d attains it exactly "
    "when Hd = 0. So an optimal policy may add noise of its own, called dither, but only in the "
    "null space of H. There it widens the covariance without raising the cost above the bound.",
    assumptions=[
        "The noise of a step is white, and uncorrelated with that step's state and input.",
        "The equation for the gain K has a solution. S is the cross weight, which may be zero.",
    ],
    prose=[
        "H is semidefinite, so it is a product ZZᵀ, and it has the same null space as Zᵀ.",
        "In the first case d is whatever the policy adds to −Kx. The excesses δ of all the steps "
        "add up to the policy's cost less the bound, as in causal-optimality. Each is the mean "
        "square of Zᵀd, so it is zero exactly when Zᵀd is.",
        "In the second case d is fresh noise, and F = A − BK. The process noise adds GGᵀ as usual.",
    ],
)
def dither() -> list[Case]:
    return [_any_policy(), _dithered_feedback()]


@theorem(
    title="A cross weight as a change of input",
    place="Beyond the paper",
    statement="A cost with the cross term 2xᵀSu is a cost without one in the input v = u + R⁻¹Sᵀx, "
    "for the dynamics A − BR⁻¹Sᵀ and the weight Q − SR⁻¹Sᵀ. That weight is positive semidefinite. "
    "So what is proved without a cross weight holds with one.",
    assumptions=["R is invertible, and Q, R and S form a positive semidefinite matrix."],
    prose=["A policy for v is causal, or linear, exactly when the policy for u is."],
)
def cross_weight() -> list[Case]:
    case = Case()
    A, B, S = case.matrix("A", "n", "n"), case.matrix("B", "n", "m"), case.matrix("S", "n", "m")
    Q = case.symmetric("Q", "n", lambda at, draw: draw * draw.T + at(S @ shift))
    R, x, u = case.symmetric("R", "m", definite), case.random("x", "n"), case.random("u", "m")
    convex = case.assume_at_least(case.block([Q, S], [S.T, R]))
    shift = case.inverse(R) @ S.T
    v, Q_new = case.let("v", u + shift @ x), case.let(r"\tilde Q", Q - S @ shift)
    case.show(A @ x + B @ u, case.let(r"\tilde A", A - B @ shift) @ x + B @ v)
    case.show(energy(x, Q) + 2 * energy(x, S, u) + energy(u, R), energy(x, Q_new) + energy(v, R))
    case.show_at_least(Q_new, by=[Square(case.block([Identity("n")], [-shift]), convex)])
    return [case]
