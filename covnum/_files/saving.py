"""Write problems and solutions."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

from covnum._errors import ProblemError
from covnum._files import disk
from covnum._files.mat import write_mat
from covnum._files.npz import write_npz
from covnum._files.problem import from_problem
from covnum._files.solution import from_solution
from covnum._files.source import Record
from covnum._files.text import write_json
from covnum._files.workspace import to_matlab
from covnum._problem import Problem
from covnum._solution.solution import Solution

_WRITERS: dict[str, Callable[[Record, BinaryIO], None]] = {
    ".json": write_json,
    ".npz": write_npz,
    ".mat": lambda record, file: write_mat(to_matlab(record), file),
}


def save_problem(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write a problem in the format that the name's ending gives."""
    _save(from_problem(problem), Path(path))


def save_solution(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Write a solution with its problem, in the format that the name's ending gives."""
    _save(from_solution(solution), Path(path))


def check_save_path(path: str | os.PathLike[str]) -> None:
    """Refuse a name whose ending gives no format. A caller can ask before a long solve."""
    if Path(path).suffix.lower() not in _WRITERS:
        raise ProblemError(f"{path}: the name must end in .json, .npz or .mat")


def _save(record: Record, path: Path) -> None:
    check_save_path(path)
    disk.replace(path, partial(_WRITERS[path.suffix.lower()], record))
