"""How numbers go into the reference and come out of it."""

import decimal
import json
import pickle
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from scipy.io import savemat

import covnum as cn
from covproofs import evaluate, reference
from covproofs._cli import main

PLAIN = {"steps": 1, "A": 1, "B": 1, "cov0": 1, "covF": 1}
TOML = "steps = 1\nA = 1\nB = 1\nSigma0 = 1\nSigmaF = 1\nmuF = 0.1\n"


def only_input(problem, **options):
    """Return u[0], which is meanF as the reference reads it."""
    return reference(problem, digits=60, **options).feedforward.item()


@pytest.mark.parametrize("tenth", ["0.1", "1/10", "1e-1", Decimal("0.1"), Fraction(1, 10)])
def test_decimals_and_fractions_are_exact(tenth):
    assert only_input(PLAIN | {"meanF": tenth}) == Decimal("0.1")


@pytest.mark.parametrize("library", ["mpmath", "sympy"])
def test_mpmath_and_sympy_numbers_keep_all_their_digits(library):
    with mpmath.workdps(70):
        third = -mpmath.mpf(1) / 3 if library == "mpmath" else sympy.Float(-sympy.S(1) / 3, 70)
    assert str(only_input(PLAIN | {"meanF": third})) == "-0." + "3" * 60


@pytest.mark.parametrize("matrix", [mpmath.matrix, mpmath.mp.clone().matrix, sympy.Matrix])
def test_their_matrices_keep_their_rows_and_columns(matrix):
    A, eye = [[[1, 0.5], [0, 1]], [[1, 0.25], [0, 1]]], [[1, 0], [0, 1]]
    plain = {"B": [0.5, 1], "mean0": [1, 2], "cov0": eye, "covF": [[2, 1], [1, 2]]}
    theirs = {key: matrix(value) for key, value in plain.items()} | {"A": list(map(matrix, A))}
    assert reference(theirs, digits=10) == reference(plain | {"A": A}, digits=10)


def test_results_as_mpmath_numbers_keep_their_digits_in_arithmetic():
    found = reference(PLAIN | {"covF": 2}, digits=60)
    own = found.to_mpmath()
    half, gain = own.cost * 0.5 - 0, own.gains[0, 0, 0]
    with mpmath.workdps(80):
        assert abs(half - (mpmath.sqrt(2) - 1) ** 2 / 2) < 1e-60
        assert abs(gain - (1 - mpmath.sqrt(2))) < 1e-60
        assert isinstance(found.to_mpmath(mpmath.mp).cost, mpmath.mpf)
    assert isinstance(found.cost, Decimal)


@pytest.mark.parametrize("tenth", [0.1, np.float32(0.1)])
def test_a_float_is_its_binary_value(tenth):
    problem = cn.Problem(cn.System(1, 1, steps=1), cn.Gaussian(0, 1), cn.Gaussian(tenth, 1))
    assert only_input(problem) == only_input(PLAIN | {"meanF": tenth}) == Decimal(float(tenth))
    assert "binary" in reference(problem).notes[0]


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [("a.toml", TOML, "utf-8-sig"), ("a.json", json.dumps(PLAIN | {"meanF": 0.1}), "utf-16")],
)
def test_a_file_is_read_as_floats_or_as_written(tmp_path, name, text, encoding):
    path = tmp_path / name
    path.write_text(text, encoding=encoding)
    assert only_input(path) == Decimal.from_float(0.1)
    assert only_input(path, exact=True) == Decimal("0.1")


def test_loose_shapes_mean_what_they_mean_to_covnum():
    A = [[[1, 0.5], [0, 1]], [[1, 0.25], [0, 1]]]
    loose = {"A": A, "B": [0.5, 1], "Q": 2, "R": [[[1]], [[3]]], "D": [1, 0], "drift": [1, 2]}
    loose |= {"mean0": 0, "cov0": np.eye(2), "covF": 2, "C": np.eye(2), "V": 0.5}
    problem = cn.Problem(
        cn.System(A, [0.5, 1], drift=[1, 2]),
        cn.Gaussian(0, np.eye(2)),
        cn.Gaussian(0, 2),
        **{key: loose[key] for key in "QRD"},
        sensor=cn.Sensor(np.eye(2), 0.5),
    )
    assert reference(loose, digits=20) == reference(problem, digits=20)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (PLAIN | {"A": "one"}, {}, "A must hold finite numbers"),
        (PLAIN | {"A": "1/0"}, {}, "A must hold finite numbers"),
        (PLAIN | {"B": float("nan")}, {}, "B must hold finite numbers"),
        (PLAIN | {"B": mpmath.inf}, {}, "B must hold finite numbers"),
        (PLAIN | {"B": mpmath.mpc(1, 1)}, {}, "B must hold finite numbers"),
        (PLAIN | {"B": sympy.sqrt(2)}, {}, "evalf"),
        (PLAIN | {"B": True}, {}, "B must hold finite numbers"),
        (PLAIN | {"A": [[1, 2], [3]]}, {}, "A is not a rectangular array"),
        (PLAIN | {"cov0": "-1"}, {}, "cov0 is not positive"),
        (PLAIN | {"meanf0": 1}, {}, "did you mean"),
        (PLAIN, {"exact": True}, "for JSON and TOML"),
        ("problem.mat", {"exact": True}, "only a .json or .toml"),
        (PLAIN, {"digits": 0}, "digits must be"),
        (PLAIN, {"digits": 2.5}, "digits must be"),
        (PLAIN, {"rounding": -1}, "rounding must be"),
        ([1], {}, "has type list"),
    ],
)
def test_bad_input_is_refused_by_name(problem, options, words):
    with pytest.raises(cn.ProblemError, match=words):
        reference(problem, **options)


def test_global_precisions_are_neither_used_nor_changed():
    problem = PLAIN | {"covF": 2.5}
    usual = reference(problem)
    with mpmath.workdps(5), decimal.localcontext(prec=3, rounding=decimal.ROUND_UP) as context:
        context.traps[decimal.Inexact] = context.traps[decimal.FloatOperation] = True
        assert reference(problem) == usual
        assert (mpmath.mp.dps, decimal.getcontext().prec) == (5, 3)


def test_a_result_is_a_read_only_value():
    found = reference(PLAIN | {"covF": 4}, digits=3)
    copy = pickle.loads(pickle.dumps(found))
    assert copy == found
    assert not copy.gains.flags.writeable
    assert repr(found) == "Reference(cost=1.00, mean_cost=0, covariance_cost=1.00, digits=3)"


def test_progress_tells_each_precision():
    lines = []
    reference(PLAIN | {"covF": 2}, digits=10, progress=lines.append)
    assert [line for line in lines if line.startswith("working")] == [
        "working with 60 digits",
        "working with 90 digits",
    ]


def test_any_policy_is_evaluated_exactly():
    # The plan is off by 1, so u has mean 3 − (2 − 1)/2 and variance 1/4.
    problem = PLAIN | {"G": 1, "Q": 3, "mean0": 2, "meanF": "4.5", "covF": 5}
    found = evaluate(problem, [[["1/2"]]], [[3]], [[1]])
    assert (found.means[-1].item(), found.covariances[-1].item()) == (4.5, 1.25)
    assert (found.mean_cost, found.covariance_cost, found.miss) == (12 + 6.25, 3 + 0.25, 0.75)
    assert evaluate(problem | {"terminal": "at_most"}, [[[0.5]]], [[3]], [[1]]).miss == 0
    assert evaluate(problem | {"covF": 1}, [[[1]]], [[0]], [[2]]).miss == 2.5


def test_dither_and_the_cross_and_final_weights_are_charged():
    # u = 3 − (x − 2)/2 + noise has variance 1/4 + 2, and the covariance −1/2 with x.
    weights = {"Q": 4, "cross": 1, "QF": 10}
    start = cn.Gaussian(2, 1)
    problem = cn.Problem(cn.System(1, 1, steps=1), start, None, **weights)
    found = evaluate(problem, [[[0.5]]], [[3]], [[2]], dither=[[[2]]])
    assert (found.covariances[-1].item(), found.miss) == (2.25, 0)
    assert found.mean_cost == 4 * 4 + 2 * 2 * 3 + 9 + 10 * 25
    assert found.covariance_cost == 4 - 1 + 2.25 + 10 * 2.25
    with pytest.raises(cn.ProblemError, match="dither is not positive"):
        evaluate(problem, [[[0.5]]], [[3]], [[2]], dither=[[[-2]]])


def test_a_policy_of_the_wrong_shape_is_refused():
    with pytest.raises(cn.ProblemError, match=r"gains must have shape \(1, 1, 1\)"):
        evaluate(PLAIN, [[1]], [[0]], [[0]])


def run(tmp_path, problem, *flags):
    path = tmp_path / "problem.json"
    path.write_text(json.dumps(problem))
    return main(["reference", str(path), *flags])


def test_the_command_prints_decimal_strings(tmp_path, capsys):
    assert run(tmp_path, PLAIN | {"covF": 0.01}, "--digits", "25", "--json", "--exact") == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["cost"], printed["multiplier"]) == ("0.81" + "0" * 23, [["9." + "0" * 24]])


def test_the_command_says_how_it_read_the_numbers(tmp_path, capsys):
    assert run(tmp_path, PLAIN | {"covF": 4}, "--digits", "4") == 0
    printed = capsys.readouterr().out
    assert "multiplier[0, 0]    -0.5000\n" in printed
    assert "binary" in printed


@pytest.mark.parametrize(("change", "status"), [({"cov0": -1}, 2), ({"G": 2}, 3)])
def test_the_command_fails_with_covnums_statuses(tmp_path, capsys, change, status):
    assert run(tmp_path, PLAIN | change) == status
    printed = capsys.readouterr()
    assert not printed.out
    assert len(printed.err.splitlines()) == 1


def test_the_command_warns_in_one_line(tmp_path, capsys):
    savemat(path := tmp_path / "workspace.mat", PLAIN | {"W": 1})
    assert main(["reference", str(path), "--digits", "4"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("covproofs: warning:")
    assert "W" in line
