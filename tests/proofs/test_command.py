"""The covproofs command."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from importlib.metadata import version

import pytest

import covproofs
from covproofs import _cli


@pytest.fixture
def few(monkeypatch):
    claims = {name: covproofs.claims()[name] for name in ("mean-steering", "predictor")}
    monkeypatch.setattr(_cli, "claims", lambda: claims)
    return claims


def test_each_claim_gets_a_line_with_its_place_and_evidence(few, capsys):
    assert _cli.main([]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "ok mean-steering Proposition 1 general proof" in lines
    assert "ok predictor After Theorem 1 exact instance" in lines
    assert "2 of 2 claims hold." in lines


def test_a_failure_gives_its_reason_and_status_one_and_the_rest_are_checked(few, capsys):
    refuted = covproofs.Verdict(holds=False, findings=(("failed", "a planted reason"),))
    few["mean-steering"] = replace(few["mean-steering"], _check=lambda: refuted)
    assert _cli.main([]) == 1
    output = capsys.readouterr().out
    for text in "FAIL  mean-steering", "a planted reason", "ok    predictor", "1 of 2 claims hold.":
        assert text in output


def test_show_prints_assumptions_and_findings_of_the_named_claim_only(capsys):
    assert _cli.main(["show", "predictor"]) == 0
    output = capsys.readouterr().out
    for text in "Assumes: One state", "as printed: 34/9", "corrected: 22/9", "1 of 1 claims":
        assert text in output


def test_a_misspelt_name_gets_a_suggestion(capsys):
    with pytest.raises(SystemExit, match="2"):
        _cli.main(["show", "pushthrough"])
    assert "Did you mean push-through?" in capsys.readouterr().err


def test_reference_is_a_subcommand(tmp_path, capsys):
    path = tmp_path / "problem.json"
    path.write_text(json.dumps({"steps": 1, "A": 1, "B": 1, "cov0": 1, "covF": 0.25}))
    assert _cli.main(["reference", str(path), "--digits", "20", "--json"]) == 0
    assert float(json.loads(capsys.readouterr().out)["cost"]) == 0.25


def test_the_version_is_that_of_the_package(capsys):
    with pytest.raises(SystemExit, match="0"):
        _cli.main(["--version"])
    assert capsys.readouterr().out == f"covproofs {version('covnum')}\n"


def test_the_module_runs_where_the_output_cannot_encode_mathematics():
    run = subprocess.run(
        [sys.executable, "-m", "covproofs", "show", "push-through"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert (run.returncode, run.stderr) == (0, b"")
    assert b"1 of 1 claims hold." in run.stdout
