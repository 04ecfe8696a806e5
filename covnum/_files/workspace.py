"""MATLAB's habits: a whole workspace in the file, time last, and at least two axes to an array."""

from collections.abc import Collection
from typing import Any

import numpy as np

from covnum._errors import ProblemError
from covnum._files.keys import ALIASES, MATRICES, PROBLEM_KEYS, SERIES, key_for, nearest
from covnum._files.source import Record, Source
from covnum._problem import System

_SAVE_ONLY = "clear the one that is not meant, or save only the problem's variables"


def choose(source: Source, keys: Collection[str]) -> dict[str, str]:
    """Return the variable that gives each key. The other variables are not part of the problem."""
    # Beside A and B, a small g or r is gravity or a radius rather than G or R.
    small_letters = "A" not in source and "B" not in source
    candidates: dict[str, list[str]] = {}
    for name in source:
        key = key_for(name, keys)
        if key and (name == key or len(name) > 1 or small_letters or key in ("A", "B")):
            candidates.setdefault(key, []).append(name)
    chosen = {key: _best(key, names, source) for key, names in candidates.items()}
    for key in _bystanders({key: source[name] for key, name in chosen.items()}):
        del chosen[key]
    return chosen


def _best(key: str, names: list[str], source: Source) -> str:
    first, *rivals = [name for name in names if name == key or name in ALIASES] or names
    for rival in rivals:
        one, other = source[first](), source[rival]()
        if isinstance(one, list) or isinstance(other, list) or not np.array_equal(one, other):
            raise ProblemError(f"{first} and {rival} both give {key}, and differ; {_SAVE_ONLY}")
    return first


def _bystanders(source: Source) -> list[str]:
    """Return the keys whose names the workspace plainly uses for something else."""
    if "format_version" in source:
        return []
    # ss(A, B, C, D) leaves a C with no V, and [V, D] = eig(A) a V with no C.
    found = list(source.keys() & {"C", "V"})
    if len(found) == 2:
        found = []
    if "D" in source and isinstance(D := source["D"](), np.ndarray):
        if not D.any():
            found.append("D")
        elif found and _shape(source, "covF")[:1] == _shape(source, "A")[:1]:
            raise ProblemError(
                f"D could map the state to the target, or belong with {found[0]} to a state-space "
                f"model or an eigendecomposition; {_SAVE_ONLY}"
            )
    if "weight" in source and "terminal" not in source:
        found.append("weight")
    if "N" in source and ("steps" in source or any(_shape(source, key)[2:] for key in MATRICES)):
        found.append("N")
    return found


def _shape(source: Source, key: str) -> tuple[int, ...]:
    return getattr(source[key](), "shape", ()) if key in source else ()


def ignored_note(ignored: list[str], given: Collection[str]) -> str:
    """Return words that name the ignored variables, and those that resemble an absent key."""
    note = f"ignored the variables {', '.join(ignored)}"
    for name in ignored:
        key = nearest(name, PROBLEM_KEYS)
        if len(name) > 1 and key and key != name and key not in given:
            note += f"; if {name} is meant as {key}, rename it"
    return note


def squeezed_notes(record: Record, system: System) -> list[str]:
    """Return a warning for each matrix that looks like one column per step, B(:, k)."""
    n, steps = system.n_states, system.steps
    if "format_version" in record or steps <= n:
        return []
    return [
        f"{key} is {n}×{steps}, so it is read as one constant matrix of {steps} {noun}; "
        f"for one column per step, save reshape({key}, {n}, 1, [])"
        for key, noun in (("B", "inputs"), ("G", "noise sources"))
        if np.shape(record.get(key, 0)) == (n, steps)
    ]


def from_matlab(variables: Record) -> Record:
    """Return variables with time first, and a 1×1 matrix as a number."""
    A = variables.get("A")
    n = len(A) if isinstance(A, np.ndarray) else None
    record = dict(variables)
    for key in sorted(variables):  # A first, since the others are measured against it
        if isinstance(variables[key], np.ndarray):
            record[key] = _time_first(key, variables[key], n)
        elif isinstance(variables[key], list) and key != "chance":
            raise ProblemError(
                f"{key} must be an array, not a cell or a struct; "
                f"cat(3, {key}{{:}}) joins a cell of matrices"
            )
    return record


def _time_first(key: str, array: Any, n: int | None) -> Any:
    if key in SERIES:
        dropped = SERIES[key] + 1 - array.ndim  # MATLAB drops trailing dimensions of 1
        return np.moveaxis(array.reshape(array.shape + (1,) * dropped), -1, 0)
    if array.size == 1:
        return array.reshape(())
    # SciPy saves a 1-D array as a row. A vector drift is constant, or per step if n is 1.
    if (key in ("B", "G") and array.shape == (1, n)) or (key == "drift" and _is_vector(array)):
        return array.ravel()
    if key == "drift" or (key in MATRICES and array.ndim == 3):
        _check_time_last(key, array.shape, n)
        return np.moveaxis(array, -1, 0)
    return array


def _is_vector(array: Any) -> bool:
    return array.ndim == 2 and 1 in array.shape


def _check_time_last(key: str, shape: tuple[int, ...], n: int | None) -> None:
    if n is None:
        return
    rows, columns = shape[:2]
    wanted, fits = {
        "B": (f"{n}×m", rows == n),
        "G": (f"{n}×r", rows == n),
        "C": (f"q×{n}", columns == n),
        "Q": (f"{n}×{n}", rows == columns == n),
        "drift": (f"{n}×1 or {n}", rows == n),
    }.get(key, ("k×k", rows == columns))
    if not fits:
        raise ProblemError(
            f"{key} is {'×'.join(map(str, shape))}, but must be {wanted}×steps: "
            "a .mat file has time last"
        )


def to_matlab(record: Record) -> Record:
    """Return a record as MATLAB users expect it: time last, doubles, and a struct array."""
    variables = dict(record)
    for key, value in record.items():
        if key in SERIES or key == "drift" or (key in MATRICES and value.ndim == 3):
            variables[key] = np.moveaxis(value, 0, -1)
        elif key == "chance":
            rows = [tuple(map(_as_doubles, limit.values())) for limit in value]
            variables[key] = np.array(rows, dtype=[(field, object) for field in value[0]])
        elif type(value) is int:
            variables[key] = float(value)
    return variables


def _as_doubles(value: object) -> object:
    return value if isinstance(value, str) else np.asarray([] if value is None else value, float)
