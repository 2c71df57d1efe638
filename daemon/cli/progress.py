"""Progress of long work, shown on standard error when a person is watching."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_START_S = 0.5  # work that is over sooner shows nothing
_REDRAW_S = 0.2


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields `advance(amount)`. The line `label: 42 %` is redrawn in place, and wiped at the end."""
    watched = sys.stderr.isatty() and total > 0
    due, done, shown = time.monotonic() + _QUIET_START_S, 0.0, ""

    def advance(amount: float) -> None:
        nonlocal due, done, shown
        done += amount
        if watched and time.monotonic() >= due:
            due, shown = time.monotonic() + _REDRAW_S, f"{label}: {min(done / total, 1) * 100:3.0f} %"
            # The cursor goes back to the start, so that any message overwrites the line.
            print(shown, end="\r", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if shown:
            print(" " * len(shown), end="\r", file=sys.stderr, flush=True)
