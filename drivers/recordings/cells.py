"""Text cells as numbers, a whole column at a time."""

import math
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.recordings.model import Floats, Integers
from drivers.recordings.printed import printed_numbers
from drivers.recordings.typed import NO_VALUE, PLAIN_SIGNS, readings

Cells = NDArray[np.bytes_]

_NO_READING = -999.0  # loggers write this, or -9999, for a missing value
_LONG_RUN = 8
_SHAPE = bytes.maketrans(b"123456789-e", b"000000000+E")


def decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeError:
        return text.decode("cp1252", errors="replace")


def shape_of(text: bytes) -> bytes:
    """`-4.19e-02` gives `+0.00E+00`."""
    return text.translate(_SHAPE)


def numbers(cells: Cells, usual: float | None = None, commas: bool = False) -> tuple[Floats, Integers]:
    """The values, with NaN for a missing one, and the rows whose cell is no number at all.

    `commas` says that the table has them in its numbers, so that 2.050 may be 2050. The quantity's
    `usual` value then settles it, where the column does not.
    """
    parsed = None if commas else _as_printed(cells)
    values, unreadable = (parsed, []) if parsed is not None else _as_typed(cells.tolist(), usual, commas)
    values[np.isinf(values) | (values == -9999) | (values == _NO_READING)] = np.nan
    return values, np.array(unreadable, dtype=np.int64)


def _as_printed(cells: Cells) -> Floats | None:
    try:
        with np.errstate(over="ignore"):
            if (starts := _long_runs(cells)) is not None:
                return cells[starts].astype(np.float64).repeat(np.diff(starts, append=len(cells)))
            values, left = printed_numbers(cells)
            values[left] = cells[left].astype(np.float64)
    except ValueError:
        return None
    return values


def _long_runs(cells: Cells) -> Integers | None:
    """Where each run of equal cells starts, in a column such as a valve's, which seldom changes."""
    if len(cells) < 2 * _LONG_RUN or cells[_LONG_RUN] != cells[0]:
        return None
    text, size = np.frombuffer(cells.tobytes(), np.uint8), cells.itemsize
    rows = np.append(0, np.flatnonzero(text[size:] != text[:-size]) // size + 1)
    starts = rows[np.diff(rows, prepend=-1) > 0]
    return starts if len(starts) * _LONG_RUN < len(cells) else None


def _as_typed(cells: Sequence[bytes], usual: float | None, commas: bool) -> tuple[Floats, list[int]]:
    values, unreadable = np.full(len(cells), np.nan), []
    either: dict[str, list[int]] = {".": [], ",": []}
    decimal_marks = set()
    for row, cell in enumerate(cells):
        text = decoded(cell)
        if not text.isascii():  # but 10² is not 102
            text = "".join(
                c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
            )
            text = text.translate(PLAIN_SIGNS).strip()
        fraction, thousands = readings(text)
        mark = text[max(text.rfind("."), text.rfind(",")) :][:1]
        if fraction is not None and thousands is not None:
            values[row] = fraction
            either[mark].append(row)
        elif (value := thousands if fraction is None else fraction) is not None:
            values[row] = value
            decimal_marks.add(mark if text.count(mark) == 1 else "")
        elif text and text.casefold() not in NO_VALUE and text.casefold().lstrip("+-") != "inf":
            unreadable.append(row)
    for mark, rows in either.items():
        if commas and rows and mark not in decimal_marks:
            far_too_small = usual is not None and np.median(abs(values[rows])) * math.sqrt(1000) < usual
            if decimal_marks & {".", ","} or far_too_small:
                values[rows] = np.rint(values[rows] * 1000)
    return values, unreadable
