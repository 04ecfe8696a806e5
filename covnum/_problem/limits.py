"""Limits on size, checked before anything large is allocated."""

import math

from covnum._errors import ProblemError

MAX_STEPS = 10**7
MAX_SIZE = 1000  # states, inputs, noise sources or measurements
MAX_ENTRIES = 10**8  # in one array, with a constant counted once for every step


def check_extent(name: str, shape: tuple[int, ...]) -> None:
    """Refuse an array that no problem within the limits could hold, whichever axis is time."""
    if max(shape, default=0) <= MAX_SIZE and len(shape) < 3:
        return
    *sizes, longest = sorted(shape)
    if longest > MAX_STEPS + 1 or max(sizes, default=0) > MAX_SIZE:
        raise ProblemError(
            f"{name} has shape {shape}, past the limits of {MAX_STEPS:,} steps "
            f"and {MAX_SIZE:,} rows or columns"
        )
    if math.prod(shape) > MAX_ENTRIES:
        raise ProblemError(f"{name} has shape {shape}, past the limit of {MAX_ENTRIES:,} entries")


def check_size(name: str, size: int, steps: int = 1) -> None:
    """Refuse a dimension for which one square matrix per step would be too large."""
    if size > MAX_SIZE:
        raise ProblemError(f"{name} has a dimension of {size:,}, past the limit of {MAX_SIZE:,}")
    if (steps + 1) * size**2 > MAX_ENTRIES:
        raise ProblemError(
            f"steps is {steps:,} and {name} has a dimension of {size}: "
            f"(steps + 1) × {size}² is past the limit of {MAX_ENTRIES:,}"
        )
