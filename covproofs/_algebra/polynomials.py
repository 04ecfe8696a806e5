"""Polynomials in letters that do not commute, as plain dictionaries, for the search."""

from collections.abc import Iterable
from fractions import Fraction
from functools import reduce
from typing import TypeVar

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

Word = tuple[int, ...]
Polynomial = dict[Word, Fraction]
Key = TypeVar("Key")


def add(total: dict[Key, Fraction], terms: Iterable[tuple[Key, Fraction]]) -> None:
    """Add terms to a linear combination in place, dropping those that cancel."""
    for key, coefficient in terms:
        total[key] = total.get(key, 0) + coefficient
        if not total[key]:
            del total[key]


def order(word: Word) -> tuple[int, Word]:
    """Longer words are larger. Among equals, those with later symbols are."""
    return len(word), word


class Alphabet:
    """Numbers for symbols: the i-th symbol is the letter 2i, and its transpose is 2i + 1."""

    def __init__(self, symbols: Iterable[Symbol]) -> None:
        self.symbols = list(symbols)

    def transpose(self, word: Word) -> Word:
        return tuple(i if self.symbols[i // 2].symmetric else i ^ 1 for i in reversed(word))

    def cyclic(self, word: Word) -> Word:
        """The least of the words that have the same trace for all matrices."""
        both = word, self.transpose(word)
        return min((w[i:] + w[:i] for w in both for i in range(len(w))), default=())

    def expand(self, expression: Expression) -> Polynomial:
        total: Polynomial = {}
        add(total, self._terms(expression))
        return total

    def _terms(self, expression: Expression) -> Iterable[tuple[Word, Fraction]]:
        match expression:
            case Symbol():
                return [((2 * self.symbols.index(expression),), Fraction(1))]
            case Identity():
                return [((), Fraction(1))]
            case Sum(first, second):
                return [*self._terms(first), *self._terms(second)]
            case Product(first, second):
                left, right = self.expand(first).items(), self.expand(second).items()
                return [(u + v, a * b) for u, a in left for v, b in right]
            case Scaled(factor, inner):
                return [(word, factor * a) for word, a in self._terms(inner)]
            case Transpose(inner):
                return [(self.transpose(word), a) for word, a in self._terms(inner)]
            case Trace(inner):
                return [(self.cyclic(word), a) for word, a in self._terms(inner)]
            case Named(_, inner):
                return self._terms(inner)
        raise ProofError(f"{expression!r} is not an expression")

    def spell(self, word: Word, size: str) -> Expression:
        """The product that a word stands for. The empty word is the identity of the given size."""
        factors = [self.symbols[i // 2].T if i % 2 else self.symbols[i // 2] for i in word]
        return reduce(Product, factors) if factors else Identity(size)
