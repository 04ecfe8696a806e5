"""Names for states and inputs, and the length of each step. They change no result."""

import re
import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from covnum._errors import ProblemError
from covnum._frozen import Array
from covnum._problem.listed import as_positives
from covnum._problem.shapes import counted

_NOT_ONE_LINE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")  # or not text at all


def as_names(name: str, value: object, count: int) -> tuple[str, ...] | None:
    """Return ``state_names`` or ``input_names`` as ``count`` different texts, or None."""
    if value is None:
        return None
    if isinstance(value, str | Set | Mapping) or not isinstance(value, Iterable):
        value = [value]
    names = np.ravel(value).tolist() if isinstance(value, np.ndarray) else list(value)
    for entry in names:
        if not isinstance(entry, str) or not entry.strip() or _NOT_ONE_LINE.search(entry):
            raise ProblemError(
                f"{name} must be a list of names, each one line of text, "
                f"but holds {reprlib.repr(entry)}"
            )
        if "\N{REPLACEMENT CHARACTER}" in entry:
            raise ProblemError(
                f"{name} holds {entry!r}, with a letter that could not be decoded; "
                "save the file as UTF-8"
            )
    if len(names) != count:
        raise ProblemError(
            f"{name} has {counted(len(names), 'name')}, "
            f"but the system has {counted(count, name.removesuffix('_names'))}"
        )
    ((commonest, times),) = Counter(names).most_common(1)
    if times > 1:
        raise ProblemError(f"{name} holds {commonest!r} twice")
    return tuple(map(str, names))


def as_dt(value: object, steps: int) -> Array | None:
    """Return the length of each step, from one length or one for each, or None."""
    if value is None:
        return None
    if isinstance(value, np.ndarray) and value.strides == (0,):
        value = value[:1]  # another system's constant dt suits any horizon
    lengths = as_positives("dt", value)
    if np.ndim(lengths) and np.size(lengths) != steps:
        hint = "; if it holds the times, pass np.diff of them" * (np.size(lengths) == steps + 1)
        raise ProblemError(
            f"dt is given for {counted(np.size(lengths), 'step')}, but steps is {steps}{hint}"
        )
    return np.broadcast_to(lengths, steps)


def described(count: int, noun: str, names: tuple[str, ...] | None) -> str:
    """Return words such as "2 states" or "2 states (angle, rate)"."""
    return counted(count, noun) + (f" ({', '.join(names)})" if names and count <= 12 else "")


def model_names(model: Any) -> dict[str, Any]:
    """Return the ``state_names`` and ``input_names`` that a python-control model was given."""
    found = {}
    for noun in ("state", "input"):
        labels = list(getattr(model, f"{noun}_labels", None) or ())
        # The library calls them x[0] and u[0] if its user does not, and drops a repeated name.
        named = not all(re.fullmatch(r"[xu]\[\d+\]", str(label)) for label in labels)
        whole = len(labels) == getattr(model, f"n{noun}s", None)
        found[f"{noun}_names"] = labels if named and whole else None
    return found
