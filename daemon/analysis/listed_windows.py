"""Places the rows of a closures table in the recordings."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import pairwise

from daemon.analysis.clock import MILLISECOND, Clock
from daemon.analysis.recordings import Recordings, Warn
from daemon.analysis.window import Window
from daemon.files.closures_table import ClosuresTable, ListedClosure
from daemon.files.table import refusal
from daemon.files.times import DATE_ORDERS
from daemon.model.errors import BadInput

_Placed = dict[int, Window]  # by line of the table


def listed_windows(
    table: ClosuresTable, recordings: Recordings, usual: Sequence[str], warn: Warn
) -> list[Window]:
    """In the table's order. `usual` are the gases of a row that names none."""
    placings = {order: _placed(listed, recordings.clock) for order, listed in table.readings.items()}
    order = _date_order(table, {order: placed for order, (placed, _) in placings.items()}, recordings, warn)
    placed, faults = placings[order]
    if faults := [*faults, *_duplicates(placed, usual, recordings.clock)]:
        raise refusal(table.path, faults)
    if overlaps := list(_overlaps(placed)):
        more = f", as do {len(overlaps) - 1} more pairs" if len(overlaps) > 1 else ""
        warn(f"{table.path}: the windows of lines {overlaps[0]} overlap{more}. Check their times.")
    return list(placed.values())


def _placed(closures: Sequence[ListedClosure], clock: Clock) -> tuple[_Placed, list[str]]:
    placed, faults = {}, []
    for closure in closures:
        try:
            placed[closure.line] = _window(closure, clock)
        except ValueError as error:
            faults.append(f"line {closure.line}: {error}")
    return placed, faults


def _window(closure: ListedClosure, clock: Clock) -> Window:
    start_ms = clock.to_utc_ms(closure.start)
    if isinstance(closure.end, timedelta):
        end_ms = start_ms + round(closure.end / MILLISECOND)
    else:
        end_ms = clock.to_utc_ms(closure.end)
    if end_ms <= start_ms:
        raise ValueError(
            f"end ({clock.printed(end_ms)}) is not after start ({clock.printed(start_ms)}). "
            "Correct one of them."
        )
    return Window(closure.chamber, start_ms, end_ms, closure.options)


def _date_order(
    table: ClosuresTable, placings: dict[str | None, _Placed], recordings: Recordings, warn: Warn
) -> str | None:
    if len(placings) == 1:
        [order] = placings
        if order is not None:
            warn(f"{table.path}: dates are read {DATE_ORDERS[order]}, the only order that suits them all.")
        return order
    meeting = [
        order
        for order, placed in placings.items()
        if order and any(recordings.between(window.start_ms, window.end_ms) for window in placed.values())
    ]
    if len(meeting) == 1:
        warn(f"{table.path}: dates are read {DATE_ORDERS[meeting[0]]}, since only that meets the recording.")
        return meeting[0]
    readings = "; ".join(
        f"{order} gives {time_range(list(placed.values()), recordings.clock)}"
        for order, placed in placings.items()
        if placed
    )
    raise BadInput(
        f"{table.path}: its dates can be read in several orders, and "
        f"{'several meet' if meeting else 'none meets'} the recording, which runs from "
        f"{recordings.printed_range()}. Give --date-order: {readings}."
    )


def time_range(windows: Sequence[Window], clock: Clock) -> str:
    return clock.printed_range(min(w.start_ms for w in windows), max(w.end_ms for w in windows))


def _duplicates(placed: _Placed, usual: Sequence[str], clock: Clock) -> Iterator[str]:
    """Rows of one closure for different gases are no duplicates."""
    first_lines: dict[tuple[str, int, str], int] = {}
    for line, window in placed.items():
        keys = [(window.chamber, window.start_ms, gas) for gas in window.options.gas or usual]
        if (earlier := min(first_lines.setdefault(key, line) for key in keys)) != line:
            yield (
                f"line {line}: the closure of chamber {window.chamber} at {clock.printed(window.start_ms)} "
                f"is a duplicate of line {earlier}. Remove one of them."
            )


def _overlaps(placed: _Placed) -> Iterator[str]:
    """An analyzer reads one chamber at a time."""
    by_time = sorted(placed.items(), key=lambda item: item[1].fit_from_ms)
    for (line, window), (next_line, following) in pairwise(by_time):
        same_closure = (window.chamber, window.start_ms) == (following.chamber, following.start_ms)
        if following.fit_from_ms < window.end_ms and not same_closure:
            yield f"{line} and {next_line}"
