"""The keys of a file, and the other ways in which people write them."""

import difflib
import reprlib
from collections.abc import Collection, Iterable

from covnum._errors import ProblemError
from covnum._files.source import Source
from covnum._problem.limits import check_extent, check_size
from covnum._problem.values import as_number

FORMAT_VERSION = 1

MATRICES = ("A", "B", "G", "Q", "R", "C", "V")  # each constant or per step
PROBLEM_KEYS = (
    *MATRICES,
    *("steps", "N", "drift", "mean0", "cov0", "meanF", "covF", "D"),
    *("terminal", "weight", "chance", "format_version"),
)
ALIASES = {"mu0": "mean0", "Sigma0": "cov0", "muF": "meanF", "SigmaF": "covF"}

# The solution's arrays that have a time axis, each with the rank of one step's item.
SERIES = {
    "gains": 2,
    "feedforward": 1,
    "means": 1,
    "covariances": 2,
    "input_covariances": 2,
    "filter_gains": 2,
}
CERTIFICATE = ("miss", "gap", "lower_bound", "margin", "risk_ratio", "optimal")
SOLUTION_KEYS = (
    *SERIES,
    *("multiplier", "cost", "mean_cost", "covariance_cost"),
    *(f"certificate_{name}" for name in CERTIFICATE),
)

# Not accepted, since each has other meanings too, but worth a suggestion.
_LOOKALIKES = {"horizon": "steps", "t": "steps", "x0": "mean0", "xf": "meanF", "p0": "cov0"}


def key_for(name: str, keys: Collection[str]) -> str | None:
    """Return the key that a name stands for, in any letter case or as an alias."""
    return _spellings(keys).get(name.strip().lower())


def match(names: Iterable[str], keys: Collection[str]) -> dict[str, str]:
    """Return the name that gives each key. Refuse unknown names, and two for one key."""
    found: dict[str, str] = {}
    for name in names:
        key = key_for(name, keys)
        if key is None:
            raise ProblemError(f"unknown key {reprlib.repr(name)}; {suggestion(name, keys)}")
        if key in found:
            raise ProblemError(f"{key} is given twice, as {found[key]!r} and as {name!r}")
        found[key] = name
    return found


def suggestion(name: str, keys: Collection[str]) -> str:
    """Return words that point from a wrong name to the right one."""
    if key := nearest(name, keys):
        return f"did you mean {key!r}?"
    return f"use one of {', '.join(key for key in keys if key not in ('N', *SOLUTION_KEYS))}"


def nearest(name: str, keys: Collection[str]) -> str | None:
    """Return the key that a wrong name was probably meant to be."""
    spellings = _spellings(keys) | {old: key for old, key in _LOOKALIKES.items() if key in keys}
    # Above 2/3, so that one shared letter does not make dt a slip for D.
    close = difflib.get_close_matches(name.lower()[:100], spellings, n=1, cutoff=0.7)
    return spellings[close[0]] if close else None


def _spellings(keys: Collection[str]) -> dict[str, str]:
    aliases = {alias.lower(): key for alias, key in ALIASES.items() if key in keys}
    return {key.lower(): key for key in keys} | aliases


def check_declared(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a shape past the limits, before the array that a file declares is unpacked."""
    check_extent(name, shape)
    key = key_for(name.rpartition(".")[2], (*PROBLEM_KEYS, *SERIES, "at"))
    long_vectors = key in ("drift", "at") or SERIES.get(key or "") == 1
    if not long_vectors and not (key in (*MATRICES, *SERIES) and len(shape) == 3):
        check_size(name, max(shape, default=0))


def known_keys(source: Source) -> tuple[str, ...]:
    """Return the keys that a file may hold, having checked that we can read its version."""
    stated = [name for name in source if key_for(name, ["format_version"])]
    if not stated:
        return PROBLEM_KEYS
    version = as_number("format_version", source[stated[0]]())
    if version > FORMAT_VERSION:
        raise ProblemError(
            f"format_version is {version:g}, newer than the {FORMAT_VERSION} that this covnum "
            "reads; upgrade covnum to open the file"
        )
    if version != FORMAT_VERSION:
        raise ProblemError(f"format_version is {version:g}, which no covnum has written")
    return PROBLEM_KEYS + SOLUTION_KEYS
