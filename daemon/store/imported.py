"""Series from outside, such as a weather station's pressure."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, select

from daemon.model.errors import BadInput
from daemon.model.trace import Floats
from daemon.site.faults import nearest
from daemon.store.codec import pack, unpack
from daemon.store.rows import Row, append
from daemon.store.schema import imported_series
from daemon.store.states import Marks, up_to

MAX_GAP_H = 3.0  # unless the user says otherwise
_BLOCK = 10_000  # readings; a row has to pass a slow link to PostgreSQL


@dataclass(frozen=True, slots=True)
class Imported:
    name: str
    times: Floats  # UTC, rising
    values: Floats

    def at(self, time: float, max_gap_s: float) -> float | None:
        """None outside the series, and between two readings that are further apart than that."""
        after = int(self.times.searchsorted(time))
        if after < len(self.times) and self.times[after] == time:
            return float(self.values[after])
        if not 0 < after < len(self.times) or self.times[after] - self.times[after - 1] > max_gap_s:
            return None
        pair = slice(after - 1, after + 1)
        return float(np.interp(time, self.times[pair], self.values[pair]))

    def lacks(self, other: "Imported") -> NDArray[np.bool_]:
        """For each of the other's readings, whether this has none or another for that moment."""
        if not len(self.times):
            return np.ones(len(other.times), dtype=bool)
        place = np.minimum(self.times.searchsorted(other.times), len(self.times) - 1)
        lacking: NDArray[np.bool_] = (self.times[place] != other.times) | (self.values[place] != other.values)
        return lacking


def series_names(connection: Connection, marks: Marks | None = None) -> list[str]:
    query = select(imported_series.c.name).where(up_to(imported_series, marks)).distinct()
    return sorted(connection.scalars(query))


def require_series(connection: Connection, name: str, marks: Marks | None = None) -> None:
    if name not in (known := series_names(connection, marks)):
        cure = nearest(name, known) if known else "`chamberd import-series` imports one"
        raise BadInput(f'no series "{name}" has been imported; {cure}')


def stored_series(connection: Connection, name: str, marks: Marks | None = None) -> Imported:
    """Empty if there is none. `marks` keeps it to a frozen state, or to one station's stores."""
    column = imported_series.c
    query = select(column.block, column.replaces).where(column.name == name, up_to(imported_series, marks))
    blocks = [(np.empty(0), np.empty(0))]
    for row in connection.execute(query.order_by(column.seq)):
        if row.replaces:
            blocks.clear()
        blocks.append(unpack(row.block)[0][name])
    times, values = (np.concatenate(arrays[::-1]) for arrays in zip(*blocks, strict=True))
    times, newest = np.unique(times, return_index=True)
    return Imported(name, times, values[newest])


def add_series(connection: Connection, series: Imported, replace: bool, about: Row) -> int:
    """Stores only the readings that are new or differ, and counts them. `about` has the other columns."""
    stored = stored_series(connection, series.name)
    replaces = replace and bool(series.lacks(stored).any())
    new = stored.lacks(series) | replaces
    times, values = series.times[new], series.values[new]
    for first in range(0, len(times), _BLOCK):
        block = pack({series.name: (times[first : first + _BLOCK], values[first : first + _BLOCK])})
        row = {"name": series.name, "block": block, "replaces": replaces and not first}
        append(connection, imported_series, [about | row])
    return len(times)
