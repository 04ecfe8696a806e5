"""What the readers of all formats share."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypeVar

from covnum._errors import ProblemError

MAX_BYTES = 4 * 2**30  # of a file, and of what is unpacked from it
MAX_DEPTH = 32  # of brackets, tables or structs inside each other

# The names in a file, each with a function that reads its value. A value that is not needed is
# never unpacked.
Source: TypeAlias = dict[str, Callable[[], Any]]
# Values under the project's own keys, with time first.
Record: TypeAlias = dict[str, Any]

Value = TypeVar("Value")


def without_repeats(pairs: Iterable[tuple[str, Value]]) -> dict[str, Value]:
    """Return a dict, where the usual one would quietly keep the last of two values."""
    found: dict[str, Value] = {}
    for name, value in pairs:
        if name in found:
            raise ProblemError(f"the key {name!r} is given twice")
        found[name] = value
    return found


def peek(source: Source, name: str) -> Any:
    """Return a value that may be no part of the problem, or None if it is absent or unreadable."""
    try:
        return source[name]() if name in source else None
    except ProblemError:
        return None  # an object, or complex, or too large


def check_bytes(what: str, count: int) -> None:
    """Refuse a file, or its unpacked contents, of too many bytes."""
    if count > MAX_BYTES:
        raise ProblemError(f"{what} takes {count:,} bytes, past the limit of {MAX_BYTES:,}")
