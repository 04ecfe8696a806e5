"""Misprints, each on a small instance in rational arithmetic."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sympy import Matrix, Rational, diag, eye, zeros

from covproofs._counterexamples.example import Computation, example, require

# One state and two steps, so N = 1. A random variable is its row of coefficients on x₀, w₀ and w₁.
A, B, G, LAMBDA = map(Rational, (2, 1, 1, 1))
START, *NOISES = (eye(3).row(i) for i in range(3))
_INSTANCE = "One state, N = 1, A = 2, B = G = Σ₀ = Λ = 1, and zero means."

# From step 0 and from step 1 to the end: A_{N,k}, B̄_{N,k}, and Theorem 1's Φₖ and L⁽ᵏ⁾.
TRANSITIONS = A * A, A
REACH = Matrix([[A * B, B]]), Matrix([[B]])
PHI = [
    A_end / (1 + B_bar.dot(B_bar) * LAMBDA) for A_end, B_bar in zip(TRANSITIONS, REACH, strict=True)
]
GAINS = [-B_bar.T * LAMBDA * Phi for B_bar, Phi in zip(REACH, PHI, strict=True)]


class _Run(NamedTuple):
    inputs: Any
    final_variance: Any


def _run(predict_from: Callable[[Any, Any], Any] = lambda state, prediction: state) -> _Run:
    """Run the step-by-step controller, which updates its plan by each surprise."""
    x, prediction, plan = START, zeros(1, 3), zeros(2, 3)
    for k, w in enumerate(NOISES):
        plan[k:, :] += GAINS[k] * (x - prediction)
        u = plan.row(k)
        x, prediction = A * x + B * u + G * w, A * predict_from(x, prediction) + B * u
    return _Run(plan, x.dot(x))


def _compare(quantity: str, true: Any, printed: Any, corrected: Any) -> Computation:
    for label, value in (quantity, true), ("as printed", printed), ("corrected", corrected):
        yield label, str(value.tolist() if isinstance(value, Matrix) else value)
    require(printed != true, "the printed form is wrong")
    require(corrected == true, "the corrected form is right")


@example(
    title="The prediction in the step-by-step controller",
    place="After Theorem 1",
    equations=[46],
    statement="The step-by-step controller must predict from the state: x̂ᵢ₊₁ = Aᵢxᵢ + Bᵢuᵢ. With "
    "the printed Aᵢx̂ᵢ + Bᵢuᵢ it corrects old disturbances again, and misses the target.",
    evidence="exact instance",
    assumptions=[_INSTANCE, "The target is the one for which this Λ solves Theorem 1's equation."],
)
def predictor() -> Computation:
    target = PHI[0] ** 2 + (PHI[1] * G) ** 2 + G**2
    printed = _run(predict_from=lambda state, prediction: prediction)
    yield from _compare("target variance", target, printed.final_variance, _run().final_variance)


@example(
    title="The first factor of the final covariance",
    place="Before Theorem 1",
    equations=[35],
    statement="The first factor of the final covariance is Ā_N + B̄_N L⁽⁰⁾. It is printed with "
    "A_N, the last step's matrix, in place of the transition matrix Ā_N.",
    evidence="exact instance",
    assumptions=[_INSTANCE],
)
def final_covariance_factor() -> Computation:
    def formula(first: Any) -> Any:
        initial = (first + REACH[0].dot(GAINS[0])) * (TRANSITIONS[0] + REACH[0].dot(GAINS[0]))
        return initial + ((TRANSITIONS[1] + REACH[1].dot(GAINS[1])) * G) ** 2 + G**2

    yield from _compare("final variance", _run().final_variance, formula(A), formula(A * A))


@example(
    title="The cross terms of the state covariance",
    place="Section II-B",
    equations=[14],
    statement="In the state covariance, the terms that pair the inputs with earlier noise need "
    "AₖḠₖ₋₁. The printed Ḡₖ₋₁ carries that noise one step too few.",
    evidence="exact instance",
    assumptions=[_INSTANCE, "The inputs are those of Theorem 1."],
)
def covariance_cross_term() -> Computation:
    inputs, variance = _run()
    steered, A_bar, G_bar = REACH[0] * inputs, TRANSITIONS[0], Matrix([[A * G, G]])

    def formula(carry: Any) -> Any:
        squares = A_bar**2 + steered.dot(steered) + G_bar.dot(G_bar)
        return squares + 2 * steered.dot(START) * A_bar + 2 * steered.dot(NOISES[0]) * carry

    yield from _compare("final variance", variance, formula(G), formula(A * G))


@example(
    title="The size of the gain",
    place="Section III-B",
    equations=[18],
    statement="The gain L has (N + 1)m rows, one for each input of each step. The printed Nr "
    "counts noises, over one step too few. It is printed again in Proposition 2.",
    evidence="exact instance",
    assumptions=[_INSTANCE],
)
def gain_size() -> Computation:
    N, m, r = len(NOISES) - 1, REACH[-1].cols, NOISES[0].rows
    yield from _compare("rows of L for which B̄L is defined", REACH[0].cols, N * r, (N + 1) * m)


@example(
    title="A transpose in the appendix",
    place="Appendix",
    equations=[72],
    statement="The multiplier satisfies B̄B̄ᵀΛ = ĀV₀S₀^½RᵀS_F^−½V_Fᵀ − I. It is printed with V₀ᵀ in "
    "place of V₀.",
    evidence="exact instance",
    assumptions=[
        "Two states and one step, with B̄ = I, Λ = [[1, 1], [1, 2]], S₀ = diag(4, 1), "
        "S_F = diag(9, 1), V_F = R = I, and V₀ the rotation with cosine 3/5.",
        "Ā is the matrix for which this Λ is the solution.",
    ],
)
def appendix_transpose() -> Computation:
    Lambda, V_0 = Matrix([[1, 1], [1, 2]]), Matrix([[3, -4], [4, 3]]) / 5
    root_0, root_F = diag(2, 1), diag(3, 1)
    A_bar = (eye(2) + Lambda) * root_F * root_0.inv() * V_0.T
    Xi = (eye(2) + Lambda).inv() * A_bar
    require(Xi * V_0 * root_0**2 * V_0.T * Xi.T == root_F**2, "Λ meets the target")

    def formula(V: Any) -> Any:
        return A_bar * V * root_0 * root_F.inv() - eye(2)

    yield from _compare("B̄B̄ᵀΛ", Lambda, formula(V_0.T), formula(V_0))
