"""The checker, on proofs written by hand."""

from fractions import Fraction

import pytest

from covproofs._algebra.checker import (
    Fact,
    Identity,
    Multiple,
    ProofError,
    Square,
    Symbol,
    Trace,
    check,
)

A, B = Symbol("A", "n", "m"), Symbol("B", "m", "n")
X, Y, Z = (Symbol(name, "n", "n") for name in "XYZ")
S = Symbol("S", "n", "n", symmetric=True)
I_n, I_m = Identity("n"), Identity("m")

# Push-through: with M = (I + XY)⁻¹ and N = (I + YX)⁻¹, MX = XN.
M, N = Symbol("M", "n", "n"), Symbol("N", "n", "n")
M_INVERTS, N_INVERTS = Fact(M @ (I_n + X @ Y), "=", I_n), Fact((I_n + Y @ X) @ N, "=", I_n)
PUSH_THROUGH = [Multiple(I_n, M_INVERTS, X @ N), Multiple(-M @ X, N_INVERTS, I_n)]


def is_identity(left, right):
    try:
        check([], [(Fact(left, "=", right), [])])
    except ProofError:
        return False
    return True


@pytest.mark.parametrize(
    ("left", "right", "true"),
    [
        (M @ X, X @ N, True),
        (M @ X, -X @ N, False),
        (X @ M, X @ N, False),
        (M @ X, X @ N.T, False),
        (M @ X, X @ N + I_n, False),
    ],
    ids=["as stated", "flipped sign", "swapped factors", "stray transpose", "extra term"],
)
def test_a_proof_proves_its_own_conclusion_and_no_other(left, right, true):
    arguments = [M_INVERTS, N_INVERTS], [(Fact(left, "=", right), PUSH_THROUGH)]
    if true:
        check(*arguments)
    else:
        with pytest.raises(ProofError, match="does not add up"):
            check(*arguments)


def test_a_dropped_hypothesis_is_noticed():
    with pytest.raises(ProofError, match="unknown fact"):
        check([M_INVERTS], [(Fact(M @ X, "=", X @ N), PUSH_THROUGH)])


def test_a_conclusion_can_use_earlier_ones_but_not_itself_or_later_ones():
    lemma, doubled = Fact(M @ X, "=", X @ N), Fact(2 * M @ X, "=", 2 * X @ N)
    first, second = (lemma, PUSH_THROUGH), (doubled, [Multiple(2 * I_n, lemma, I_n)])
    check([M_INVERTS, N_INVERTS], [first, second])
    for proof in [second, first], [(lemma, [Multiple(I_n, lemma, I_n)])]:
        with pytest.raises(ProofError, match="unknown fact"):
            check([M_INVERTS, N_INVERTS], proof)


def test_transposes_reverse_products_and_fix_only_symmetric_symbols():
    assert is_identity((X @ S @ Y).T, Y.T @ S @ X.T)
    assert not is_identity((X @ Y).T, X.T @ Y.T)
    assert not is_identity(X.T, X)


def test_a_trace_allows_rotation_and_transposition_and_nothing_else():
    assert is_identity(Trace(A @ B), Trace(B @ A))
    assert is_identity(Trace(X @ Y @ X), Trace(Y @ X @ X))
    assert is_identity(Trace(X @ Y @ Z), Trace(X.T @ Z.T @ Y.T))
    assert not is_identity(Trace(X @ Y @ Z), Trace(X @ Z @ Y))
    assert not is_identity(Trace(X @ Y), Trace(X.T @ Y))
    assert not is_identity(Trace(X @ X @ Y), Trace(X @ Y))
    assert not is_identity(Trace(X @ Y), Trace(X) @ Trace(Y))


def test_identities_of_different_sizes_have_different_traces():
    assert not is_identity(Trace(I_n), Trace(I_m))


def test_symbols_that_share_only_a_name_differ():
    assert not is_identity(Symbol("S", "n", "n"), S)
    assert not is_identity(Trace(X), Trace(Symbol("X", "m", "m")))


@pytest.mark.parametrize(
    "malformed",
    [A + B, A @ A, Trace(A), A @ B + I_m, Trace(X) + X, Symbol("T", "n", "m", symmetric=True)],
    ids=["sum", "product", "trace", "identity", "number and matrix", "rectangular symmetric"],
)
def test_mismatched_shapes_are_refused_wherever_they_occur(malformed):
    fact = Fact(malformed, "=", malformed)
    for hypotheses, proof in ([fact], []), ([], [(fact, [])]):
        with pytest.raises(ProofError, match="shapes do not fit"):
            check(hypotheses, proof)


def test_an_equation_of_one_size_says_nothing_about_another():
    empty = Fact(I_m, "=", 0 * I_m)
    with pytest.raises(ProofError, match="has shape"):
        check([empty], [(Fact(I_n, "=", 0 * I_n), [Multiple(I_m, empty, I_m)])])


def test_a_rectangular_matrix_does_not_cancel_across_an_inverse():
    # B(AB)⁻¹A is a projection, which SymPy's own inverse would simplify to the identity.
    left, right = Fact(M @ A @ B, "=", I_n), Fact(A @ B @ M, "=", I_n)
    projection, terms = B @ M @ A, [Multiple(B, left, M @ A)]
    check([left, right], [(Fact(projection @ projection, "=", projection), terms)])
    for attempt in [], terms:
        with pytest.raises(ProofError, match="does not add up"):
            check([left, right], [(Fact(projection, "=", I_m), attempt)])


def test_squares_prove_an_inequality_in_one_direction_only():
    large, small = X.T @ X + Y.T @ Y, X.T @ Y + Y.T @ X
    check([], [(Fact(large, ">=", small), [Square(X - Y)])])
    with pytest.raises(ProofError, match="does not add up"):
        check([], [(Fact(small, ">=", large), [Square(X - Y)])])
    with pytest.raises(ProofError, match="negative weight"):
        check([], [(Fact(small, ">=", large), [Square(X - Y, weight=Fraction(-1))])])
    with pytest.raises(ProofError, match="cannot prove an equation"):
        check([], [(Fact(large, "=", small), [Square(X - Y)])])


def test_a_weighted_square_needs_its_inequality_and_a_positive_weight():
    positive, value, zero = Fact(S, ">=", 0 * S), A.T @ S @ A, 0 * I_m
    proof = [(Fact(value, ">=", zero), [Square(A, positive)])]
    check([positive], proof)
    with pytest.raises(ProofError, match="unknown fact"):
        check([], proof)
    with pytest.raises(ProofError, match="negative weight"):
        check([positive], [(Fact(zero, ">=", value), [Square(A, positive, Fraction(-1))])])


def test_an_inequality_cannot_stand_in_for_an_equation():
    positive = Fact(S, ">=", 0 * S)
    with pytest.raises(ProofError, match="wrong kind"):
        check([positive], [(Fact(S, "=", 0 * S), [Multiple(I_n, positive, I_n)])])


def test_an_inequality_between_rectangles_is_refused():
    with pytest.raises(ProofError, match="not square"):
        check([], [(Fact(A, ">=", A), [])])


@pytest.mark.parametrize("relation", ["<=", ">", "!=", "=="])
def test_an_unknown_relation_is_refused(relation):
    with pytest.raises(ProofError, match="is unknown"):
        Fact(X, relation, X)
