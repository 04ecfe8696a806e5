"""Between a problem and the flat record that a file holds."""

import reprlib
from collections.abc import Collection
from typing import Any

import numpy as np

from covnum._errors import ProblemError
from covnum._files.keys import FORMAT_VERSION, MATRICES, PROBLEM_KEYS, key_for, match, suggestion
from covnum._files.source import Record
from covnum._files.text import parse_json
from covnum._frozen import compact
from covnum._problem import (
    AtMost,
    Gaussian,
    InputChance,
    Problem,
    Sensor,
    StateChance,
    System,
    Target,
    Wasserstein,
)
from covnum._problem.distributions import as_moments
from covnum._problem.dynamics import as_dynamics, count_steps
from covnum._problem.values import as_number, as_steps, real_array

_TARGETS = {"equal": Gaussian, "at_most": AtMost, "wasserstein": Wasserstein}
_CONSTRAINTS: dict[str, type[StateChance | InputChance]] = {
    "state": StateChance,
    "input": InputChance,
}


def to_problem(record: Record) -> Problem:
    """Return the problem that a record describes."""
    # First, since keys that TOML has put inside a constraint would otherwise be called missing.
    chance = _constraints(record.get("chance", []))
    require(record, ("A", "B", "cov0", "covF"))
    record = record | {key: real_array(key, record[key]) for key in MATRICES if key in record}
    get = record.get
    if ("C" in record) != ("V" in record):
        raise ProblemError(f"{'V' if 'C' in record else 'C'} is missing: a sensor needs C and V")
    return Problem(
        System(record["A"], record["B"], get("G"), steps=_steps(record), drift=get("drift")),
        Gaussian(*as_moments(get("mean0", 0), record["cov0"], "0")),
        _target(record),
        Q=get("Q"),
        R=get("R"),
        D=get("D"),
        sensor=Sensor(record["C"], record["V"]) if "C" in record else None,
        chance=chance,
    )


def require(record: Record, keys: Collection[str]) -> None:
    """Refuse a record that lacks any of these keys."""
    if missing := [key for key in keys if key not in record]:
        raise ProblemError(f"{', '.join(missing)} {'are' if missing[1:] else 'is'} missing")


def _steps(record: Record) -> int | None:
    steps = as_steps(record["steps"]) if "steps" in record else _length(record)
    if "N" not in record:
        return steps
    N = as_number("N", record["N"])
    if steps is None:
        raise ProblemError(
            f"N is ambiguous, so give steps in its place: steps = {N + 1:.15g} if N is the index "
            f"of the last input, as in Goldshtein and Tsiotras, or steps = {N:.15g} if it counts "
            "the inputs"
        )
    if steps not in (N, N + 1):
        raise ProblemError(f"N is {N:.15g}, but there are {steps} steps; leave N out")
    return steps


def _length(record: Record) -> int | None:
    A, B, G, drift = as_dynamics(*map(record.get, ("A", "B", "G", "drift")))
    others = {key: record[key] for key in ("Q", "R", "C", "V") if key in record}
    return count_steps(drift, A=A, B=B, G=G, **others)


def _target(record: Record) -> Target:
    terminal = _choice("terminal", record.get("terminal", "equal"), _TARGETS)
    mean, cov = as_moments(record.get("meanF", 0), record["covF"], "F")
    if terminal == "wasserstein":
        require(record, ["weight"])
        return Wasserstein(mean, cov, record["weight"])
    if "weight" in record:
        raise ProblemError(f"weight is given, but terminal is {terminal!r}, not 'wasserstein'")
    return _TARGETS[terminal](mean, cov)


def _choice(name: str, value: object, options: Collection[str]) -> str:
    text = value if isinstance(value, str) else ""
    if option := key_for(text, options):
        return option
    raise ProblemError(f"{name} cannot be {reprlib.repr(value)}; {suggestion(text, options)}")


def _constraints(entries: object) -> list[StateChance | InputChance]:
    if isinstance(entries, np.ndarray) and not entries.size:  # what np.savez makes of []
        return []
    if isinstance(entries, str):
        try:
            entries = parse_json(entries)
        except ProblemError as error:
            raise ProblemError(f"chance: {error}") from None
    constraints = []
    for index, entry in enumerate(entries if isinstance(entries, list) else [entries]):
        try:
            constraints.append(_constraint(entry))
        except ProblemError as error:
            raise ProblemError(f"chance[{index}]: {error}") from None
    return constraints


def _constraint(entry: Any) -> StateChance | InputChance:
    if not isinstance(entry, dict):
        raise ProblemError("a constraint must be an object with the keys on, a, b and risk")
    keys = ("on", "a", "b", "risk", "at")
    for name in entry:
        if key_for(name, PROBLEM_KEYS) and not key_for(name, keys):
            raise ProblemError(
                f"{name} belongs to the problem, not to a constraint; "
                "in TOML, write the problem's keys above the first [[chance]]"
            )
    names = match(entry, keys)
    values = {key: entry[name] for key, name in names.items() if entry[name] is not None}
    require(values, ("on", "a", "b", "risk"))
    return _CONSTRAINTS[_choice("on", values.pop("on"), _CONSTRAINTS)](**values)


def from_problem(problem: Problem) -> Record:
    """Return the record of a problem, with each constant written once."""
    system, sensor, target = problem.system, problem.sensor, problem.target
    arrays = {"A": system.A, "B": system.B, "G": system.G, "drift": system.drift}
    arrays |= {"Q": problem.Q, "R": problem.R} | ({"C": sensor.C, "V": sensor.V} if sensor else {})
    record: Record = {"format_version": FORMAT_VERSION, "steps": system.steps}
    record |= {key: compact(array) for key, array in arrays.items()}
    if problem.chance:
        record["chance"] = [_from_constraint(limit, system.steps) for limit in problem.chance]
    record["terminal"] = next(name for name, kind in _TARGETS.items() if isinstance(target, kind))
    if isinstance(target, Wasserstein):
        record["weight"] = target.weight
    # A required key goes last, so a .mat file cut off between two variables cannot load.
    initial = {"mean0": problem.initial.mean, "cov0": problem.initial.cov}
    return record | initial | {"D": problem.D, "meanF": target.mean, "covF": target.cov}


def _from_constraint(limit: StateChance | InputChance, steps: int) -> Record:
    on, every = ("state", steps + 1) if isinstance(limit, StateChance) else ("input", steps)
    at = None if len(limit.at) == every else limit.at
    return {"on": on, "a": limit.a, "b": limit.b, "risk": limit.risk, "at": at}
