import io
import json
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import covnum as cn
from covnum._output import cli, console

PROBLEM = {"A": 1, "B": 1, "G": 0.5, "steps": 4, "cov0": 4, "meanF": 2, "covF": 1}


@pytest.fixture(autouse=True)
def _in_a_folder_of_problems(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("good.json").write_text(json.dumps(PROBLEM))
    Path("tight.json").write_text(json.dumps(PROBLEM | {"covF": 0.1}))
    Path("cut.json").write_text('{"A": [[1')
    Path("folder.png").mkdir()


@pytest.fixture
def run(capsys):
    return lambda command: (cli.main(command.split()), *capsys.readouterr())


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def test_solve_prints_the_summary_and_writes_both_files(run):
    solution = cn.solve(cn.load("good.json"))
    assert run("solve good.json --out answer.npz --plot answer.PNG") == (0, f"{solution}\n", "")
    assert cn.load_solution("answer.npz") == solution
    assert Path("answer.PNG").read_bytes().startswith(b"\x89PNG")


def test_json_holds_the_answer_exactly(run):
    status, out, _ = run("example lti --json")
    report, solution = json.loads(out), cn.solve(cn.examples.lti())
    assert (status, report["cost"]) == (0, solution.cost)
    assert report["multiplier"] == solution.multiplier.tolist()
    assert report["certificate"]["optimal"] is True


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("solve missing.json", 2, "missing.json"),
        ("solve cut.json", 2, "cut.json"),
        ("solve", 2, "FILE"),
        ("example moon", 2, "cartpole"),
        ("example lti --tol nan", 2, "tol must be"),
        ("solve tight.json", 3, "infeasible"),
        ("example lti --tol 1e-30", 4, "covnum: error: "),
    ],
)
def test_a_failure_is_one_line_a_status_and_valid_json(run, command, status, cause):
    got, out, err = run(command)
    assert (got, out, err.count("\n")) == (status, "", 1)
    assert cause in err
    got, out, _ = run(f"{command} --json")
    assert got == status
    assert json.loads(out)["message"] in err


def test_json_gives_the_reason_for_infeasibility_as_data(run):
    report = json.loads(run("solve tight.json --json")[1])
    assert (report["error"], report["reason"], report["step"]) == ("InfeasibleError", "noise", 4)
    assert (report["possible"], report["requested"]) == pytest.approx((0.25, 0.1))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out nowhere/answer.json", "cannot write"),
        ("--plot good.json/answer.png", "cannot write"),
        ("--plot folder.png", "is a folder"),
        ("--out good.json", "overwrite the problem"),
        ("--out answer.txt", ".npz"),
        ("--plot answer.doc", ".png"),
        ("--plot answer", ".png"),
    ],
)
def test_a_bad_destination_is_refused_before_solving(run, monkeypatch, flags, cause):
    monkeypatch.setattr(cli, "solve", failing(AssertionError("solved")))
    before = sorted(Path().iterdir())
    status, _, err = run(f"solve good.json {flags}")
    assert status == 2
    assert cause in err
    assert sorted(Path().iterdir()) == before


def test_a_late_failure_to_write_keeps_the_answer(run, monkeypatch):
    monkeypatch.setattr(cn.Solution, "save", failing(OSError(28, "No space left", "a.json")))
    status, out, err = run("solve good.json --json --out a.json")
    assert (status, err) == (2, "covnum: error: a.json: No space left\n")
    assert json.loads(out)["cost"] == cn.solve(cn.load("good.json")).cost


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt(), 130), (KeyError("x"), 1)])
def test_even_a_surprise_prints_no_traceback(run, monkeypatch, error, status):
    monkeypatch.setattr(cli, "solve", failing(error))
    got, _, err = run("solve good.json")
    assert (got, err.count("\n")) == (status, 1)


def test_a_warning_is_one_line_beside_the_json(run):
    scipy.io.savemat("workspace.mat", PROBLEM | {"leftover": 3})
    status, out, err = run("solve workspace.mat --json")
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("covnum: warning:")
    assert "leftover" in err
    assert "cost" in json.loads(out)


def test_progress_starts_after_a_second_and_is_thinned(monkeypatch, capsys):
    clock = iter([0, 0.5, 1.2, 1.9, 3.0])
    with monkeypatch.context() as patch:
        patch.setattr(console.time, "monotonic", lambda: next(clock))
        progress = console.Progress()
        for line in "abcd":
            progress(line)
    assert tuple(capsys.readouterr()) == ("", "covnum: 1 s: b\ncovnum: 3 s: d\n")


def test_json_has_null_for_what_it_cannot_hold():
    report = {"a": np.array([[np.inf, 1]]), "b": {"c": np.float64("nan"), "d": np.True_}}
    assert console.to_json(report) == '{"a": [[null, 1.0]], "b": {"c": null, "d": true}}'


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("ascii", r"Lambda 2x2 v^T sigma^2 \u65e5"), ("cp1252", r"Lambda 2×2 v^T sigma² \u65e5")],
)
def test_letters_that_the_console_lacks_are_spelt_out(encoding, shown):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="")
    console.say("Λ 2×2 vᵀ σ² 日", stream)
    assert stream.buffer.getvalue().decode(encoding) == f"{shown}\n"


def test_a_reader_that_leaves_early_does_not_stop_the_work(monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert cli.main(["solve", "good.json", "--out", "answer.json"]) == 0
    assert Path("answer.json").exists()


def test_the_version_is_the_distributions(capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main(["--version"])
    assert capsys.readouterr().out == f"covnum {version('covnum')}\n"


def test_the_module_draws_an_example_with_no_display():
    command = [sys.executable, "-m", "covnum", "example", "lti", "--plot", "lti.svg"]
    settings = os.environ | {"PYTHONIOENCODING": "ascii", "MPLBACKEND": "tkagg", "DISPLAY": ""}
    result = subprocess.run(command, env=settings, capture_output=True, text=True, check=True)
    assert result.stdout.startswith("Optimal policy")
    assert "<svg" in Path("lti.svg").read_text(encoding="utf-8")
