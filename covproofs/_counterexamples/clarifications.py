"""Statements of the paper that are easy to read as saying more than they do."""

from sympy import Matrix, Rational, Symbol, diag, eye, simplify, solve, symbols

from covproofs._counterexamples.example import Computation, example, require


@example(
    title="A solvable problem without a root",
    place="Theorem 1",
    equations=[38],
    statement="Theorem 1 takes for granted that its equation has a root. It may have none, "
    "although the problem has an optimal linear policy. The paper leaves the conditions for "
    "existence open.",
    evidence="exact instance",
    assumptions=[
        "Two states, one step and no noise, with A = diag(1, 0) and B = Σ₀ = Σ_F = I.",
        "A second example has one state, with A = B = Σ₀ = 1 and Σ_F = 0.",
    ],
    prose=[
        "The equation reads Φ₀Σ₀Φ₀ᵀ = Σ_F, with Φ₀ = (I + B̄B̄ᵀΛ)⁻¹A. For every Λ its left side has "
        "the rank of A, which in both examples differs from the rank of the target.",
        "By noiseless-optimum, the gain of Proposition 2 is optimal.",
    ],
)
def no_root() -> Computation:
    a, b, c = symbols("a b c")
    yield from _solvable_without_root("two states", diag(1, 0), eye(2), Matrix([[a, b], [b, c]]))
    yield from _solvable_without_root("one state", eye(1), 0 * eye(1), Matrix([a]))


def _solvable_without_root(label: str, A: Matrix, target: Matrix, Lambda: Matrix) -> Computation:
    """One step with B = Σ₀ = I. A and the target are diagonal, with entries that are 0 or 1."""
    identity = eye(A.rows)
    # The target is its own square root, and Ω = Σ_F A is its own S_Ω, with U_Ω = V_Ω = I.
    gain, least = target - A, (target + A * A.T).trace() - 2 * (target * A).trace()
    cost = (gain * gain.T).trace()
    yield f"{label}: gain of Proposition 2", f"{gain.tolist()}, at the cost {cost}"
    require((A + gain) * (A + gain).T == target, "the gain meets the target")
    require(cost == least, "the gain is optimal")

    Phi = (identity + Lambda).inv() * A
    determinant = simplify((Phi * Phi.T).det())
    yield f"{label}: det Φ₀Σ₀Φ₀ᵀ, for Λ = {Lambda.tolist()}", str(determinant)
    yield f"{label}: det Σ_F", str(target.det())
    numerator, _ = (determinant - target.det()).as_numer_denom()
    require(numerator.is_number and numerator != 0, "the determinants differ for every Λ")


@example(
    title="Two roots of the Riccati equation",
    place="Proposition 3",
    equations=[26, 68],
    statement="Proposition 3 is true as printed: the optimal Λ satisfies the Riccati equation. The "
    "converse, which the paper does not claim, fails. The equation has other roots, which also "
    "meet the target but cost more. The appendix's condition I + B̄ᵀΛB̄ ≻ 0 picks the optimum.",
    evidence="exact instance",
    assumptions=["One state and one step, with A = B = Σ₀ = 1, Σ_F = 1/4, and no noise."],
)
def riccati_roots() -> Computation:
    Lambda, target = Symbol("Lambda"), Rational(1, 4)
    roots = solve(2 * target * Lambda + target * Lambda**2 + target - 1, Lambda)
    costs = {}
    for root in sorted(roots, reverse=True):
        gain = -root / (1 + root)
        variance, costs[root] = (1 + gain) ** 2, gain**2
        yield f"Λ = {root}", f"final variance {variance}, cost {costs[root]}, 1 + B̄ᵀΛB̄ = {1 + root}"
        require(variance == target, "each root meets the target")
    require(len(roots) > 1, "there are several roots")
    cheapest = [root for root in roots if costs[root] == min(costs.values())]
    require(cheapest == [root for root in roots if 1 + root > 0], "the condition picks the optimum")


@example(
    title="An unreachable target that meets the noise condition",
    place="After Theorem 1",
    equations=[47],
    statement="The paper derives Σ_F ⪰ G_N G_Nᵀ as a necessary condition, which it is, and leaves "
    "existence to future work. It also likens it to a condition for solvability in earlier work, "
    "where the inputs move every state. In general it is not sufficient: earlier noise also stays "
    "if the remaining inputs cannot reach it.",
    evidence="exact instance",
    assumptions=[
        "Position and velocity over two steps, with A = [[1, 1], [0, 1]], B = [0, 1]ᵀ, "
        "G = Σ₀ = I and Σ_F = 2I."
    ],
    prose=["By noise-floor, no policy leaves less variance than the noise that is out of reach."],
)
def last_noise_condition() -> Computation:
    A, B, G, target = Matrix([[1, 1], [0, 1]]), Matrix([0, 1]), eye(2), 2 * eye(2)
    require(Matrix.hstack(A * B, B).rank() == 2, "the system is controllable")
    yield "Σ_F − G_N G_Nᵀ", str((target - G * G.T).tolist())
    require((target - G * G.T).is_positive_definite, "the paper's condition holds")

    (v,) = B.T.nullspace()
    requested, floor = v.dot(target * v), v.dot((A * G * G.T * A.T + G * G.T) * v)
    yield "direction that the last input cannot move", str(list(v))
    yield "variance asked for in that direction", str(requested)
    yield "variance of the noise out of reach", str(floor)
    require(requested < floor, "the target is below the noise floor")

    # The first input can cancel the initial state in that direction, so the floor is attained.
    F = A - B * (v.T * A * A) / v.dot(A * B)
    attained = v.dot((A * (F * F.T + G * G.T) * A.T + G * G.T) * v)
    yield "variance under the best first input", str(attained)
    require(attained == floor, "the floor is the least variance")
