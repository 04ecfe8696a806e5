"""The proof checker, which decides whether conclusions follow from hypotheses for every size.

Matrices are real, and their sizes are names such as "n". A proof of ``left = right`` is a
list of multiples of known equations that adds up to ``left − right``. One of ``left ⪰ right``,
which means vᵀ(left − right)v ≥ 0 for all v, may add squares. SymPy expands the two sides as
polynomials in letters that do not commute, and they must agree term by term.

Two things SymPy would get wrong are kept from it. It knows no shapes, so `shape` checks them.
It cancels b(ab)⁻¹a to 1, which is false for rectangular matrices, so there is no inverse here:
an inverse is one more symbol, with its two defining equations among the hypotheses.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, Literal, get_args

import sympy

# The shape of a trace. No matrix has it, so a number is never added to a matrix.
NUMBER = ("", "")
Relation = Literal["=", ">="]


class ProofError(Exception):
    """A statement is malformed, or its evidence does not hold."""


class Expression:
    """A formula. The operators build a tree and simplify nothing."""

    def __add__(self, other: Expression) -> Expression:
        return Sum(self, other)

    def __sub__(self, other: Expression) -> Expression:
        return Sum(self, -other)

    def __neg__(self) -> Expression:
        return -1 * self

    def __rmul__(self, factor: int | Fraction) -> Expression:
        return Scaled(Fraction(factor), self)

    def __matmul__(self, other: Expression) -> Expression:
        return Product(self, other)

    @property
    def T(self) -> Expression:
        return Transpose(self)


@dataclass(frozen=True)
class Symbol(Expression):
    name: str
    rows: str
    columns: str
    symmetric: bool = False


@dataclass(frozen=True)
class Identity(Expression):
    size: str


@dataclass(frozen=True, eq=False)
class Sum(Expression):
    first: Expression
    second: Expression


@dataclass(frozen=True, eq=False)
class Product(Expression):
    first: Expression
    second: Expression


@dataclass(frozen=True, eq=False)
class Scaled(Expression):
    factor: Fraction
    inner: Expression


@dataclass(frozen=True, eq=False)
class Transpose(Expression):
    inner: Expression


@dataclass(frozen=True, eq=False)
class Trace(Expression):
    inner: Expression


@dataclass(frozen=True, eq=False)
class Named(Expression):
    """An abbreviation. The name is for the reader only."""

    name: str
    inner: Expression


@dataclass(frozen=True, eq=False)
class Fact:
    left: Expression
    relation: Relation
    right: Expression

    def __post_init__(self) -> None:
        if self.relation not in get_args(Relation):
            raise ProofError(f"the relation {self.relation!r} is unknown; use = or >=")


@dataclass(frozen=True)
class Multiple:
    """``before · E · after``, where E is left − right of a known equation, or its transpose."""

    before: Expression
    equation: Fact
    after: Expression
    transposed: bool = False


@dataclass(frozen=True)
class Square:
    """``weight · Xᵀ E X``, where E is left − right of a known inequality, or else I."""

    X: Expression
    inequality: Fact | None = None
    weight: Fraction = Fraction(1)


Proof = Sequence[Multiple | Square]


def check(hypotheses: Sequence[Fact], proofs: Iterable[tuple[Fact, Proof]]) -> None:
    """Raise unless each conclusion follows from the hypotheses and the conclusions before it."""
    known = list(hypotheses)
    for hypothesis in hypotheses:
        _check_shape(hypothesis)
    for conclusion, proof in proofs:
        _check_shape(conclusion)
        difference = conclusion.left - conclusion.right
        parts = []
        for term in proof:
            if isinstance(term, Square) and conclusion.relation != ">=":
                raise ProofError("a square cannot prove an equation")
            part = _justified(term, known)
            if shape(difference) == NUMBER != shape(part):
                part = Trace(part)
            if shape(part) != shape(difference):
                raise ProofError(f"a term has shape {shape(part)}, not {shape(difference)}")
            parts.append(_expand(part))
        if _expand(difference) != sympy.Add(*parts):
            raise ProofError("the proof does not add up to the conclusion")
        known.append(conclusion)


def is_symmetric(expression: Expression) -> bool:
    """Whether the expression equals its transpose, without the help of any hypothesis."""
    rows, columns = shape(expression)
    return rows == columns and _expand(expression) == _expand(expression, True)


def _justified(term: Multiple | Square, known: list[Fact]) -> Expression:
    """The term's value: zero for a multiple and semidefinite for a square, given what is known."""
    match term:
        case Multiple(before, Fact(left, "=", right) as fact, after, transposed) if fact in known:
            return before @ ((left - right).T if transposed else left - right) @ after
        case Square(X, Fact(left, ">=", right) as fact, weight) if fact in known and weight >= 0:
            return weight * (X.T @ (left - right) @ X)
        case Square(X, None, weight) if weight >= 0:
            return weight * (X.T @ X)
    raise ProofError("a term uses an unknown fact, the wrong kind of fact or a negative weight")


def _check_shape(fact: Fact) -> None:
    rows, columns = shape(fact.left - fact.right)
    if fact.relation == ">=" and rows != columns:
        raise ProofError(f"an inequality has shape {rows, columns}, which is not square")


@lru_cache(maxsize=4096)
def shape(expression: Expression) -> tuple[str, str]:
    """The rows and columns. Raises if any part of the expression does not fit for all sizes."""
    match expression:
        case Symbol(_, rows, columns, symmetric) if rows and columns:
            if rows == columns or not symmetric:
                return rows, columns
        case Identity(size):
            return size, size
        case Sum(first, second) if shape(first) == shape(second):
            return shape(first)
        case Product(first, second) if shape(first)[1] == shape(second)[0]:
            return shape(first)[0], shape(second)[1]
        case Scaled(_, inner) | Named(_, inner):
            return shape(inner)
        case Transpose(inner):
            return shape(inner)[::-1]
        case Trace(inner) if shape(inner)[0] == shape(inner)[1]:
            return NUMBER
    parts = [shape(part) for part in vars(expression).values() if isinstance(part, Expression)]
    raise ProofError(f"shapes do not fit in a {type(expression).__name__}: {parts or expression}")


@lru_cache(maxsize=4096)
def _expand(expression: Expression, transposed: bool = False) -> Any:
    """The expression, or its transpose, as an expanded polynomial. X and Xᵀ are two letters."""
    match expression:
        case Symbol(symmetric=symmetric):
            return sympy.Symbol(repr((expression, transposed and not symmetric)), commutative=False)
        case Identity():
            return sympy.S.One
        case Sum(first, second):
            return _expand(first, transposed) + _expand(second, transposed)
        case Product(first, second):
            if transposed:
                first, second = second, first
            return _times(_expand(first, transposed), _expand(second, transposed))
        case Scaled(factor, inner):
            return _times(sympy.Rational(factor), _expand(inner, transposed))
        case Transpose(inner):
            return _expand(inner, not transposed)
        case Named(_, inner):
            return _expand(inner, transposed)
        case Trace(inner):
            # tr X = tr Xᵀ, and their mean is written the same way for both.
            terms = sympy.Add.make_args(_expand(inner, False) + _expand(inner, True))
            return sympy.Add(*(_trace(term, shape(inner)[0]) / 2 for term in terms))
    raise ProofError(f"{expression!r} is not an expression")


def _times(first: Any, second: Any) -> Any:
    terms = sympy.Add.make_args
    return sympy.Add(*(a * b for a in terms(first) for b in terms(second)))


def _trace(term: Any, size: str) -> Any:
    """The trace of one product: a commuting unknown, shared by the rotations of the product."""
    coefficients, factors = term.args_cnc()
    powers = [factor.as_base_exp() for factor in factors]
    word = [letter.name for letter, power in powers for _ in range(power)]
    rotations = [word[i:] + word[:i] for i in range(len(word))]
    # The empty word is the identity, whose trace depends on its size.
    return sympy.Mul(*coefficients) * sympy.Symbol(f"tr {min(rotations, default=size)!r}")
