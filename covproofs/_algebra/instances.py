"""Evaluate statements on random matrices at 50 digits.

This is a second witness beside the checker, and it shows that the hypotheses can all hold at
once: from contradictory ones anything would follow.
"""

import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mpmath

from covproofs._algebra.checker import (
    Expression,
    Fact,
    Identity,
    Named,
    Product,
    ProofError,
    Scaled,
    Sum,
    Symbol,
    Trace,
    Transpose,
)
from covproofs._algebra.latex import statement

DIGITS = 50
_TOLERANCE = 1e-40
_MOST_DRAWS = 200

# More states than inputs, fewer, and a single input. There are always enough stacked inputs (ℓ)
# for controllability, and enough dimensions (s) for the random vectors to be uncorrelated.
SIZES = (
    {"n": 3, "m": 2, "r": 4, "p": 2, "q": 1, r"\ell": 5, "j": 2, "s": 14},
    {"n": 2, "m": 4, "r": 1, "p": 1, "q": 3, r"\ell": 3, "j": 5, "s": 14},
    {"n": 4, "m": 1, "r": 2, "p": 3, "q": 2, r"\ell": 6, "j": 3, "s": 15},
)

# A context of our own leaves the caller's mpmath precision alone.
context = mpmath.mp.clone()
context.dps = DIGITS

# How to choose a symbol's value, given the instance and a random matrix of the right shape.
Recipe = Callable[["Instance", Any], Any]


class Instance:
    """One choice of sizes and matrices. Call it on an expression to get the value."""

    def __init__(
        self, recipes: Mapping[Symbol, Recipe], sizes: Mapping[str, int], generator: random.Random
    ) -> None:
        self._recipes = recipes
        self._sizes = {"1": 1, **sizes}
        self._generator = generator
        self._values: dict[Expression, Any] = {}

    def __call__(self, expression: Expression) -> Any:
        if expression not in self._values:
            self._values[expression] = self._evaluate(expression)
        return self._values[expression]

    def random(self, rows: int, columns: int) -> Any:
        uniform, bound = self._generator.uniform, columns**-0.5
        return context.matrix(
            [[uniform(-bound, bound) for _ in range(columns)] for _ in range(rows)]
        )

    def violation(self, fact: Fact) -> float:
        """How far the fact is from holding, relative to the size of its sides."""
        left, right = self(fact.left), self(fact.right)
        error = left - right
        if fact.relation == "=":
            size = context.mnorm(error, 1)
        else:
            least = min(context.eigsy((error + error.T) / 2, eigvals_only=True))
            size = max(-least, context.mnorm(error - error.T, 1))
        return float(size / max(1, context.mnorm(left, 1), context.mnorm(right, 1)))

    def _size(self, name: str) -> int:
        return sum(self._sizes[part] for part in name.split("+"))

    def _evaluate(self, expression: Expression) -> Any:
        match expression:
            case Symbol(_, rows, columns):
                draw = self.random(self._size(rows), self._size(columns))
                return self._recipes[expression](self, draw)
            case Identity(size):
                return context.eye(self._size(size))
            case Sum(first, second):
                return self(first) + self(second)
            case Product(first, second):
                return self(first) * self(second)
            case Scaled(factor, inner):
                return self(inner) * factor.numerator / factor.denominator
            case Transpose(inner):
                return self(inner).T
            case Trace(inner):
                matrix = self(inner)
                return context.matrix([context.fsum(matrix[i, i] for i in range(matrix.rows))])
            case Named(_, inner):
                return self(inner)
        raise ProofError(f"{expression!r} is not an expression")


def evaluate(
    recipes: Mapping[Symbol, Recipe], hypotheses: Sequence[Fact], conclusions: Sequence[Fact]
) -> float:
    """The largest violation of any fact over one instance of each size. Raises if one fails."""
    generator = random.Random(0)
    symmetries = [Fact(symbol, "=", symbol.T) for symbol in recipes if symbol.symmetric]
    worst = 0.0
    for sizes in SIZES:
        instance = _draw(recipes, hypotheses, sizes, generator)
        for role, facts in ("hypothesis", [*symmetries, *hypotheses]), ("conclusion", conclusions):
            for fact in facts:
                violation = instance.violation(fact)
                if not violation <= _TOLERANCE:
                    raise ProofError(f"the {role} {statement(fact)} is off by {violation:.1e}")
                worst = max(worst, violation)
    return worst


def _draw(
    recipes: Mapping[Symbol, Recipe],
    hypotheses: Sequence[Fact],
    sizes: Mapping[str, int],
    generator: random.Random,
) -> Instance:
    """Recipes meet the equations. Inequalities are met by drawing again."""
    inequalities = [fact for fact in hypotheses if fact.relation == ">="]
    for _ in range(_MOST_DRAWS):
        instance = Instance(recipes, sizes, generator)
        if all(instance.violation(fact) <= _TOLERANCE for fact in inequalities):
            return instance
    raise ProofError("no random instance meets the hypotheses")


def free(at: Instance, draw: Any) -> Any:
    return draw


def indefinite(at: Instance, draw: Any) -> Any:
    return (draw + draw.T) / 2


def definite(at: Instance, draw: Any) -> Any:
    return draw * draw.T + context.eye(draw.rows) / 4


def equal_to(expression: Expression) -> Recipe:
    return lambda at, draw: at(expression)


def singular_vectors(X: Expression) -> tuple[Recipe, Recipe]:
    """U and V of the singular value decomposition X = USVᵀ, where S is square."""
    return (
        lambda at, draw: context.svd_r(at(X))[0],
        lambda at, draw: context.svd_r(at(X))[2].T,
    )


def pseudoinverse(X: Expression) -> Recipe:
    """The pseudoinverse of a matrix of full rank, as random ones are."""

    def recipe(at: Instance, draw: Any) -> Any:
        if at(X).rows > at(X).cols:
            return context.inverse(at(X.T @ X)) * at(X.T)
        return at(X.T) * context.inverse(at(X @ X.T))

    return recipe


def identity_columns(earlier: Sequence[Expression]) -> Recipe:
    """The columns of the identity that come after those of the earlier matrices."""

    def recipe(at: Instance, draw: Any) -> Any:
        start = sum(at(matrix).cols for matrix in earlier)
        return context.eye(draw.rows)[:, start : start + draw.cols]

    return recipe


def orthogonal_to(*others: Expression, orthonormal: bool = False) -> Recipe:
    """Rows that are orthogonal to the rows of the others, and to each other if asked."""

    def recipe(at: Instance, draw: Any) -> Any:
        basis: list[Any] = []
        for matrix in map(at, others):
            for i in range(matrix.rows):
                row = _without(matrix[i, :], basis)
                if context.norm(row) > _TOLERANCE:
                    basis.append(row / context.norm(row))
        for i in range(draw.rows):
            draw[i, :] = _without(draw[i, :], basis)
            if orthonormal:
                draw[i, :] /= context.norm(draw[i, :])
                basis.append(draw[i, :])
        return draw

    return recipe


def annihilated_by(X: Expression) -> Recipe:
    """Columns that lie in the null space of X."""
    return lambda at, draw: orthogonal_to(X)(at, draw.T).T


def _without(row: Any, basis: list[Any]) -> Any:
    for unit in basis:
        row = row - context.fdot(row, unit) * unit
    return row
