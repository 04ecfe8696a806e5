"""Find proofs. Nothing here is trusted: the checker verifies whatever is returned.

Each equation becomes a rule that rewrites its largest word. Where two rules overlap, the two
rewritings differ by a new equation (Buchberger's algorithm, without commutation). Rules are added
until the conclusion rewrites to zero, and each remembers which hypotheses it came from.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import count

from covproofs._algebra.case import Case
from covproofs._algebra.checker import (
    NUMBER,
    Expression,
    Fact,
    Multiple,
    Proof,
    ProofError,
    Square,
    Symbol,
    Trace,
    shape,
)
from covproofs._algebra.latex import statement
from covproofs._algebra.polynomials import Alphabet, Polynomial, Word, add, order

# The rules need not ever be complete, so a false conclusion has to be given up on.
_MOST_RULES, _LONGEST_OVERLAP = 200, 16


def find_proofs(case: Case) -> dict[Fact, Proof]:
    """One for each conclusion. They prove nothing until they are checked."""
    search = Search(list(case.recipes), case.hypotheses)
    return {fact: search.proof(fact, squares) for fact, squares in case.conclusions.items()}


@dataclass(eq=False)
class _Equation:
    """A polynomial known to be zero, as a sum of coefficient · word · hypothesis · word.

    A hypothesis is a fact and whether it is transposed.
    """

    terms: Polynomial
    origin: dict[tuple[Word, Fact, bool, Word], Fraction]

    @property
    def lead(self) -> Word:
        return max(self.terms, key=order)

    def add(self, factor: Fraction, before: Word, other: "_Equation", after: Word) -> None:
        add(self.terms, ((before + w + after, factor * a) for w, a in other.terms.items()))
        for (u, fact, transposed, v), a in other.origin.items():
            add(self.origin, [((before + u, fact, transposed, v + after), factor * a)])

    def times(self, factor: Fraction, before: Word = (), after: Word = ()) -> "_Equation":
        product = _Equation({}, {})
        product.add(factor, before, self, after)
        return product


class Search:
    """The consequences of one list of hypotheses, derived as they are needed."""

    def __init__(self, symbols: Sequence[Symbol], hypotheses: Sequence[Fact]) -> None:
        self.alphabet = Alphabet(symbols)
        self.rules: dict[Word, _Equation] = {}
        self.numbers: list[_Equation] = []
        self.overlaps: list[tuple[int, int, Word, Word, int]] = []
        self.tickets = count()
        self.derived = 0
        for fact in hypotheses:
            if fact.relation == "=":
                self._assume(fact)

    def proof(self, conclusion: Fact, squares: Sequence[Square]) -> Proof:
        """Complete the given squares to a proof of the conclusion."""
        rest = conclusion.left - conclusion.right
        traced = shape(rest) == NUMBER
        for square in squares:
            value = _value(square)
            rest = rest - (Trace(value) if traced and shape(value) != NUMBER else value)
        # The origin collects what is added to the goal, so start from minus the goal.
        goal = _Equation(self.alphabet.expand(-rest), {})
        while True:
            goal = self._reduce_trace(goal) if traced else self._reduce(goal)
            if not goal.terms:
                return [*squares, *self._multiples(goal)]
            if not self.overlaps or self.derived > _MOST_RULES:
                raise ProofError(f"no proof was found for {statement(conclusion)}")
            self._resolve_shortest_overlaps()

    def _assume(self, fact: Fact) -> None:
        difference = fact.left - fact.right
        for transposed, side in (False, difference), (True, difference.T):
            equation = _Equation(
                self.alphabet.expand(side), {((), fact, transposed, ()): Fraction(1)}
            )
            if shape(difference) == NUMBER:
                self.numbers.append(equation)
                return
            self._learn(equation)

    def _learn(self, equation: _Equation) -> None:
        if not self._reduce(equation).terms:
            return
        lead = equation.lead
        if not lead:
            raise ProofError("the hypotheses contradict each other")
        self.derived += 1
        stale = [self.rules.pop(old) for old in list(self.rules) if _contains(old, lead)]
        self.rules[lead] = equation.times(1 / equation.terms[lead])
        for other in self.rules:
            for first, second in dict.fromkeys([(lead, other), (other, lead)]):
                for shared in range(1, min(len(first), len(second))):
                    length = len(first) + len(second) - shared
                    if first[-shared:] == second[:shared] and length <= _LONGEST_OVERLAP:
                        entry = length, next(self.tickets), first, second, shared
                        heapq.heappush(self.overlaps, entry)
        for rule in stale:
            self._learn(rule)

    def _resolve_shortest_overlaps(self) -> None:
        shortest = self.overlaps[0][0]
        while self.overlaps and self.overlaps[0][0] <= shortest and self.derived <= _MOST_RULES:
            _, _, first, second, shared = heapq.heappop(self.overlaps)
            if first in self.rules and second in self.rules:
                difference = self.rules[first].times(Fraction(1), after=second[shared:])
                difference.add(Fraction(-1), first[:-shared], self.rules[second], ())
                self._learn(difference)

    def _rewritings(self, word: Word) -> Iterator[tuple[Word, _Equation, Word]]:
        for start in range(len(word)):
            for end in range(start + 1, len(word) + 1):
                if word[start:end] in self.rules:
                    yield word[:start], self.rules[word[start:end]], word[end:]

    def _reduce(self, equation: _Equation) -> _Equation:
        """Rewrite in place until no rule applies."""
        final: set[Word] = set()
        while pending := equation.terms.keys() - final:
            word = max(pending, key=order)
            if rewriting := next(self._rewritings(word), None):
                equation.add(-equation.terms[word], *rewriting)
            else:
                final.add(word)
        return equation

    def _reduce_trace(self, goal: _Equation) -> _Equation:
        """Under a trace, rewriting can go in circles, so eliminate among all the rewritings."""
        pivots: dict[Word, _Equation] = {}
        seen: set[Word] = set()
        pending = [equation.times(Fraction(1)) for equation in self.numbers]
        while True:
            for equation in pending:
                if _eliminate(equation, pivots).terms:
                    pivots[equation.lead] = equation
            words = {word for equation in (goal, *pending) for word in equation.terms} - seen
            if not _eliminate(goal, pivots).terms or not words:
                return goal
            seen |= words
            pending = [equation for word in sorted(words) for equation in self._rotations(word)]

    def _rotations(self, word: Word) -> Iterator[_Equation]:
        """The traces of the rules that apply to a word written round a circle."""
        for start in range(len(word)):
            for before, rule, after in self._rewritings(word[start:] + word[:start]):
                if before:
                    break
                product = rule.times(Fraction(1), after=after)
                trace = _Equation({}, product.origin)
                add(trace.terms, ((self.alphabet.cyclic(w), a) for w, a in product.terms.items()))
                yield trace

    def _multiples(self, equation: _Equation) -> Iterator[Multiple]:
        for (before, fact, transposed, after), factor in equation.origin.items():
            rows, columns = shape(fact.left.T if transposed else fact.left)
            left, right = self.alphabet.spell(before, rows), self.alphabet.spell(after, columns)
            yield Multiple(factor * left, fact, right, transposed)


def _value(square: Square) -> Expression:
    X, fact = square.X, square.inequality
    return square.weight * (X.T @ (fact.left - fact.right) @ X if fact else X.T @ X)


def _contains(word: Word, part: Word) -> bool:
    return any(word[i : i + len(part)] == part for i in range(len(word)))


def _eliminate(equation: _Equation, pivots: dict[Word, _Equation]) -> _Equation:
    while shared := equation.terms.keys() & pivots.keys():
        word = max(shared, key=order)
        equation.add(-equation.terms[word] / pivots[word].terms[word], (), pivots[word], ())
    return equation
