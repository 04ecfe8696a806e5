"""Time a function, in this process or in a new one."""

import resource
import sys
import time
from multiprocessing import TimeoutError, get_context
from statistics import median

# Seconds after which a process is stopped, unless its peer has a limit of its own.
LIMIT = 120


def timed(run, seconds=1.0):
    """Return the median time of `run`, and its result. A quick one is repeated for `seconds`."""
    times, end = [], time.perf_counter() + seconds
    while not times or time.perf_counter() < end:
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return median(times), result


def isolated(measure, *arguments, limit=LIMIT):
    """Return the figures that `measure` gives in a new process, with its peak memory.

    The process is stopped after `limit` seconds, and the figures then say only that.
    """
    with get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_with_memory, (measure, *arguments)).get(limit)
        except TimeoutError:
            return {"stopped after": limit}


def _with_memory(measure, *arguments):
    figures = measure(*arguments)
    # A new process inherits its parent's peak, so the parent must solve nothing large itself.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return figures | {"MiB": peak / (2**20 if sys.platform == "darwin" else 2**10)}
