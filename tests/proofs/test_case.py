"""A statement about random vectors must mean the same of the matrices that stand for them."""

import pytest

from covproofs._algebra.case import Case
from covproofs._algebra.checker import Identity, ProofError, Symbol, Trace
from covproofs._algebra.expectation import energy, moment
from covproofs._algebra.polynomials import Alphabet
from covproofs._algebra.theorem import prove


def test_the_sixth_moment_of_a_white_noise_cannot_be_stated():
    case = Case()
    w = case.noise("w", "1", white=True)
    with pytest.raises(ProofError, match="not linear in the random vectors"):
        case.show(moment(w @ w.T @ w), Identity("1"))


def test_uncorrelated_vectors_do_not_have_a_zero_product():
    case = Case()
    x = case.random("x", "n")
    w = case.noise("w", "r", x)
    with pytest.raises(ProofError, match="not linear in the random vectors"):
        case.show(x @ w.T)
    case.show(moment(x, w))
    assert prove([case]).holds


NONLINEAR = {
    "hypothesis": lambda case, x, A: case.assume(x @ x.T, A),
    "inequality": lambda case, x, A: case.assume_at_least(A, x @ x.T),
    "conclusion": lambda case, x, A: case.show_at_least(x @ x.T, by=[]),
    "abbreviation": lambda case, x, A: case.let("y", x @ x.T @ x),
    "definition": lambda case, x, A: case.define("Y", x @ x.T),
    "inverse": lambda case, x, A: case.inverse(x @ x.T),
    "inner product": lambda case, x, A: case.show(Trace(x.T @ x), energy(x)),
    "random weight": lambda case, x, A: energy(x, x @ x.T),
    "random row": lambda case, x, A: moment(x.T),
    "side by side": lambda case, x, A: case.let("X", case.block([x, x])),
    "mixed samples": lambda case, x, A: moment(x @ Symbol("T", "s", "s")),
    "number of samples": lambda case, x, A: case.show(Trace(Identity("s")), Trace(A)),
    "size of a vector": lambda case, x, A: case.random("y", "s"),
    "size of a matrix": lambda case, x, A: case.matrix("B", "n", "s"),
    "size of a weight": lambda case, x, A: case.symmetric("Q", "s"),
    "moment of a matrix": lambda case, x, A: moment(A),
}


@pytest.mark.parametrize("write", NONLINEAR.values(), ids=NONLINEAR)
def test_what_is_not_linear_is_refused_wherever_it_is_written(write):
    case = Case()
    x, A = case.random("x", "n"), case.matrix("A", "n", "n")
    with pytest.raises(ProofError, match="random vector"):
        write(case, x, A)


def test_a_second_moment_may_weigh_a_random_vector():
    case = Case()
    x = case.noise("x", "n", white=True)
    case.show(moment(moment(x) @ x), Identity("n"))
    assert prove([case]).holds


def test_the_search_has_no_say_in_which_symbols_are_symmetric(monkeypatch):
    monkeypatch.setattr(Alphabet, "expand", lambda *arguments: {})
    case = Case()
    X = case.matrix("X", "n", "n")
    assert not case.inverse(X).symmetric
    assert not case.define("Y", X @ X).symmetric
    assert case.inverse(X @ X.T).symmetric
