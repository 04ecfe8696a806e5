"""Tables, numbers and steps as short text. It is ASCII, so that any console can show it."""

import textwrap
from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from covnum._frozen import Array
from covnum._problem import Plant, System
from covnum._problem.shapes import counted

MOST_ITEMS = 8
_LARGEST_PRINTED_MATRIX = 6
_WIDTH = 76  # of the text beside a row's name


def table(title: str, rows: dict[str, str]) -> str:
    """Return the title over the rows. A row's text may have several lines."""
    width = max(10, *map(len, rows)) + 4
    lines = [title]
    for name, text in rows.items():
        lines.append(f"  {name}".ljust(width) + text.replace("\n", "\n" + " " * width))
    return "\n".join(lines)


def wrapped(sentences: str, indent: str = "") -> str:
    """Return prose broken into lines that fit in a table."""
    return textwrap.fill(sentences, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def first_few(lines: Sequence[str]) -> str:
    """Return one item to a line, and a count in place of the tail of a long list."""
    if len(lines) > MOST_ITEMS + 1:
        lines = [*lines[:MOST_ITEMS], f"and {len(lines) - MOST_ITEMS} more"]
    return "\n".join(wrapped(line, "  ") for line in lines)


def number(value: float) -> str:
    """Return four significant digits, and no sign on a zero."""
    return f"{value + 0.0:.4g}"


def span(values: Array) -> str:
    """Return the one value that they all have, or their range."""
    least, most = number(values.min()), number(values.max())
    return least if least == most else f"{least} to {most}"


def vector(values: Array) -> str:
    """Return the entries, or the range of too many."""
    if len(values) > MOST_ITEMS:
        return f"{span(values)} (all {len(values)} entries)"
    entries = ", ".join(map(number, values))
    return f"[{entries}]" if len(values) > 1 else entries


def matrix(values: Array) -> str:
    """Return the rows of a symmetric matrix, or the range of a large one's eigenvalues."""
    if len(values) > _LARGEST_PRINTED_MATRIX:
        least, *_, most = np.linalg.eigvalsh(values)
        return f"{len(values)} x {len(values)}, with eigenvalues from {least:.6g} to {most:.6g}"
    sizes = np.sqrt(abs(values.diagonal()))
    values = np.where(abs(values) < 1e-12 * np.outer(sizes, sizes), 0, values)  # only rounding
    entries = [[f"{entry + 0.0:.6g}" for entry in row] for row in values]
    width = max(len(entry) for row in entries for entry in row)
    return "\n".join("[" + "  ".join(entry.rjust(width) for entry in row) + "]" for row in entries)


def names_of(system: System | Plant, on: str) -> Sequence[str]:
    """Return the names of the states or of the inputs. With none given, they are x0 or u0 on."""
    if on == "state":
        return system.state_names or [f"x{i}" for i in range(system.n_states)]
    return system.input_names or [f"u{i}" for i in range(system.n_inputs)]


def times_of(system: System | Plant) -> Array:
    """Return the time of each of the steps + 1 states. With no ``dt``, a step takes 1."""
    if system.dt is None:
        return np.arange(system.steps + 1.0)
    return np.concatenate([[0], np.cumsum(system.dt)])


def stretches(at: Iterable[int]) -> list[tuple[int, int]]:
    """Return the first and last of each run of consecutive steps."""
    runs = (
        [k for _, k in run] for _, run in groupby(enumerate(at), lambda pair: pair[1] - pair[0])
    )
    return [(run[0], run[-1]) for run in runs]


def steps(at: Sequence[int], system: System | Plant) -> str:
    """Return, for example, "step 4", "steps 0-3, 7" or "steps 2-9 (time 0.2 to 0.9)"."""
    runs = stretches(at)
    if len(runs) > MOST_ITEMS // 2:
        runs = [(at[0], at[-1])]
        text = f"{counted(len(at), 'step')} from {at[0]} to {at[-1]}"
    else:
        parts = [str(first) if first == last else f"{first}-{last}" for first, last in runs]
        text = f"step{'s' * (len(at) > 1)} {', '.join(parts)}"
    if system.dt is not None:
        times = times_of(system)
        text += f" (time {', '.join(span(times[list(run)]) for run in runs)})"
    return text
