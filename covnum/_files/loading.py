"""Read problems and solutions."""

import os
import re
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

from covnum._errors import ProblemError
from covnum._files import disk, workspace
from covnum._files.keys import PROBLEM_KEYS, SOLUTION_KEYS, known_keys, match
from covnum._files.mat import read_mat
from covnum._files.npz import read_npz
from covnum._files.problem import to_problem
from covnum._files.solution import to_solution
from covnum._files.source import Record, Source
from covnum._files.text import read_json, read_toml
from covnum._problem import Problem
from covnum._solution.solution import Solution

Loaded = TypeVar("Loaded", Problem, Solution)

_READERS = {".json": read_json, ".toml": read_toml, ".npz": read_npz, ".mat": read_mat}
_SIGNATURES = {b"{": read_json, b"PK": read_npz, b"MATLAB": read_mat}


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem from a ``.json``, ``.toml``, ``.npz`` or ``.mat`` file.

    The file needs the keys ``A``, ``B``, ``cov0``, ``covF``, and ``steps`` unless some array is
    given per step. Time is the last axis in a ``.mat`` file and the first in the others. A saved
    solution gives its problem. Nothing in a file is ever unpickled or run.

    Raises
    ------
    ProblemError
        If the file is missing, damaged, ambiguous or past a limit, or its problem is malformed.

    Warns
    -----
    UserWarning
        One line that names the variables of a ``.mat`` file that were ignored, and one if its
        ``B`` or ``G`` has as many columns as there are steps.

    Examples
    --------
    >>> import covnum as cn, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "problem.json")
    ...     _ = path.write_text('{"steps": 60, "A": 1, "B": 0.1, "cov0": 4, "covF": 1}')
    ...     problem = cn.load(path)
    >>> problem.system
    System(steps=60, n_states=1, n_inputs=1)
    """
    return _load(Path(path), PROBLEM_KEYS, to_problem)


def load_solution(path: str | os.PathLike[str]) -> Solution:
    """Read a solution that `Solution.save` wrote, exactly as it was.

    Shapes are checked. The certificate is read from the file, and not computed again.

    Raises
    ------
    ProblemError
        If the file is missing or damaged, holds only a problem, or is from a newer format.

    Examples
    --------
    >>> import covnum as cn, pathlib, tempfile
    >>> solution = cn.solve(cn.examples.lti())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "solution.npz")
    ...     solution.save(path)
    ...     cn.load_solution(path) == solution
    True
    """
    return _load(Path(path), PROBLEM_KEYS + SOLUTION_KEYS, to_solution)


def _load(path: Path, wanted: Collection[str], build: Callable[[Record], Loaded]) -> Loaded:
    names: dict[str, str] = {}
    ignored: list[str] = []
    try:
        data = disk.read(path)
        read = _reader(path, data)
        source, matlab = read(data), read is read_mat
        names = (workspace.choose if matlab else match)(source, known_keys(source))
        ignored = [name for name in source if name not in names.values()]
        values = {key: source[name]() for key, name in names.items() if key in wanted}
        record = {key: value for key, value in values.items() if value is not None}
        loaded = build(workspace.from_matlab(record) if matlab else record)
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}{_context(str(error), names, ignored)}") from None
    notes = [workspace.ignored_note(ignored, names)] if ignored else []
    if matlab and isinstance(loaded, Problem):
        notes += workspace.squeezed_notes(record, loaded.system)
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=3)
    return loaded


def _reader(path: Path, data: bytes) -> Callable[[bytes], Source]:
    if path.suffix.lower() in _READERS:
        return _READERS[path.suffix.lower()]
    for signature, read in _SIGNATURES.items():
        if data.startswith(signature):
            return read
    raise ProblemError("the name must end in .json, .toml, .npz or .mat")


def _context(message: str, names: dict[str, str], ignored: list[str]) -> str:
    """Return what ties a message about keys to the names in the file."""
    words = re.findall(r"\w+", message)
    notes = [f"{key} is {name} in the file" for key, name in names.items() if name != key in words]
    if ignored and "missing" in words:
        notes.append(workspace.ignored_note(ignored, names))
        if not names:
            notes.append("if the problem is a struct p, use save('problem.mat', '-struct', 'p')")
    return f" ({'; '.join(notes)})" if notes else ""
