"""Write a proof out, term by term, so that a reader can check it by hand."""

from functools import reduce

from covproofs._algebra import latex
from covproofs._algebra.case import Case
from covproofs._algebra.checker import (
    NUMBER,
    Expression,
    Fact,
    Identity,
    Multiple,
    Named,
    Product,
    Proof,
    Scaled,
    Square,
    Sum,
    Trace,
    Transpose,
    shape,
)
from covproofs._algebra.search import find_proofs


def transcript(case: Case) -> str:
    """LaTeX that names each fact that is used, and then gives each conclusion as a sum.

    With left − right of a hypothesis called hᵢ and that of a conclusion cᵢ, the proof of a
    conclusion is one identity for its cᵢ.
    """
    proofs = find_proofs(case)
    cited = {_cited(term) for proof in proofs.values() for term in proof}
    used = [fact for fact in case.hypotheses if fact in cited]
    names = _number("h", used) | _number("c", list(proofs))

    def meaning(fact: Fact) -> str:
        definition = latex.statement(Fact(names[fact], "=", _difference(fact)))
        return f"{definition} {latex.relation(fact)} 0"

    sections = {"given": [meaning(fact) for fact in used]}
    for number, (fact, proof) in enumerate(proofs.items(), start=1):
        sections[f"conclusion {number}"] = [
            latex.statement(Fact(names[fact], "=", value))
            for value in (_difference(fact), _total(fact, proof, names))
        ]
    return latex.aligned(case.title, sections)


def _cited(term: Multiple | Square) -> Fact | None:
    return term.equation if isinstance(term, Multiple) else term.inequality


def _number(letter: str, facts: list[Fact]) -> dict[Fact, Expression]:
    return {
        fact: Named(rf"\mathsf{{{letter}}}_{{{number}}}", _difference(fact))
        for number, fact in enumerate(facts, start=1)
    }


def _difference(fact: Fact) -> Expression:
    zero = isinstance(fact.right, Scaled) and fact.right.factor == 0
    return fact.left if zero else fact.left - fact.right


def _total(conclusion: Fact, proof: Proof, names: dict[Fact, Expression]) -> Expression:
    terms = [_term(term, names, traced=shape(conclusion.left) == NUMBER) for term in proof]
    return reduce(Sum, terms) if terms else 0 * conclusion.left


def _term(term: Multiple | Square, names: dict[Fact, Expression], *, traced: bool) -> Expression:
    """The term's value, with its coefficient in front and without factors of I."""
    if isinstance(term, Multiple):
        known, before = names[term.equation], term.before
        weight = before.factor if isinstance(before, Scaled) else 1
        before = before.inner if isinstance(before, Scaled) else before
        factors = [before, known.T if term.transposed else known, term.after]
    else:
        weight, middle = term.weight, [names[term.inequality]] if term.inequality else []
        factors = [_transposed(term.X), *middle, term.X]
    product = reduce(Product, [X for X in factors if not isinstance(X, Identity)] or factors)
    if traced and shape(product) != NUMBER:
        product = Trace(product)
    return product if weight == 1 else weight * product


def _transposed(X: Expression) -> Expression:
    if isinstance(X, Identity):
        return X
    return X.inner if isinstance(X, Transpose) else X.T
