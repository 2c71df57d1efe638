"""Text cells as times, a whole column at a time, and those times in a zone."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.recordings.cells import Cells, decoded, shape_of
from drivers.recordings.model import Floats, Integers
from drivers.recordings.times import DATE_ORDERS, needs_order, parse_moment

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MS = timedelta(milliseconds=1)
_QUARTER_MS = 900_000  # zones change their offset only on these
_PAST_THE_HOUR = re.compile(rb"(?<=[ T_])00?:(00:00(?:[.,]0+)?)")
_MAX_SHAPES = 16


class Stamps(NamedTuple):
    shown_ms: Floats  # since 1970, counted as if the clock were UTC; NaN where a cell is no time
    offsets_ms: Floats  # of the zone that a cell states, else NaN


def joined(dates: Cells, times: Cells) -> Cells:
    if b":" in dates.tobytes():  # a spreadsheet's date is a midnight
        dates = np.strings.replace(dates, b" 00:00:00", b"")
    both: Cells = np.strings.add(np.strings.add(dates, b" "), times)
    return both


def read_stamps(cells: Cells) -> dict[str | None, Stamps]:
    """For each order of day and month, or under None if no date needs one."""
    hours, past_ms = _split(cells)
    distinct, which = _distinct(hours)
    texts = [decoded(text) for text in distinct.tolist()]
    found = {}
    for order in list(DATE_ORDERS) if any(map(needs_order, texts)) else [None]:
        shown, offsets = np.array([_moment(text, order or "ymd") for text in texts]).reshape(-1, 2).T
        found[order] = Stamps(shown[which] + past_ms, offsets[which])
    return found


def zone_offsets_ms(shown_ms: Integers, zone: tzinfo) -> Integers:
    """For rows in the order in which they were written. Raises ValueError for a time that the zone skips."""
    quarters, which = np.unique(shown_ms // _QUARTER_MS, return_inverse=True)
    first, second = np.array([both_offsets_ms(q * _QUARTER_MS, zone) for q in quarters.tolist()])[which].T
    twice = first != second
    for start, stop in pairwise(np.flatnonzero(np.diff(twice, prepend=~twice[0], append=~twice[-1]))):
        if twice[start]:  # summer time ends: the rows after the step back are the second pass
            back = np.flatnonzero(np.diff(shown_ms[start:stop]) < (second[start] - first[start]) / 2)
            runs_out_of_it = start == 0 and stop < len(twice)
            change = start + back[0] + 1 if len(back) else start if runs_out_of_it else stop
            first[change:stop] = second[change:stop]
    offsets: Integers = first
    return offsets


def both_offsets_ms(shown_ms: int, zone: tzinfo) -> tuple[int, int]:
    """They differ where the clock shows a time twice. Raises ValueError for a time that the zone skips."""
    moment = (_EPOCH + shown_ms * _MS).replace(tzinfo=zone)
    first, second = ((moment.replace(fold=fold).utcoffset() or timedelta()) // _MS for fold in (0, 1))
    if first < second:
        raise ValueError(
            f"its clock shows {moment:%Y-%m-%d %H:%M}, which {zone} skips, so it keeps no summer time. "
            "Give its zone as an offset, such as +02:00"
        )
    return first, second


def _moment(text: str, order: str) -> tuple[float, float]:
    try:
        moment = parse_moment(text, order)
    except ValueError:
        return np.nan, np.nan
    offset = moment.utcoffset()
    return round((moment.replace(tzinfo=UTC) - _EPOCH) / _MS), np.nan if offset is None else offset / _MS


def _distinct(cells: Cells) -> tuple[Cells, Integers]:
    """As np.unique with its inverse, but quick where a value is repeated many times in a row."""
    changes = np.ones(len(cells), bool)
    changes[1:] = cells[1:] != cells[:-1]
    values, which = np.unique(cells[changes], return_inverse=True)
    return values, which[np.cumsum(changes) - 1]


def _split(cells: Cells) -> tuple[Cells, Floats]:
    """Each stamp with its minutes and seconds set to zero, and those in ms. An hour is then parsed once."""
    hours, past_ms = cells.copy(), np.zeros(len(cells))
    table = hours.view(np.uint8).reshape(len(hours), hours.itemsize)
    shapes, which = _distinct(np.frombuffer(shape_of(hours.tobytes()), hours.dtype))
    for index in np.argsort(np.bincount(which))[-_MAX_SHAPES:]:
        if found := _PAST_THE_HOUR.search(shapes[index]):
            (start, stop), shape = found.span(1), np.frombuffer(found[1], np.uint8)
            rows = (which == index) & (table[:, start] < ord("6")) & (table[:, start + 3] < ord("6"))
            chosen = slice(None) if rows.all() else rows
            weights = [600_000, 60_000, 0, 10_000, 1000, 0, *(100 / 10**n for n in range(len(shape)))]
            digits = table[chosen, start:stop] - shape
            past_ms[chosen] = np.rint(np.einsum("ij,j", digits, weights[: len(shape)]))
            table[chosen, start:stop] = shape
    return hours, past_ms
