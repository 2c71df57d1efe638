"""Whole columns of text cells as numbers and times."""

import numpy as np
from numpy.typing import NDArray

from drivers.recordings.model import Floats, Integers

Cells = NDArray[np.bytes_]

MISSING_NUMBER = -9999.0
_MISSING_WORDS = {b"", b"NA", b"N/A", b"#N/A"}
_SHAPE = bytes.maketrans(b"123456789-e", b"000000000+E")


def shape_of(text: bytes) -> bytes:
    """`-4.19e-02` gives `+0.00E+00`."""
    return text.translate(_SHAPE)


def numbers(cells: Cells) -> tuple[Floats, Integers]:
    """The values, with NaN for a missing one, and the rows whose cell is no number at all."""
    unreadable = []
    try:
        with np.errstate(over="ignore"):
            values = cells.astype(np.float64)
    except ValueError:
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells.tolist()):
            try:
                values[row] = float(cell)
            except ValueError:
                if cell.upper() not in _MISSING_WORDS:
                    unreadable.append(row)
    values[np.isinf(values) | (values == MISSING_NUMBER)] = np.nan
    return values, np.array(unreadable, dtype=np.int64)


def iso_times_ms(dates: Cells, times: Cells) -> Floats:
    """`2022-05-09` and `21:05:31.825` as milliseconds since 1970, with NaN for any other form."""
    stamps = np.strings.add(np.strings.add(dates, b"T"), times)
    shapes = np.frombuffer(shape_of(stamps.tobytes()), dtype=stamps.dtype)
    whole = b"0000+00+00T00:00:00"
    sound = np.isin(shapes, [whole, *(whole + b"." + b"0" * digits for digits in range(1, 7))])
    moments = np.full(len(stamps), np.datetime64("NaT", "ms"))
    try:
        moments[sound] = stamps[sound].astype("U")
    except ValueError:
        moments[sound] = [_moment(stamp) for stamp in stamps[sound].tolist()]
    return np.where(np.isnat(moments), np.nan, moments.astype(np.int64))


def _moment(stamp: bytes) -> np.datetime64:
    try:
        return np.datetime64(stamp.decode(), "ms")
    except ValueError:
        return np.datetime64("NaT", "ms")
