"""The paper's first example: its true Λ, the printed one, and the other roots."""

from fractions import Fraction
from functools import cache
from itertools import combinations, product
from typing import Any

import numpy as np

from covproofs._counterexamples.enclosure import box, decimal, enclose, interval
from covproofs._counterexamples.equation import Array, Equation, entries, inverse, newton
from covproofs._counterexamples.example import Computation, example, require


def _exact(*rows: str) -> Array:
    return np.array([[Fraction(entry) for entry in row.split()] for row in rows])


A, B, G = _exact("1.9986 -1", "1 0"), _exact("0.03125", "0"), _exact("0", "0.03")
INITIAL_MEAN, INITIAL = _exact("-1", "1"), _exact("2 -1", "-1 3")
TARGET_MEAN, TARGET = _exact("1", "-1"), _exact("1 0.1", "0.1 2")
PRINTED = entries(_exact("12.225 -3.398", "-3.398 6.543"))
# The paper's N = 100 is the index of the last input.
STEPS = 101

_PLACE = "Section V-A"
_DATA = "The data are the paper's decimals, taken as exact. Its N = 100 means 101 steps."
_KRAWCZYK = "Krawczyk's test, in mpmath's interval arithmetic, proves that a box holds one root."


@cache
def _equation(steps: int) -> Equation:
    return Equation.of(A, B, G, INITIAL, TARGET, steps)


def _optimum(equation: Equation) -> Array:
    """A floating-point root that meets the second-order condition."""
    roots = newton(equation, np.outer([0.1, 1, 10], [1, 0, 1]))
    optimal = roots[np.minimum(*equation.second_order(roots)) > 0]
    require(len(optimal), "a root meets the second-order condition")
    return optimal[0]


def _mean_cost(steps: int) -> Any:
    miss = TARGET_MEAN - np.linalg.matrix_power(A, steps) @ INITIAL_MEAN
    return interval((miss.T @ inverse(_equation(steps).W[0]) @ miss).item())


def _show(symmetric: Array, digits: int) -> str:
    a, b, c = (decimal(entry, digits) for entry in symmetric)
    return f"[[{a}, {b}], [{b}, {c}]]"


@example(
    title="The true multiplier of the first example",
    place=_PLACE,
    equations=[56, 57],
    statement="The first example has an optimal Λ: a root of Theorem 1's equation that meets the "
    "second-order condition. Every digit shown is proved.",
    evidence="interval enclosure",
    assumptions=[_DATA],
    prose=[_KRAWCZYK, "By causal-optimality, such a root gives the optimal policy."],
)
def true_multiplier() -> Computation:
    equation = _equation(STEPS).converted(interval)
    Lambda = enclose(equation, _optimum(_equation(STEPS).converted(float)), digits=50)
    for label, entry in zip(("Λ₁₁", "Λ₁₂", "Λ₂₂"), Lambda, strict=True):
        yield label, decimal(entry, 40)
    trace, determinant = equation.second_order(Lambda)
    yield "trace and determinant of I + B̄B̄ᵀΛ", f"{decimal(trace, 10)}, {decimal(determinant, 10)}"
    require(trace > 0 and determinant > 0, "the second-order condition holds")
    cost = equation.cost(Lambda)
    yield "covariance cost", decimal(cost, 40)
    yield "total cost", decimal(cost + _mean_cost(STEPS), 40)


@example(
    title="The miss of the printed multiplier",
    place=_PLACE,
    equations=[58],
    statement="The printed Λ does not solve the printed problem. No matrix that rounds to it gives "
    "the target covariance, whether N = 100 means 101 steps or 100. The cause is not known.",
    evidence="interval enclosure",
    assumptions=["The data are the paper's decimals, taken as exact."],
    prose=[_KRAWCZYK],
)
def printed_multiplier() -> Computation:
    printed = np.vectorize(interval)(PRINTED)
    yield "printed Λ", _show(printed, 5)
    yield "target covariance", _show(np.vectorize(interval)(entries(TARGET)), 4)
    for steps in STEPS, STEPS - 1:
        equation = _equation(steps).converted(interval)
        yield f"final covariance with it, {steps} steps", _show(equation.covariance(printed), 4)
        # By the mean value theorem, which gives far tighter bounds than evaluating on the box.
        rounded = box(printed, interval(Fraction("0.0005")))
        miss = equation.residual(printed) + equation.jacobian(rounded) @ (rounded - printed)
        require(any(0 not in entry for entry in miss), "the printed Λ misses the target")
        Lambda = enclose(equation, _optimum(_equation(steps).converted(float)), digits=20)
        require(all(x > 0 for x in equation.second_order(Lambda)), "the other Λ is optimal")
        yield f"optimal Λ, {steps} steps", _show(Lambda, 10)


@example(
    title="The effect of rounding in A",
    place=_PLACE,
    equations=[56, 58],
    statement="Rounding in the top row of A does not appear to explain the printed Λ. On a grid of "
    "matrices that round to A, the optimal Λ₁₁ − Λ₂₂ stays below half of the printed value.",
    evidence="numerical sample",
    assumptions=["A₁₁ and A₁₂ each take five values, up to 0.00005 from the printed ones."],
    prose=["Nothing is proved between the points of the grid."],
)
def rounded_dynamics() -> Computation:
    A_printed, *others = (X.astype(np.float64) for X in (A, B, G, INITIAL, TARGET))
    B_float, G_float, initial, target = others
    differences = []
    for shift in product(np.linspace(-5e-5, 5e-5, 5), repeat=2):
        A_shifted = A_printed + np.array([shift, (0, 0)])
        Lambda = _optimum(Equation.of(A_shifted, B_float, G_float, initial, target, STEPS))
        differences.append(Lambda[0] - Lambda[2])
    printed = float(PRINTED[0] - PRINTED[2])
    yield "Λ₁₁ − Λ₂₂ on the grid", f"{min(differences):.3f} to {max(differences):.3f}"
    yield "Λ₁₁ − Λ₂₂ as printed", f"{printed:.3f}"
    require(max(differences) < printed / 2, "the grid stays far from the printed value")


@example(
    title="Twenty roots in the first example",
    place="Theorem 1",
    equations=[38, 44, 68],
    statement="Theorem 1 speaks of the solution of its equation, and the first example has at "
    "least 20 real symmetric roots. All meet the target. Only one meets the second-order condition "
    "I + B̄ᵀΛB̄ ≻ 0, and every other one costs more. The paper prints that condition twice, in the "
    "theorem's proof and in the appendix. Only the theorem's statement leaves it out.",
    evidence="interval enclosure",
    assumptions=[_DATA],
    prose=[
        "Newton's method from random starts proposes roots. Twenty are kept, from the cheapest to "
        "the dearest; the list is not complete.",
        _KRAWCZYK,
    ],
)
def many_roots() -> Computation:
    equation, count = _equation(STEPS).converted(interval), 20
    guesses = _distinct_roots(_equation(STEPS).converted(float))
    require(len(guesses) >= count, f"there are {count} roots")
    kept = guesses[np.linspace(0, len(guesses) - 1, count).astype(int)]
    roots = [enclose(equation, guess, digits=20) for guess in kept]
    costs = [equation.cost(root) for root in roots]
    for number, (root, cost) in enumerate(zip(roots, costs, strict=True), start=1):
        condition, first = equation.second_order(root), number == 1
        met, broken = all(x > 0 for x in condition), any(x < 0 for x in condition)
        require(met if first else broken, "only the first root meets the second-order condition")
        yield (
            f"root {number}{', optimal' if first else ''}",
            f"covariance cost {decimal(cost, 7)}, Λ = {_show(root, 6)}",
        )
    require(all(a < b for a, b in combinations(costs, 2)), "the costs, and so the roots, differ")


def _distinct_roots(equation: Equation) -> Array:
    """Floating-point roots from seeded random starts, cheapest first."""
    generator = np.random.default_rng(0)
    starts = generator.normal(size=(400, 3)) * 10 ** generator.uniform(1, 4, size=(400, 1))
    roots = newton(equation, starts)
    roots = roots[np.argsort(equation.cost(roots))]
    return roots[np.diff(equation.cost(roots), prepend=0) > 1e-3]
