"""Picarro DataLog files."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from drivers.api import READY
from drivers.picarro.records import status_values
from drivers.recordings.cells import iso_times_ms, numbers
from drivers.recordings.columns import Block, ColumnReader, Header
from drivers.recordings.model import (
    VALVE,
    Channel,
    Floats,
    Mask,
    Recording,
    Request,
    clock_offsets_ms,
    dry,
)
from drivers.recordings.source import Source

DESCRIPTION = "Picarro DataLog, whose header line has DATE, TIME and EPOCH_TIME"

_UNITS = {"CO2": "ppm", "CH4": "ppm", "N2O": "ppm", "CO": "ppm", "NH3": "ppb", "H2O": "percent"}
_PURE_GAS = {"ppm": 1e6, "ppb": 1e9, "percent": 100}
_BEYOND_RANGE = {"CH4": 1000.0, "N2O": 100.0}  # ppm; a file that never gets below is in ppb
_CLOCK_COLUMNS = ("DATE", "TIME", "EPOCH_TIME")
_HEADER = re.compile(rb"^.*\bEPOCH_TIME\b.*\n?", re.MULTILINE)
_SERIAL = re.compile(r"([A-Z]{2,}[0-9]{3,})-[0-9]{8}-[0-9]{6}")
_YEARS_MS = (np.array(["1971", "2200"], dtype="datetime64[ms]")).astype(np.int64)
_MAX_STAMP_DIFFERENCE_MS = 2000
_MAX_CLOCK_OFFSET_MS = 15 * 3_600_000


def recognises(head: bytes) -> bool:
    return set(_CLOCK_COLUMNS) <= set(_header(head).names)


def read(source: Source, request: Request) -> Recording:
    header = _header(source.head)
    gases = tuple(gas for gas in _UNITS if {gas, dry(gas)} & set(header.names))
    sought = _gas_columns(header.names, request)
    sought |= {name: name for name in ("INST_STATUS", "species") if name in header.names}
    if request.valve_column is not None:
        sought[VALVE] = _valve_column(source, header.names, request.valve_column)
    reader, faults = ColumnReader(source, header), _Faults()
    parts = [faults.converted(block) for block in reader.blocks([*_CLOCK_COLUMNS, *sought.values()])]
    lines, times, shown, *columns = map(np.concatenate, zip(*parts, strict=True))
    warnings = list(_left_out(reader, faults))
    if not len(times):
        raise source.error(". ".join(["has no usable row", *warnings, "Leave the file out, or mend it"]))
    times, shown = times.astype(np.int64), shown.astype(np.int64)
    if len(back := np.flatnonzero(np.diff(times) <= 0)):
        warnings.append(
            f"time stands still or runs back {_at(lines[back + 1].astype(int).tolist())}: "
            "rows are sorted by time, and of those with the same time the first is used"
        )
    serial = _SERIAL.search(source.path.name)
    recording = Recording(
        path=source.path,
        model="picarro",
        serial=serial[1] if serial else None,
        times_ms=times,
        shown_ms=shown,
        channels=_channels(source, dict(zip(sought, columns, strict=True)), sought),
        columns=tuple(header.names),
        gases=gases,
        warnings=tuple(f"{source.path}: {warning}." for warning in warnings),
    )
    return recording.take(np.unique(times, return_index=True)[1]) if len(back) else recording


def _header(head: bytes) -> Header:
    found = _HEADER.search(head, 0, 2**16)
    return Header(found[0] if found else b"")


def _gas_columns(names: Sequence[str], request: Request) -> dict[str, str]:
    columns = []
    for gas in sorted(request.gases & _UNITS.keys()):
        present = [name for name in (dry(gas), gas) if name in names]
        columns += present if request.wet_too else present[:1]
    return {column: column for column in columns}


def _valve_column(source: Source, names: Sequence[str], asked: str) -> str:
    for name in names:
        if name.casefold() == asked.strip().casefold():
            return name
    # OutletValve steers the cavity's pressure, and selects nothing.
    likely = [name for name in names if re.search("valve|mpv", name, re.I) and name != "OutletValve"]
    cure = f"Try {' or '.join(likely)}" if likely else "It shows no valve at all, so use --closures"
    raise source.error(f"has no column `{asked}`. {cure}")


@dataclass
class _Faults:
    """The lines that gave trouble while their cells were converted."""

    untimed: list[int] = field(default_factory=list)
    not_numbers: set[int] = field(default_factory=set)

    def converted(self, block: Block) -> list[Floats]:
        """The line numbers, both times and the other columns, of the rows whose time can be trusted."""
        date, time, epoch, *others = block.columns
        shown = iso_times_ms(date, time)
        times = np.rint(np.clip(numbers(epoch)[0], 0, _YEARS_MS[1] / 1000) * 1000)
        timed = _stamps_agree(times, shown)
        self.untimed += block.lines[~timed].tolist()
        lines = block.lines[timed]
        columns = [lines.astype(np.float64), times[timed], shown[timed]]
        for values, unreadable in (numbers(cells[timed]) for cells in others):
            self.not_numbers.update(lines[unreadable].tolist())
            columns.append(values)
        return columns


def _stamps_agree(times: Floats, shown: Floats) -> Mask:
    agree: Mask = (times > _YEARS_MS[0]) & (times < _YEARS_MS[1])
    agree &= abs(shown - times) <= _MAX_CLOCK_OFFSET_MS
    utc, own = times[agree].astype(np.int64), shown[agree].astype(np.int64)
    agree[agree] = abs(own - utc - clock_offsets_ms(utc, own)) <= _MAX_STAMP_DIFFERENCE_MS
    return agree


def _left_out(reader: ColumnReader, faults: _Faults) -> Iterator[str]:
    if reader.cut_line is not None:
        yield f"the file is cut off at line {reader.cut_line}: only the whole rows above it are used"
    if reader.broken_lines:
        yield f"the cells do not match the header {_at(reader.broken_lines)}: left out"
    if faults.untimed:
        yield (
            f"DATE TIME is not like 2022-05-09 21:05:31.825, or EPOCH_TIME is another moment, "
            f"{_at(faults.untimed)}: left out"
        )
    if faults.not_numbers:
        yield f"a cell is not a number {_at(faults.not_numbers)}: taken as missing"


def _at(lines: Iterable[int]) -> str:
    first, *others = sorted(lines)
    return f"at line {first}" + (f" and {len(others)} more" if others else "")


def _channels(source: Source, values: dict[str, Floats], columns: dict[str, str]) -> dict[str, Channel]:
    channels = {}
    for gas, unit in _UNITS.items():
        for key in {gas, dry(gas)} & values.keys():
            fractions = np.where(abs(values[key]) <= _PURE_GAS[unit], values[key], np.nan)
            readings = fractions[fractions > 0]
            if len(readings) and readings.min() > _BEYOND_RANGE.get(gas, np.inf):
                raise source.error(f"{key} is never under {readings.min():.0f}; a DataLog has it in {unit}")
            channel = Channel(key, unit, fractions)
            if "species" in values:
                channel = replace(channel, held=_held(fractions, values["species"]))
            channels[key] = channel
    if "INST_STATUS" in values:
        channels[READY] = Channel(READY, "", _ready(values["INST_STATUS"]))
    if VALVE in values:
        channels[VALVE] = Channel(columns[VALVE], "", values[VALVE])
    return channels


def _ready(status: Floats) -> Floats:
    values, rows = np.unique(status, return_inverse=True)
    return np.array([status_values(bits)[READY] if np.isfinite(bits) else np.nan for bits in values])[rows]


def _held(values: Floats, species: Floats) -> Mask | None:
    """The rows that repeat a value because their `species` measures another gas.

    Which species renews which column differs between models, and a dry value changes on the water's
    row, so the file itself has to show it: the column changes on one species and never on another.
    """
    step = np.diff(values, prepend=np.nan)
    changed, compared = abs(step) > 0, np.isfinite(step)
    _, kind = np.unique(species, return_inverse=True)
    rows, changes = np.bincount(kind, compared), np.bincount(kind, changed)
    expected = rows * (changes / np.maximum(rows, 1)).max()
    # A few changes are allowed, since they follow every gap in a file.
    carries = (expected >= 3) & (changes <= 0.05 * expected)
    return carries[kind] & ~changed & np.isfinite(values) if carries.any() else None
