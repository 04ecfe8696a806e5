import json

import numpy as np
import pytest

import covnum as cn
from tests.files.samples import KEYS, PLAIN, changed, write

JSON = json.dumps(KEYS, indent=1)
TOML = "# Σ, façade\n" + "".join(f"{key} = {value}\n" for key, value in KEYS.items())
LIMIT = {"on": "state", "a": [1, 0], "b": 2, "risk": 0.1}
PER_STEP = [KEYS["A"]] * 4


@pytest.mark.parametrize(
    ("name", "text"), [("p.json", JSON), ("p.toml", TOML)], ids=["json", "toml"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends_change_nothing(tmp_path, name, text, newline, encoding):
    content = text.replace("\n", newline).encode(encoding, errors="replace")
    assert cn.load(write(tmp_path / name, content)) == PLAIN


@pytest.mark.parametrize(
    "keys",
    [
        {key.swapcase(): value for key, value in KEYS.items()},
        changed(mean0=None, cov0=None, mu0=KEYS["mean0"], Sigma0=KEYS["cov0"]),
        changed(covF=None, muF=[[0], [0]], sigmaf=KEYS["covF"]),
        changed(steps=4.0, B=[0, 1], Q=0, R=1, G=0, drift=0, terminal="Equal", chance=[]),
        KEYS | {"G": None},
        changed(steps=None, A=PER_STEP),
        changed(steps=None, R=[[[1]]] * 4),
        changed(steps=None, A=PER_STEP, N=3),
        changed(steps=None, drift=[[0, 0]] * 4, N=4),
        changed(N=3),
    ],
)
def test_other_ways_to_write_the_same_problem(tmp_path, keys):
    assert cn.load(write(tmp_path / "p.json", keys)) == PLAIN


def test_no_break_spaces_are_spaces(tmp_path):
    assert cn.load(write(tmp_path / "p.toml", TOML.replace(" ", "\xa0"))) == PLAIN


def test_toml_tables_are_constraints(tmp_path):
    text = TOML + '[[chance]]\nON = "Input"\na = 1\nb = 2\nrisk = 0.1\nat = [3, 1]\n'
    (limit,) = cn.load(write(tmp_path / "p.toml", text)).chance
    assert limit == cn.InputChance(1, 2, 0.1, at=[1, 3])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (changed(covF=None, covFF=1), "unknown key 'covFF'; did you mean 'covF'"),
        (changed(Sigma_0=1), "did you mean 'cov0'"),
        (changed(horizon=1), "did you mean 'steps'"),
        (changed(obstacles=[LIMIT]), "did you mean 'chance'"),
        (changed(Ts=0.1), "did you mean 'dt'"),
        (changed(chance=[LIMIT | {"r": 1}]), "unknown key 'r'; use one of on, kind"),
        (changed(zzz=1), "use one of A, B"),
        (changed(Sigma0=KEYS["cov0"]), "cov0 is given twice, as 'cov0' and as 'Sigma0'"),
        (changed(a=KEYS["A"]), "A is given twice"),
        (changed(B=None, covF=None), "B, covF are missing"),
        (changed(steps=None), "steps is missing"),
        (changed(steps=None, N=100), "N is ambiguous.* steps = 101 .* steps = 100"),
        (changed(steps=None, A=PER_STEP, N=7), "N is 7, but there are 4 steps"),
        (changed(steps="4"), "steps must hold real numbers, but holds the text '4'"),
        (changed(steps=10**12), "past the limit"),
        (changed(mean0=[True, 0.5]), "mean0 .* the boolean True"),
        (changed(mean0=[1, None]), "mean0 .* None"),
        (changed(meanF=[1, 2, 3]), "meanF has length 3, but covF is 2×2"),
        (changed(cov0=[[1, 0], [1, 1]]), "cov0 is not symmetric"),
        (
            changed(covF=None, SigmaF=[[1, 2], [2, 1]]),
            "covF is not pos.*covF is SigmaF in the file",
        ),
        (changed(covF=[[np.nan, 0], [0, 1]]), "covF must be finite"),
        (changed(A={"rows": 2}), "A must hold real numbers"),
        (changed(C=[1, 0]), "V is missing"),
        (changed(terminal="at most"), "did you mean 'at_most'"),
        (changed(terminal="wasserstein"), "weight is missing"),
        (changed(weight=2), "weight is given, but terminal is 'equal'"),
        (changed(chance=[LIMIT, LIMIT | {"risks": 1}]), r"chance\[1\]: .* did you mean 'risk'"),
        (changed(chance=[LIMIT | {"on": "states"}]), r"chance\[0\]: on cannot be 'states'"),
        (changed(chance=[LIMIT | {"at": [5]}]), r"chance\[0\]: at holds 5"),
        (changed(chance=[3]), "must be an object"),
    ],
)
def test_a_wrong_key_or_value_is_refused_by_its_name_in_the_file(tmp_path, keys, message):
    with pytest.raises(cn.ProblemError, match=rf"p\.json: .*{message}"):
        cn.load(write(tmp_path / "p.json", keys))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.json", "", "empty"),
        ("p.toml", "\ufeff \n", "empty"),
        ("p.json", JSON[:-9], "cut off"),
        ("p.toml", TOML[:-4], "cut off"),
        ("p.json", '// mine\n{"A": 1}', "at '// mine'"),
        ("p.json", '{"A": [1,\n]}', "comma"),
        ("p.toml", "steps = 4\nA = eye(2)", r"line 2.* at 'eye\(2\)'"),
        ("p.json", "[1, 2]", "one JSON object"),
        ("p.json", '{"A": 1, "A": 2}', "'A' is given twice"),
        ("p.json", '{"A": ' + "9" * 5000 + "}", "not valid JSON"),
        ("p.json", "[" * 200_000, "nest past the limit"),
        ("p.json", '["]",' * 200_000, "nest past the limit"),
        ("p.toml", "A = " + "[" * 200_000, "nest past the limit"),
        ("p.toml", "a." * 200_000 + "a = 1", "nest past the limit"),
        ("p.yaml", "A: 1", "name must end in"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_file_is_refused(tmp_path, name, text, message):
    with pytest.raises(cn.ProblemError, match=message):
        cn.load(write(tmp_path / name, text))


def test_json_is_recognised_under_another_name(tmp_path):
    assert cn.load(write(tmp_path / "p.txt", JSON)) == PLAIN


def test_what_is_not_a_file_is_refused(tmp_path):
    with pytest.raises(cn.ProblemError, match=r"absent\.json: cannot be read"):
        cn.load(tmp_path / "absent.json")
    with pytest.raises(cn.ProblemError, match="a directory"):
        cn.load(tmp_path)


def test_one_shared_letter_brings_no_suggestion(tmp_path):
    with pytest.raises(cn.ProblemError, match="unknown key 'Dx'; use one of"):
        cn.load(write(tmp_path / "p.json", changed(Dx=0.1)))


def test_keys_below_a_toml_table_are_called_misplaced_and_not_missing(tmp_path):
    table = '[[chance]]\non = "input"\na = 1\nb = 2\nrisk = 0.1\n'
    with pytest.raises(cn.ProblemError, match=r"steps belongs to the problem.* above the first"):
        cn.load(write(tmp_path / "p.toml", table + TOML))
