"""The path from a written statement to a verdict: instances, search and typesetting."""

from copy import copy
from dataclasses import replace
from fractions import Fraction

import pytest

import covproofs
from covproofs._algebra import instances, theorem, transcript
from covproofs._algebra.case import Case
from covproofs._algebra.checker import (
    Fact,
    Identity,
    ProofError,
    Square,
    Symbol,
    Trace,
    check,
)
from covproofs._algebra.latex import latex
from covproofs._algebra.search import Search, find_proofs
from covproofs._algebra.theorem import prove

THEOREMS = [claim for claim in covproofs.claims().values() if claim.evidence == "certificate"]
every_theorem = pytest.mark.parametrize("claim", THEOREMS, ids=lambda claim: claim.name)


def failure(case):
    verdict = prove([case])
    assert not verdict.holds
    return dict(verdict.findings)["failed"]


@every_theorem
def test_no_proof_survives_a_changed_conclusion(claim):
    for case in claim._cases:
        known = list(case.hypotheses)
        for fact, proof in find_proofs(case).items():
            # Flip the sign of the left side, or where that side is zero, of the right.
            flips = replace(fact, left=-fact.left), replace(fact, right=-fact.right)
            assert accepts(known, fact, proof)
            assert not proof or not all(accepts(known, flip, proof) for flip in flips)
            known.append(fact)


@every_theorem
def test_every_stated_hypothesis_is_needed(claim):
    assert [text for case in claim._cases for text in needless(case)] == []


def test_a_needless_hypothesis_is_found_whether_or_not_the_proof_cites_it():
    case = Case()
    X, Y, Z = (case.matrix(name, "n", "n") for name in "XYZ")
    cited = case.assume(2 * X, 2 * Y)
    case.assume(X, Y)
    case.assume(Z @ X)
    case.assume_at_least(Z)
    case.show(Z @ Y)
    (proof,) = find_proofs(case).values()
    assert cited in [term.equation for term in proof]
    assert needless(case) == ["2 X = 2 Y", "X = Y", r"Z \succeq 0"]


def needless(case):
    """The stated conditions without which a fresh search still proves every conclusion."""

    def proved_without(dropped):
        weaker = copy(case)
        weaker.hypotheses = [fact for fact in case.hypotheses if fact not in dropped]
        try:
            check(weaker.hypotheses, find_proofs(weaker).items())
        except ProofError:
            return False
        return True

    return [text for text, facts in case.conditions if facts and proved_without(facts)]


@pytest.mark.parametrize("name", ["trace-inequality", "causal-optimality", "gain-recovery"])
def test_the_proof_that_is_shown_adds_up_to_its_conclusion(name):
    for case in covproofs.claims()[name]._cases:
        names = transcript._number("h", [*case.hypotheses, *case.conclusions])
        for fact, proof in find_proofs(case).items():
            check([], [(Fact(names[fact], "=", transcript._total(fact, proof, names)), [])])


def test_a_proof_is_shown_with_the_hypotheses_that_it_uses():
    case = Case()
    X, Y = case.matrix("X", "n", "n"), case.matrix("Y", "n", "n")
    case.assume(Y @ Y)
    case.assume(X.T @ X)
    case.show(2 * X.T @ X @ X)
    shown = transcript.transcript(case)
    assert r"\mathsf{h}_{1} = X^{\top} X = 0" in shown
    assert r"\mathsf{c}_{1} = 2 \mathsf{h}_{1} X" in shown
    assert "Y" not in shown


def accepts(known, fact, proof):
    try:
        check(known, [(fact, proof)])
    except ProofError:
        return False
    return True


def test_a_statement_true_only_of_square_matrices_fails_on_numbers_and_has_no_proof():
    case = Case()
    B = case.matrix("B", "n", r"\ell")
    case.show(B.T @ case.inverse(B @ B.T) @ B, Identity(r"\ell"))
    assert "the conclusion" in failure(case)
    with pytest.raises(ProofError, match="no proof"):
        find_proofs(case)


def test_a_statement_that_holds_only_of_the_instances_is_not_proved():
    case = Case()
    X = case.matrix("X", "n", "n", instances.indefinite)
    case.show(X, X.T)
    assert "no proof" in failure(case)


def test_the_search_gives_up_when_its_rules_never_end():
    case = Case()
    X, Y = case.symmetric("X", "n"), case.symmetric("Y", "n")
    case.assume(X @ Y @ X, Y @ X @ Y)
    case.show(X, Y)
    with pytest.raises(ProofError, match="no proof"):
        find_proofs(case)


def test_a_faulty_search_cannot_make_a_proof(monkeypatch):
    case = Case()
    X = case.matrix("X", "n", "n")
    case.show(case.inverse(X) @ X @ X, X)
    assert prove([case]).holds
    monkeypatch.setattr(Search, "proof", lambda *arguments: [])
    assert "does not add up" in failure(case)
    monkeypatch.setattr(theorem, "find_proofs", lambda case: {})
    assert "does not add up" in failure(case)


def test_contradictory_equations_prove_nothing():
    case = Case()
    X = case.matrix("X", "n", "n", instances.equal_to(Identity("n")))
    case.assume(X, Identity("n"))
    case.assume(X, 2 * Identity("n"))
    case.show(X)
    assert "the hypothesis X = 2 I" in failure(case)


def test_contradictory_inequalities_prove_nothing():
    case = Case()
    X = case.matrix("X", "n", "n")
    impossible = case.assume_at_least(-X.T @ X, Identity("n"))
    case.show_at_least(-Identity("n"), by=[Square(X), Square(Identity("n"), impossible)])
    assert "no random instance" in failure(case)


def test_a_symbol_declared_symmetric_must_be_drawn_symmetric():
    case = Case()
    S = case.symmetric("S", "n", instances.free)
    case.show(S, S)
    assert "the hypothesis" in failure(case)


def test_an_error_in_the_thirtieth_digit_shows_on_numbers():
    case = Case()
    X = case.matrix("X", "n", "m")
    case.show(X, (1 + Fraction(1, 10**30)) * X)
    assert "the conclusion" in failure(case)


def test_mismatched_shapes_and_empty_cases_fail():
    case = Case()
    assert "nothing to prove" in failure(case)
    X = case.matrix("X", "n", "m")
    case.show(X, X.T)
    assert "shapes do not fit" in failure(case)


def test_two_things_cannot_be_typeset_under_one_name():
    case = Case()
    X = case.matrix("X", "n", "n")
    with pytest.raises(ProofError, match="used twice"):
        case.let("X", X.T)


X, Y = Symbol("X", "n", "n"), Symbol("Y^2", "n", "n")


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        (X - (X + Y), "X - (X + Y^2)"),
        (X + (-X - Y), "X - X - Y^2"),
        (X - -X @ Y, "X - (-X Y^2)"),
        (X @ (-X @ Y), "X (-X Y^2)"),
        (-(X + Y) @ X, "-(X + Y^2) X"),
        ((X @ X).T @ Y.T, r"(X X)^{\top} (Y^2)^{\top}"),
        (2 * (3 * X), "2 (3 X)"),
        (Fraction(-1, 2) * Trace(X), r"-\tfrac{1}{2} \operatorname{tr}(X)"),
    ],
)
def test_typesetting_keeps_the_meaning(expression, text):
    assert latex(expression) == text
