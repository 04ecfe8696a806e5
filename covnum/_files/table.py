"""A policy as a CSV table, for a spreadsheet or a program that looks up its gains."""

import csv
import io
from itertools import product
from typing import BinaryIO

import numpy as np

from covnum._frozen import Array
from covnum._problem import Plant, System
from covnum._solution.solution import Solution
from covnum._solution.text import names_of, times_of


def write_csv(solution: Solution, file: BinaryIO) -> None:
    """Write a header and one row for each step. The last has no input, so NaN stands there."""
    columns = _columns(solution)
    header = ["step", *(name for names, _ in columns for name in names)]
    # Excel reads UTF-8 only after a byte-order mark, which other programs do not expect.
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
    text = io.TextIOWrapper(file, encoding, newline="")
    writer = csv.writer(text)
    writer.writerow(header)
    for step in range(len(solution.means)):
        row: list[object] = [step]
        for names, series in columns:
            row += series[step].ravel().tolist() if step < len(series) else ["NaN"] * len(names)
        writer.writerow(row)
    text.detach()  # flushes, and leaves the file open for its owner


def _columns(solution: Solution) -> list[tuple[list[str], Array]]:
    """Return each series with the names of its entries, row by row."""
    system = solution.problem.system
    states, inputs = names_of(system, "state"), names_of(system, "input")
    series = {
        "time": (None if system.dt is None else _times(system), []),
        "mean": (solution.means, [states]),
        "feedforward": (solution.feedforward, [inputs]),
        "gain": (solution.gains, [inputs, states]),
        "dither": (solution.dither, [inputs, inputs]),
    }
    return [
        (["_".join(parts) for parts in product([title], *axes)], values)
        for title, (values, axes) in series.items()
        if values is not None and (title != "dither" or values.any())
    ]


def _times(system: System | Plant) -> Array:
    """Return the time of each step, without the rounding that a running sum would show."""
    return np.array([float(f"{time:.12g}") for time in times_of(system)])
