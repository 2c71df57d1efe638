"""A table of readings from outside: a row for each moment, a column for each series."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from itertools import dropwhile
from pathlib import Path

from daemon.files.facts_table import moment_in, only_order
from daemon.files.number_columns import mark_in
from daemon.files.numbers import Quantity, means_no_value
from daemon.files.series_units import Conversion, conversion
from daemon.files.table import Row, Table, read_table, refusal, with_exact_times

TIME_ALIASES = {"datetime": "date", "timestamp": "date", "day": "date"}
NO_READING = {-999.0, -6999.0, -7999.0, -9999.0, -99999.0}  # as loggers write it
_ANY_NUMBER = Quantity("the column's unit", -1e15, 1e15)

Readings = dict[float, float]
"""By time, in UTC seconds."""


def read_series(
    path: Path, headers: Mapping[str, str], zone: tzinfo, date_order: str | None
) -> dict[str, Readings]:
    """`headers` has each series' column, by its name. `zone` is that of times without one."""
    whole = read_table(path, ["date", "time", *headers.values()], TIME_ALIASES)
    table = timed_rows(whole)
    faults = list(table.faults)
    others = f"Its other columns: {', '.join(table.unused) or 'none'}."
    if not {"date", "time"} & set(table.columns):
        faults.append(f"needs a column named date or time, or both. {others}")
    faults += [f"has no column `{it}`. {others}" for it in headers.values() if it not in table.columns]
    conversions = _conversions(whole, len(whole.rows) - len(table.rows), headers, faults)
    if faults:
        raise refusal(path, faults)
    order = date_order or only_order(table)
    mark = mark_in(table, headers.values())
    series: dict[str, Readings] = {name: {} for name in headers}
    moments = [_moment(row, order, faults) for row in table.rows]
    known = [it for it in moments if it]
    runs_back = bool(known) and known[0].replace(tzinfo=None) > known[-1].replace(tzinfo=None)
    last = -math.inf
    for row, moment in list(zip(table.rows, moments, strict=True))[:: -1 if runs_back else 1]:
        try:
            if moment:
                last = _utc(moment, zone, last)
                for name, header in headers.items():
                    _add(series[name], last, row.cells.get(header, "-"), mark)
        except ValueError as error:
            faults.append(f"line {row.line}: {error}")
    faults = faults or [f"has no value under `{headers[name]}`." for name, it in series.items() if not it]
    if faults:
        raise refusal(path, faults)
    for name, convert in conversions.items():
        series[name] = {time: convert(value) for time, value in series[name].items()}
    return series


def _conversions(
    table: Table, rows_of_units: int, headers: Mapping[str, str], faults: list[str]
) -> dict[str, Conversion]:
    conversions = {}
    for name, header in headers.items():
        below = [row.cells.get(header, "") for row in table.rows[:rows_of_units]]
        try:
            if header in table.headers and (found := conversion(name, table.headers[header], below)):
                conversions[name] = found
        except ValueError as error:
            faults.append(str(error))
    return conversions


def timed_rows(table: Table) -> Table:
    """Without the rows of units or processing that a logger writes under its header, which have no number."""
    rows = dropwhile(
        lambda row: not any(re.match(r"[-+.,]?[0-9]", it) for it in row.cells.values()), table.rows
    )
    return with_exact_times(replace(table, rows=list(rows)), "date", "time")


def _moment(row: Row, order: str, faults: list[str]) -> datetime | None:
    try:
        return datetime.fromisoformat(moment_in(row, order))
    except ValueError as error:
        faults.append(f"line {row.line}: {error}")
        return None


def _utc(moment: datetime, zone: tzinfo, last: float) -> float:
    """The hour that comes twice in autumn is told apart by the order of the rows."""
    if moment.tzinfo:
        return moment.timestamp()
    first, second = (moment.replace(tzinfo=zone, fold=fold).astimezone(UTC).timestamp() for fold in (0, 1))
    if first > second:
        raise ValueError(
            f"{moment} does not exist in {zone}, where summer time begins then. "
            "Give the logger's own clock with --timezone, such as +02:00."
        )
    return first if first > last else second


def _add(readings: Readings, time: float, cell: str, mark: str | None) -> None:
    if means_no_value(cell) or (value := _ANY_NUMBER.parse(cell, mark)) in NO_READING:
        return
    if readings.setdefault(time, value) != value:
        raise ValueError(f"its time is there twice, with {readings[time]:g} and {value:g}. Keep one.")
