"""Statements of the paper that need a further condition."""

from sympy import Matrix, Rational, Symbol, eye, solve

from covproofs._counterexamples.example import Computation, example, require


@example(
    place="Proposition 3",
    statement="The Riccati equation has more than one root. Each meets the target, but only the "
    "one with I + B̄ᵀΛB̄ ≻ 0 is the optimum.",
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
    place="After Theorem 1",
    statement="The condition Σ_F ⪰ G_N G_Nᵀ is necessary for a solution, but not sufficient. "
    "Earlier noise also stays if the remaining inputs cannot reach it.",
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
