"""Why limits on the way need nothing more than state feedback and prices on variances."""

from fractions import Fraction

from covproofs._algebra.case import Case
from covproofs._algebra.checker import Identity, Square, Trace
from covproofs._algebra.expectation import moment
from covproofs._algebra.instances import context, definite, pseudoinverse
from covproofs._algebra.theorem import theorem


@theorem(
    title="The second moments of any policy",
    place="Beyond the paper",
    statement="Under any causal policy, let Σ and Y be the covariances of the state and the input, "
    "and U their cross-covariance. The block [[Σ, Uᵀ], [U, Y]] is positive semidefinite, and it "
    "alone decides the next covariance, linearly. So the cost and the limits see a policy only "
    "through its means and these blocks.",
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
    title="Existence of the equivalent gain",
    place="Beyond the paper",
    statement="If the block [[Σ, Uᵀ], [U, Y]] is positive semidefinite, then KΣ = −U has a "
    "solution K, even when Σ is singular.",
    assumptions=["The block is positive semidefinite. Nothing is assumed about its rank."],
    prose=[
        "A semidefinite matrix is a product of a matrix and its transpose. X and Z are the upper "
        "and lower rows of that factor, as the first conclusion confirms.",
        "Every matrix X has a pseudoinverse X⁺, and two of its defining equations are used.",
    ],
)
def gain_existence() -> list[Case]:
    case = Case()
    X, Z = case.matrix("X", "n", "j"), case.matrix("Z", "m", "j")
    X_plus = case.matrix("X^+", "j", "n", pseudoinverse(X))
    case.assume(X @ X_plus @ X, X)
    case.assume((X_plus @ X).T, X_plus @ X)
    Sigma, U, Y = case.let(r"\Sigma", X @ X.T), case.let("U", Z @ X.T), case.let("Y", Z @ Z.T)
    factor = case.block([X], [Z])
    case.show(case.block([Sigma, U.T], [U, Y]), factor @ factor.T)
    case.show(case.let("K", -Z @ X_plus) @ Sigma, -U)
    return [case]


@theorem(
    title="Sufficiency of state feedback",
    place="Beyond the paper",
    statement="Take any policy, with any memory, and its blocks from moment-block. The state "
    "feedback with KΣ = −U has state and input covariances no larger than that policy's, and the "
    "same ones if Y = KΣKᵀ at every step. So memory never helps to keep a limit on a spread.",
    assumptions=["K solves KΣ = −U. By gain-existence there is such a K."],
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
    title="A standard deviation in terms of a variance",
    place="Beyond the paper",
    statement="The standard deviation σ of aᵀx is at most (aᵀΣa/t + t)/2 for every t > 0, with "
    "equality at t = σ. The right side is linear in Σ. So a price on a standard deviation acts "
    "like a price on the variance, which is a weight that the Riccati recursion can take.",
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
