"""Random vectors, written as matrices.

Finitely many random variables of finite variance span a Euclidean space with the inner product
E[ab]. Write each as the row of its coordinates in an orthonormal basis, of some size s. Then a
random n-vector x is an n × s matrix, and E[xyᵀ] is the matrix product xyᵀ. Nothing has to be
Gaussian, and an input may be any function of the past.

Only linear combinations and their second moments carry over. The matrix product wwᵀw is not the
random variable w³, and the product xwᵀ is E[xwᵀ] and not the random matrix xwᵀ. So a statement may
multiply two random vectors only through `moment` and `energy`, and the rest is refused.
"""

from dataclasses import dataclass
from functools import lru_cache

from covproofs._algebra.checker import (
    Expression,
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
from covproofs._algebra.latex import latex

# The size s. It is the number of columns of a random vector, and the size of nothing else.
SAMPLES = "s"


@dataclass(frozen=True, eq=False)
class _Expectation(Named):
    """A second moment of two random vectors. It is not random itself."""


def moment(x: Expression, y: Expression | None = None) -> Expression:
    """E[xyᵀ], or E[xxᵀ]."""
    y = y or x
    _require_random(x, y)
    return _Expectation(rf"\mathbb{{E}}[{latex(x @ y.T)}]", x @ y.T)


def energy(
    x: Expression, weight: Expression | None = None, y: Expression | None = None
) -> Expression:
    """E[xᵀ weight y], where y is x unless given."""
    y = y or x
    _require_random(x, y if weight is None else weight @ y)
    product = (x.T if weight is None else x.T @ weight) @ y
    return _Expectation(rf"\mathbb{{E}}[{latex(product)}]", Trace(product))


def require_linear(*expressions: Expression) -> None:
    """Raise unless each is a linear combination of random vectors, or is not random at all."""
    for expression in expressions:
        is_random(expression)


@lru_cache(maxsize=4096)
def is_random(expression: Expression) -> bool:
    """Tell a linear combination of random vectors from a fixed matrix. Raise for anything else."""
    match expression:
        case _Expectation():
            return False
        case Symbol(_, rows, columns) if is_fixed_size(rows) and columns == SAMPLES:
            return True
        case Symbol(_, rows, columns) if is_fixed_size(rows) and is_fixed_size(columns):
            return False
        case Identity(size) if is_fixed_size(size):
            return False
        case Sum(first, second) if is_random(first) == is_random(second):
            return is_random(first)
        case Product(first, second) if not is_random(first):
            return is_random(second)
        case Scaled(_, inner) | Named(_, inner):
            return is_random(inner)
        case Transpose(inner) | Trace(inner) if not is_random(inner):
            return False
    raise ProofError(f"{latex(expression)} is not linear in the random vectors")


def is_fixed_size(size: str) -> bool:
    """Whether a size, which may be a sum such as "n+m", is free of s."""
    return SAMPLES not in size.split("+")


def _require_random(*vectors: Expression) -> None:
    for vector in vectors:
        if not is_random(vector):
            raise ProofError(f"{latex(vector)} is not a random vector")
