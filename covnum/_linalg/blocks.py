"""Batched work on long horizons, a block of steps at a time.

Intermediate arrays then stay small enough for the processor's cache, so that time grows in
proportion to the horizon and only the results take memory.
"""

from collections.abc import Callable, Iterator

import numpy as np

from covnum._frozen import Array

# The number of floats in one block of a stack.
BLOCK = 2**15


def spans(stack: Array) -> list[slice]:
    """Return the blocks of a stack's steps."""
    length = max(BLOCK // max(stack[:1].size, 1), 1)
    return [slice(start, start + length) for start in range(0, len(stack), length)]


def blocks(*stacks: Array) -> Iterator[tuple[Array, ...]]:
    """Yield the same block of each stack."""
    if 0 < stacks[0].size <= BLOCK:
        yield stacks
        return
    for span in spans(stacks[0]):
        yield tuple(stack[span] for stack in stacks)


def blockwise(function: Callable[..., tuple[Array, ...]], *stacks: Array) -> tuple[Array, ...]:
    """Return `function(*stacks)`, for a function that treats each step on its own."""
    if stacks[0].size <= BLOCK:
        return function(*stacks)
    results: tuple[Array, ...] = ()
    for span in spans(stacks[0]):
        parts = function(*(stack[span] for stack in stacks))
        results = results or tuple(np.empty((len(stacks[0]), *p.shape[1:]), p.dtype) for p in parts)
        for result, part in zip(results, parts, strict=True):
            result[span] = part
    return results
