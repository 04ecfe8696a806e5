"""The files that the command writes."""

import io
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

from covnum._errors import ProblemError
from covnum._files import check_save_path, disk
from covnum._solution.solution import Solution


def check_destinations(source: Path | None, out: Path | None, plot: Path | None) -> None:
    """Refuse now whatever would otherwise fail only after a long solve."""
    if out:
        _check_place("--out", out, source)
        check_save_path(out)
    if plot:
        _check_place("--plot", plot, source)
        _check_picture_format(plot)


def save_picture(
    solution: Solution,
    path: Path,
    states: Mapping[int, str] | None,
    inputs: Mapping[int, str] | None,
) -> None:
    from matplotlib.figure import Figure

    from covnum._output.picture import SIZE

    # A figure that pyplot does not manage needs no display.
    figure = solution.plot(states=states, inputs=inputs, figure=Figure(figsize=SIZE))
    disk.replace(path, lambda file: figure.savefig(file, format=_format(path), dpi=130))


def _check_place(flag: str, path: Path, source: Path | None) -> None:
    if path.is_dir():
        raise ProblemError(f"{flag} {path} is a folder; give the name of a file")
    if source and source.exists() and path.exists() and path.samefile(source):
        raise ProblemError(f"{flag} {path} would overwrite the problem; give another name")
    if path.exists() and not os.access(path, os.W_OK):
        raise ProblemError(f"{flag} {path} is read-only")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        cause = f"cannot write in {path.parent}: {error.strerror}"
        raise ProblemError(f"{flag} {path}: {cause}") from None


def _check_picture_format(path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1, 1))
    if _format(path) not in (formats := figure.canvas.get_supported_filetypes()):
        raise ProblemError(f"--plot {path}: the name must end in one of .{', .'.join(formats)}")
    # Some formats need a program that may not be installed, such as LaTeX.
    figure.suptitle("trial")
    try:
        figure.savefig(io.BytesIO(), format=_format(path))
    except Exception as error:
        raise ProblemError(f"--plot {path}: cannot draw {path.suffix} here: {error}") from None


def _format(path: Path) -> str:
    return path.suffix[1:].lower()
