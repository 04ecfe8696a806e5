"""Keep the command responsive in long work: it says what it is doing, and stops when asked."""

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from threading import Event, Thread
from typing import Self, TypeVar

from covnum._output.console import note

Result = TypeVar("Result")

# In seconds: the least time between lines, and the most.
_INTERVAL, _LONGEST_SILENCE = 1.0, 10.0


class Progress:
    """Show the latest of the lines that it is called with, while its ``with`` block lasts.

    It keeps its own clock, because one iteration on a huge problem can take a minute. Work
    that ends within `quiet` seconds shows nothing.
    """

    def __init__(self, line: str, quiet: float = _INTERVAL) -> None:
        self._line, self._quiet = line, quiet
        self._over = Event()
        self._clock = Thread(target=self._show_lines, daemon=True)

    def __call__(self, line: str) -> None:
        if self._over.is_set():  # nobody is waiting for this work any more
            raise KeyboardInterrupt
        self._line = line

    def __enter__(self) -> Self:
        self._clock.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._clock.join()

    def _show_lines(self) -> None:
        start = last = time.monotonic()
        shown, pause = None, self._quiet
        while not self._over.wait(pause):
            line, now, pause = self._line, time.monotonic(), _INTERVAL
            if line != shown or now - last >= _LONGEST_SILENCE:
                note(f"{now - start:.0f} s", "still working" if line == shown else line)
                shown, last = line, now


def interruptibly(work: Callable[[], Result]) -> Result:
    """Return what ``work()`` does, but act on Ctrl-C at once.

    Python sees a signal only between calls into NumPy, and one of those can take many seconds.
    So another thread does the work, and this one only waits.
    """
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    # The context carries the settings for warnings and for NumPy.
    Thread(target=copy_context().run, args=[run], daemon=True).start()
    while not outcome.done():
        wait([outcome], timeout=0.1)  # Windows delivers no signal during a wait
    return outcome.result()
