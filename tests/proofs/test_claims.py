"""Every claim holds, and says what a reader needs."""

import json
from decimal import ROUND_UP, Decimal, localcontext
from functools import cache
from pathlib import Path

import mpmath
import pytest
import sympy

import covproofs
from covproofs import _catalogue
from covproofs._algebra.checker import ProofError
from covproofs._counterexamples import clarifications, first_example, misprints

CLAIMS = covproofs.claims()


@cache
def verdict(name):
    return CLAIMS[name].check()


@pytest.mark.parametrize("name", CLAIMS)
def test_the_claim_holds_and_is_described(name):
    claim = CLAIMS[name]
    assert verdict(name).holds, verdict(name).findings
    assert all([claim.title, claim.topic, claim.place, claim.statement, claim.assumptions])
    assert verdict(name).findings
    assert bool(claim.latex) == (claim.evidence == "certificate")


RELEASED = """
    stacked-dynamics state-covariance cost-split mean-steering push-through closed-loop
    trace-inequality noiseless-gain noiseless-optimum riccati-form partial-target stationarity
    covariance-equation lqg-gains lqg-inputs second-order-condition dual-derivatives dual-concavity
    re-centring completion-of-squares causal-optimality mean-optimality noise-floor bound-duality
    complementary-slackness wasserstein-bound wasserstein-gradient sensor-split moment-block
    gain-recovery tangent-bound true-multiplier printed-multiplier rounded-dynamics many-roots
    riccati-roots last-noise-condition predictor final-covariance-factor covariance-cross-term
    gain-size appendix-transpose
"""


def test_every_released_name_still_finds_a_claim():
    assert set(RELEASED.split()) <= CLAIMS.keys()


def test_each_correction_cites_its_equations_and_no_two_claims_share_a_title():
    assert all(claim.equations for claim in CLAIMS.values() if not claim.latex)
    assert len({claim.title for claim in CLAIMS.values()}) == len(CLAIMS)


def test_a_problem_that_has_a_root_is_not_said_to_have_none():
    Lambda = sympy.Matrix(sympy.symbols("a b b c")).reshape(2, 2)
    with pytest.raises(ProofError, match="the determinants differ"):
        list(clarifications._solvable_without_root("", sympy.eye(2), sympy.eye(2), Lambda))


def test_no_claim_is_left_out_of_the_catalogue_or_hidden_by_a_namesake():
    files = Path(_catalogue.__file__).parent.rglob("*.py")
    lines = [line for file in files for line in file.read_text(encoding="utf-8").splitlines()]
    assert sum(line.startswith(("@theorem(", "@example(")) for line in lines) == len(CLAIMS)


@pytest.mark.parametrize("name", ["push-through", "true-multiplier"])
def test_the_callers_precision_is_neither_used_nor_changed(name):
    expected = verdict(name)
    with mpmath.workprec(20), localcontext(prec=3, rounding=ROUND_UP) as context:
        assert CLAIMS[name].check() == expected
        assert (mpmath.mp.prec, context.prec) == (20, 3)


def test_the_first_example_is_enclosed_to_forty_digits():
    findings = dict(verdict("true-multiplier").findings)
    for label in "Λ₁₁", "Λ₁₂", "Λ₂₂", "total cost":
        assert len(Decimal(findings[label]).as_tuple().digits) == 40


def test_the_enclosure_and_the_reference_solver_agree_to_forty_digits(tmp_path):
    data = {
        "A": first_example.A,
        "B": first_example.B,
        "G": first_example.G,
        "mean0": first_example.INITIAL_MEAN,
        "cov0": first_example.INITIAL,
        "meanF": first_example.TARGET_MEAN,
        "covF": first_example.TARGET,
    }
    path = tmp_path / "example.json"
    decimals = {key: value.astype(float).tolist() for key, value in data.items()}
    path.write_text(json.dumps({"steps": first_example.STEPS, **decimals}))
    answer = covproofs.reference(path, digits=40, exact=True)
    findings = dict(verdict("true-multiplier").findings)
    assert Decimal(findings["Λ₁₂"]) == answer.multiplier[0, 1]
    assert Decimal(findings["total cost"]) == answer.cost


def test_a_correctly_printed_multiplier_would_not_be_called_wrong(monkeypatch):
    findings = dict(verdict("true-multiplier").findings)
    a, b, c = (f"{Decimal(findings[label]):.3f}" for label in ("Λ₁₁", "Λ₁₂", "Λ₂₂"))
    monkeypatch.setattr(first_example, "PRINTED", first_example._exact(f"{a} {b}", f"{b} {c}"))
    assert "misses the target" in dict(CLAIMS["printed-multiplier"].check().findings)["failed"]


@pytest.mark.parametrize("name", ["predictor", "final-covariance-factor", "covariance-cross-term"])
def test_a_counterexample_fails_where_the_misprint_does_no_harm(name, monkeypatch):
    # With A = 0 nothing needs steering, and with no feedback all three printed forms are right.
    zero = misprints.A * 0
    monkeypatch.setattr(misprints, "A", zero)
    monkeypatch.setattr(misprints, "TRANSITIONS", (zero, zero))
    monkeypatch.setattr(misprints, "PHI", [zero, zero])
    monkeypatch.setattr(misprints, "GAINS", [0 * gain for gain in misprints.GAINS])
    outcome = CLAIMS[name].check()
    assert not outcome.holds
    assert "the printed form is wrong" in dict(outcome.findings)["failed"]
