"""Read a problem's numbers without rounding them.

covnum checks the problem and settles its shapes, on a copy in floats. The exact numbers are then
laid out in those shapes.
"""

import json
import numbers
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from covnum import AtMost, Problem, ProblemError, Wasserstein, load
from covnum._files import disk
from covnum._files.keys import PROBLEM_KEYS, known_keys, match
from covnum._files.problem import to_problem
from covnum._files.text import _decoded, read_json, read_toml
from covnum._frozen import Array, is_repeated
from covproofs._reference.linalg import Matrix

Source: TypeAlias = Problem | Mapping[str, Any] | str | os.PathLike[str]

BINARY = "Floats are read as their exact binary values, so 0.1 is not quite 1/10."
WRITTEN = "Decimals are read exactly as written, so 0.1 is 1/10."

_LANGUAGES: dict[str, Any] = {".json": (read_json, json.loads), ".toml": (read_toml, tomllib.loads)}


@dataclass(frozen=True)
class ExactProblem:
    """Arrays of ``Decimal`` and ``Fraction``, under the keys of the problem file."""

    terminal: str
    arrays: dict[str, Matrix]
    notes: tuple[str, ...]


def read(source: Source, exact: bool) -> ExactProblem:
    """Return the problem in ``source``. ``exact`` asks for a file's decimals as written."""
    given: dict[str, Matrix] = {}
    if isinstance(source, str | os.PathLike):
        problem, given = _from_text(Path(source)) if exact else (load(source), {})
    elif exact:
        raise ProblemError(
            "exact=True is for JSON and TOML files; in Python, give exact numbers as strings, "
            "Decimals or Fractions in a mapping with the keys of the problem file"
        )
    elif isinstance(source, Mapping):
        problem, given = _from_mapping(source)
    elif isinstance(source, Problem):
        problem = source
    else:
        raise ProblemError(
            "the problem must be a covnum.Problem, a mapping or a path, "
            f"but has type {type(source).__name__}"
        )
    if problem.chance:
        raise ProblemError("the reference solver does not take chance constraints")
    rounded = _arrays_of(problem)
    arrays = {key: _laid_out(key, given.get(key), array) for key, array in rounded.items()}
    terminal = {AtMost: "at_most", Wasserstein: "wasserstein"}.get(type(problem.target), "equal")
    return ExactProblem(terminal, arrays, (WRITTEN if exact else BINARY,))


def exact_array(name: str, value: Any) -> Matrix:
    """Return an array of ``Decimal`` and ``Fraction`` that equals ``value``."""
    if isinstance(value, np.ndarray) and is_repeated(value):
        return np.broadcast_to(exact_array(name, value[0]), value.shape)
    try:
        array = np.array(value, dtype=object)
    except ValueError:
        raise ProblemError(f"{name} is not a rectangular array") from None
    entries = [_exact_number(name, entry) for entry in array.flat]
    return np.array(entries, dtype=object).reshape(array.shape)


def _exact_number(name: str, entry: Any) -> Decimal | Fraction:
    try:
        if isinstance(entry, str):
            entry = Fraction(entry) if "/" in entry else Decimal(entry)
        if isinstance(entry, float):
            entry = Decimal.from_float(entry)
        if isinstance(entry, Decimal) and entry.is_finite():
            return entry
        if isinstance(entry, numbers.Rational) and not isinstance(entry, bool):
            return Fraction(int(entry.numerator), int(entry.denominator))
        if isinstance(entry, np.floating):
            return Fraction(*entry.as_integer_ratio())
    except (ValueError, OverflowError, InvalidOperation, ZeroDivisionError):
        pass
    if isinstance(entry, list | tuple | np.ndarray):
        raise ProblemError(f"{name} is not a rectangular array: its rows differ in length")
    raise ProblemError(
        f"{name} must hold finite numbers such as 0.5, '0.1' or '1/3', but holds {entry!r:.60}"
    )


def _arrays_of(problem: Problem) -> dict[str, Array]:
    system, target = problem.system, problem.target
    arrays = {"A": system.A, "B": system.B, "G": system.G, "drift": system.drift}
    arrays |= {"Q": problem.Q, "R": problem.R, "D": problem.D}
    arrays |= {"mean0": problem.initial.mean, "cov0": problem.initial.cov}
    arrays |= {"meanF": target.mean, "covF": target.cov}
    if isinstance(target, Wasserstein):
        arrays["weight"] = np.array([target.weight])
    if problem.sensor is not None:
        arrays |= {"C": problem.sensor.C, "V": problem.sensor.V}
    return arrays


def _laid_out(key: str, array: Matrix | None, rounded: Array) -> Matrix:
    """Return the given numbers, if there are any, in the shape that covnum found for them."""
    if array is None:
        return exact_array(key, rounded)
    if array.size == 1 and key in ("Q", "R", "V"):
        array = array.item() * np.eye(rounded.shape[-1], dtype=object)
    if array.size == rounded.size:
        return array.reshape(rounded.shape)
    item = array.reshape(rounded.shape[1:] if array.size > 1 else ())
    return np.broadcast_to(item, rounded.shape)


def _from_mapping(source: Mapping[str, Any]) -> tuple[Problem, dict[str, Matrix]]:
    """Return the checked problem in floats, and the exact arrays that it was rounded from."""
    names = match(map(str, source), PROBLEM_KEYS)
    record = {key: source[name] for key, name in names.items() if source[name] is not None}
    given = {key: exact_array(key, record[key]) for key in record.keys() - {"terminal", "chance"}}
    return to_problem(record | given), given


def _from_text(path: Path) -> tuple[Problem, dict[str, Matrix]]:
    """Read a file with its decimals as written."""
    suffix = path.suffix.lower()
    try:
        if suffix not in _LANGUAGES:
            raise ProblemError("only a .json or .toml file has decimals to read exactly")
        check, parse = _LANGUAGES[suffix]
        data = disk.read(path)
        # covnum's reader refuses damaged text in its own words, but it rounds the numbers.
        source = check(data)
        names = match(source, known_keys(source))
        table = parse(_decoded(data), parse_float=str)
        return _from_mapping({key: table[names[key]] for key in names.keys() & PROBLEM_KEYS})
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None
