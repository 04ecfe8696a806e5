"""Between a solution and the flat record that a file holds."""

from typing import Any

import numpy as np

from covnum._errors import ProblemError
from covnum._files.keys import CERTIFICATE, SERIES
from covnum._files.problem import from_problem, require, to_problem
from covnum._files.source import Record
from covnum._frozen import Array
from covnum._problem import Problem
from covnum._problem.values import as_array, as_number, real_array
from covnum._solution.certificate import Certificate
from covnum._solution.solution import Solution


def to_solution(record: Record) -> Solution:
    """Return the solution that a record holds."""
    if "gains" not in record:
        raise ProblemError("the file holds no solution; covnum.load reads a problem")
    problem = to_problem(record)
    shapes = _shapes(problem)
    require(record, [*shapes, "mean_cost", "covariance_cost"])
    return Solution(
        problem=problem,
        mean_cost=as_number("mean_cost", record["mean_cost"]),
        covariance_cost=as_number("covariance_cost", record["covariance_cost"]),
        certificate=_certificate(record),
        **{key: _array(key, record[key], shape) for key, shape in shapes.items()},
    )


def _shapes(problem: Problem) -> dict[str, tuple[int, ...]]:
    (steps, n, m), p = problem.system.B.shape, len(problem.D)
    shapes = {
        "gains": (steps, m, n),
        "feedforward": (steps, m),
        "means": (steps + 1, n),
        "covariances": (steps + 1, n, n),
        "input_covariances": (steps, m, m),
        "multiplier": (p, p),
    }
    if problem.sensor:
        shapes["filter_gains"] = (steps, n, problem.sensor.C.shape[1])
    return shapes


def _array(key: str, value: object, shape: tuple[int, ...]) -> Array:
    array = as_array(key, value)
    if (array.shape or (1, 1)) != shape:
        raise ProblemError(f"{key} must have shape {shape}, but has shape {array.shape}")
    return array.reshape(shape)


def _certificate(record: Record) -> Certificate:
    require(record, [f"certificate_{name}" for name in CERTIFICATE if name != "margin"])
    values: dict[str, Any] = {"margin": None}
    for name in CERTIFICATE:
        if (key := f"certificate_{name}") in record:
            values[name] = (_flag if name == "optimal" else _measure)(key, record[key])
    return Certificate(**values)


def _flag(key: str, value: object) -> bool:
    flag = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if not isinstance(flag, bool):
        raise ProblemError(f"{key} must be true or false")
    return flag


def _measure(key: str, value: object) -> float:
    """Return one number, which may be infinite."""
    array = real_array(key, value)
    return float(array.item()) if array.size == 1 else as_number(key, array)


def from_solution(solution: Solution) -> Record:
    """Return the record of a solution and its problem."""
    record: Record = {"format_version": None}  # first in the file; the problem gives its value
    for key in ("cost", "mean_cost", "covariance_cost"):
        record[key] = float(getattr(solution, key))
    for name in CERTIFICATE:
        if (value := getattr(solution.certificate, name)) is not None:
            record[f"certificate_{name}"] = bool(value) if name == "optimal" else float(value)
    for key in ("multiplier", *SERIES):
        if (array := getattr(solution, key)) is not None:
            record[key] = array
    return record | from_problem(solution.problem)
