"""The vocabulary in which theorems are written.

A random vector is a matrix here. Finitely many random variables of finite variance span a
Euclidean space with the inner product E[ab]. Write each as the row of its coordinates in an
orthonormal basis, of some size s. Then a random n-vector x is an n × s matrix, and E[xyᵀ] is the
matrix product xyᵀ. Nothing has to be Gaussian, and an input may be any function of the past.
"""

from collections.abc import Sequence
from functools import reduce

from covproofs._algebra import instances, latex
from covproofs._algebra.checker import (
    Certificate,
    Expression,
    Fact,
    Identity,
    Named,
    ProofError,
    Square,
    Sum,
    Symbol,
    Trace,
    shape,
)
from covproofs._algebra.instances import Recipe, context
from covproofs._algebra.polynomials import Alphabet
from covproofs._algebra.search import Search

SAMPLES = "s"
# The number 1. Its square weighted by an inequality between numbers is that inequality.
ONE = Identity("")


def moment(x: Expression, y: Expression | None = None) -> Expression:
    """E[xyᵀ], or E[xxᵀ]."""
    product = x @ (x if y is None else y).T
    return Named(rf"\mathbb{{E}}[{latex.latex(product)}]", product)


def energy(
    x: Expression, weight: Expression | None = None, y: Expression | None = None
) -> Expression:
    """E[xᵀ weight y], where y is x unless given."""
    product = (x.T if weight is None else x.T @ weight) @ (x if y is None else y)
    return Named(rf"\mathbb{{E}}[{latex.latex(product)}]", Trace(product))


class Case:
    """Symbols, hypotheses and conclusions. Names are LaTeX; a right side left out is zero.

    A ``value`` says how to draw a symbol so that random instances meet the hypotheses. It is
    no part of the statement or of the proof.
    """

    def __init__(self, title: str = "") -> None:
        self.title = title
        self.recipes: dict[Symbol, Recipe] = {}
        self.hypotheses: list[Fact] = []
        self.conclusions: dict[Fact, Sequence[Square]] = {}
        self._names: set[str] = set()
        self._declarations: list[str] = []
        self._conditions: list[str] = []
        self._embeddings: dict[str, list[Symbol]] = {}

    def matrix(self, name: str, rows: str, columns: str, value: Recipe = instances.free) -> Symbol:
        size = rows if columns == "1" else rf"{rows} \times {columns}"
        self._declarations.append(rf"{name} \in \mathbb{{R}}^{{{size}}}")
        return self._symbol(Symbol(name, rows, columns), value)

    def symmetric(self, name: str, size: str, value: Recipe = instances.indefinite) -> Symbol:
        self._declarations.append(rf"{name} \in \mathbb{{S}}^{{{size}}}")
        return self._symbol(Symbol(name, size, size, symmetric=True), value)

    def number(self, name: str, value: Recipe = instances.free) -> Expression:
        self._declarations.append(rf"{name} \in \mathbb{{R}}")
        return Named(name, Trace(self._symbol(Symbol(name, "1", "1", symmetric=True), value)))

    def random(self, name: str, size: str, value: Recipe = instances.free) -> Symbol:
        self._declarations.append(rf"{name} \in L_2^{{{size}}}")
        return self._symbol(Symbol(name, size, SAMPLES), value)

    def noise(self, name: str, size: str, *others: Expression, white: bool = False) -> Symbol:
        """A random vector uncorrelated with the others. A white one has unit covariance."""
        noise = self.random(name, size, instances.orthogonal_to(*others, orthonormal=white))
        for other in others:
            self.assume(moment(noise, other))
        if white:
            self.assume(moment(noise), Identity(size))
        return noise

    def orthogonal(self, name: str, size: str, value: Recipe | None = None) -> Symbol:
        U = self.matrix(name, size, size, value or instances.orthogonal_to(orthonormal=True))
        self.assume(U.T @ U, Identity(size))
        self.assume(U @ U.T, Identity(size))
        return U

    def inverse(self, X: Expression, name: str | None = None) -> Symbol:
        """A new symbol whose products with X, on both sides, are assumed to be I."""
        size, text = shape(X)[0], latex.power(X, "-1")
        symmetric = not Alphabet(self.recipes).expand(X - X.T)
        symbol = Symbol(name or text, size, size, symmetric)
        self._symbol(symbol, lambda at, draw: context.inverse(at(X)))
        self.hypotheses += [Fact(side, "=", Identity(size)) for side in (X @ symbol, symbol @ X)]
        self._conditions.append(f"{name} = {text}" if name else rf"{text} \text{{ exists}}")
        return symbol

    def let(self, name: str, value: Expression) -> Expression:
        """An abbreviation, which is substituted wherever it is used."""
        self._reserve(name)
        named = Named(name, value)
        self._conditions.append(latex.statement(Fact(named, "=", value)))
        return named

    def define(self, name: str, value: Expression) -> Symbol:
        """As `let`, but a symbol with a hypothesis, which keeps a long proof's words short."""
        symmetric = len(set(shape(value))) == 1 and not Alphabet(self.recipes).expand(
            value - value.T
        )
        symbol = self._symbol(Symbol(name, *shape(value), symmetric), instances.equal_to(value))
        self.assume(symbol, value)
        return symbol

    def block(self, *rows: Sequence[Expression]) -> Expression:
        """A block matrix: the sum of its blocks, each embedded at its place."""
        down = self._embed([shape(row[0])[0] for row in rows])
        across = self._embed([shape(entry)[1] for entry in rows[0]])
        parts = [
            left @ entry @ right.T
            for left, row in zip(down, rows, strict=True)
            for right, entry in zip(across, row, strict=True)
        ]
        body = r" \\ ".join(" & ".join(map(latex.latex, row)) for row in rows)
        return Named(rf"\begin{{bmatrix}} {body} \end{{bmatrix}}", reduce(Sum, parts))

    def assume(self, left: Expression, right: Expression | None = None) -> Fact:
        return self._assume(Fact(left, "=", right or 0 * left))

    def assume_at_least(self, left: Expression, right: Expression | None = None) -> Fact:
        return self._assume(Fact(left, ">=", right or 0 * left))

    def show(self, left: Expression, right: Expression | None = None) -> None:
        self.conclusions[Fact(left, "=", right or 0 * left)] = ()

    def show_at_least(
        self, left: Expression, right: Expression | None = None, *, by: Sequence[Square]
    ) -> Fact:
        """Conclude that left − right is semidefinite, because it equals the given squares."""
        fact = Fact(left, ">=", right or 0 * left)
        self.conclusions[fact] = by
        return fact

    def find_certificates(self) -> list[Certificate]:
        """One for each conclusion. They prove nothing until they are checked."""
        search = Search(list(self.recipes), self.hypotheses)
        certificates = []
        for fact, squares in self.conclusions.items():
            try:
                certificates.append(search.certificate(fact, squares))
            except ProofError as error:
                raise ProofError(f"{error} for {latex.statement(fact)}") from None
        return certificates

    def typeset(self) -> str:
        *others, last = self._declarations
        declarations = latex.wrap([*(rf"{text},\;" for text in others), last], r" \\ & ")
        sections = {
            "for all": [declarations],
            "if": self._conditions,
            "then": [latex.statement(fact) for fact in self.conclusions],
        }
        rows = [rf"& \textbf{{{self.title}}}"] if self.title else []
        for label, lines in sections.items():
            if lines:
                rows.append(rf"\text{{{label}}} \quad & " + " \\\\\n& ".join(lines))
        return "\\begin{aligned}\n" + " \\\\[1ex]\n".join(rows) + "\n\\end{aligned}"

    def _assume(self, fact: Fact) -> Fact:
        self.hypotheses.append(fact)
        self._conditions.append(latex.statement(fact))
        return fact

    def _reserve(self, name: str) -> None:
        if name in self._names:
            raise ProofError(f"the name {name} is used twice")
        self._names.add(name)

    def _symbol(self, symbol: Symbol, value: Recipe) -> Symbol:
        self._reserve(symbol.name)
        self.recipes[symbol] = value
        return symbol

    def _embed(self, sizes: list[str]) -> Sequence[Expression]:
        """The block columns of an identity matrix, known only by their products."""
        if len(sizes) == 1:
            return [Identity(sizes[0])]
        total = "+".join(sizes)
        if total not in self._embeddings:
            parts = [Symbol(f"E_{{{total},{i}}}", total, size) for i, size in enumerate(sizes)]
            for i, E in enumerate(parts):
                self._symbol(E, instances.identity_columns(parts[:i]))
                self.hypotheses.append(Fact(E.T @ E, "=", Identity(E.columns)))
                self.hypotheses += [Fact(E.T @ F, "=", 0 * (E.T @ F)) for F in parts[:i]]
            whole = reduce(Sum, [E @ E.T for E in parts])
            self.hypotheses.append(Fact(whole, "=", Identity(total)))
            self._embeddings[total] = parts
        return self._embeddings[total]
