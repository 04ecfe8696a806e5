"""The semidefinite program for chance constraints."""

from fractions import Fraction

from covproofs._algebra.case import Case, moment
from covproofs._algebra.checker import Identity, Square, Trace
from covproofs._algebra.instances import context, definite
from covproofs._algebra.theorem import theorem


@theorem(
    place="Beyond the paper",
    statement="The moments of every causal policy satisfy the program's constraints: the block "
    "[[Σ, Uᵀ], [U, Y]] is positive semidefinite, and the next covariance is linear in it.",
    assumptions=["The noise is white, and uncorrelated with its step's state and input."],
)
def moment_block() -> list[Case]:
    case = Case()
    A, B, G = case.matrix("A", "n", "n"), case.matrix("B", "n", "m"), case.matrix("G", "n", "r")
    x, u = case.random("x", "n"), case.random("u", "m")
    w = case.noise("w", "r", x, u, white=True)
    Sigma, U = case.let(r"\Sigma", moment(x)), case.let("U", moment(u, x))
    Y, x_next = case.let("Y", moment(u)), case.let("x_+", A @ x + B @ u + G @ w)
    case.show_at_least(case.block([Sigma, U.T], [U, Y]), by=[Square(case.block([x], [u]).T)])
    case.show(moment(x_next), A @ Sigma @ A.T + B @ U @ A.T + A @ U.T @ B.T + B @ Y @ B.T + G @ G.T)
    return [case]


@theorem(
    place="Beyond the paper",
    statement="From any feasible point of the program, the gains with KΣ = −U give state and "
    "input covariances no larger than the program's. The two agree where Y = KΣKᵀ.",
    assumptions=["KΣ = −U has a solution, as it does whenever the block is semidefinite."],
    prose=["S is the covariance that the gains really give. The base case is S = Σ = Σ₀."],
)
def gain_recovery() -> list[Case]:
    step = Case("Induction step")
    A, B, G = step.matrix("A", "n", "n"), step.matrix("B", "n", "m"), step.matrix("G", "n", "r")
    K, S = step.matrix("K", "m", "n"), step.symmetric("S", "n", definite)
    Sigma = step.symmetric(r"\Sigma", "n", lambda at, draw: at(S) + draw * draw.T)
    Y = step.symmetric("Y", "m", lambda at, draw: at(K @ Sigma @ K.T) + draw * draw.T)
    U, F = step.let("U", -K @ Sigma), step.let("F", A - B @ K)
    block = step.assume_at_least(step.block([Sigma, U.T], [U, Y]))
    earlier = step.assume_at_least(Sigma, S)
    planned = step.let(
        r"\Sigma_+", A @ Sigma @ A.T + B @ U @ A.T + A @ U.T @ B.T + B @ Y @ B.T + G @ G.T
    )
    actual = step.let("S_+", F @ S @ F.T + G @ G.T)
    step.show(planned - actual, F @ (Sigma - S) @ F.T + B @ (Y - K @ Sigma @ K.T) @ B.T)
    column = step.block([K.T], [Identity("m")])
    slack = step.show_at_least(Y, K @ Sigma @ K.T, by=[Square(column, block)])
    step.show_at_least(Y, K @ S @ K.T, by=[Square(Identity("m"), slack), Square(K.T, earlier)])
    step.show_at_least(planned, actual, by=[Square(B.T, slack), Square(F.T, earlier)])
    return [step]


@theorem(
    place="Beyond the paper",
    statement="The standard deviation σ of aᵀx is at most (aᵀΣa/t + t)/2 for every t > 0, with "
    "equality at t = σ. This tangent is linear in Σ, and a chance constraint that holds with it in "
    "place of σ holds.",
    assumptions=["t > 0. The numbers σ and t are 1 × 1 matrices."],
    prose=[
        "For a Gaussian x, P(aᵀx > b) ≤ risk means aᵀμ + qσ ≤ b, where the quantile q is not "
        "negative for a risk up to one half."
    ],
)
def tangent_bound() -> list[Case]:
    case = Case()
    a, Sigma = case.matrix("a", "n", "1"), case.symmetric(r"\Sigma", "n", definite)
    t, half = case.symmetric("t", "1", definite), Fraction(1, 2)
    sigma = case.symmetric(r"\sigma", "1", lambda at, draw: context.sqrtm(at(a.T @ Sigma @ a)))
    case.assume(sigma @ sigma, a.T @ Sigma @ a)
    positive, t_inverse = case.assume_at_least(t), case.inverse(t)
    tangent = half * Trace(a.T @ Sigma @ a @ t_inverse + t)
    case.show(tangent - Trace(sigma), half * Trace((sigma - t) @ t_inverse @ (sigma - t)))
    case.show_at_least(tangent, Trace(sigma), by=[Square(t_inverse @ (sigma - t), positive, half)])
    return [case]
