"""Reads a flux table back: as it was exported, at any size, or as a spreadsheet has saved it since."""

import csv
import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from pathlib import Path

from daemon.files.flux_table import COLUMNS
from daemon.files.numbers import Quantity, decimal_mark, means_no_value
from daemon.files.table import Row, read_table, refusal
from daemon.flux.units import flux_factor
from daemon.model.errors import BadInput
from daemon.model.flags import QUALITIES, Flag
from daemon.model.result import AREA_FLUX_UNIT, Result

_NEEDED = ("chamber", "start", "gas", "flux", "unit", "qc")
_FLUXES = ("flux", "flux_se", "flux_linear", "flux_exponential")
_OWN_HEADER = b"closure,chamber,start,gas,flux,flux_se,unit,"
_NUMBER = Quantity("the row's unit", -1e30, 1e30)
_YEARS = range(1971, 2200)


class FluxTable:
    """`groups` and `zones` are known once `results` has been read to its end."""

    def __init__(self, path: Path, zone: tzinfo | None) -> None:
        """`zone` is for times that have no offset."""
        self.path, self._zone = path, zone
        self.groups: dict[tuple[str, str], str | None] = {}  # by site and chamber
        self.zones: dict[str, timezone] = {}  # by site, the least offset that its times have
        self._mark: str | None = "."

    def results(self) -> Iterator[Result]:
        """With only the columns that sums need, and fluxes in the stored unit."""
        lines: dict[tuple[str, str, str, float], int] = {}
        for row in self._rows():
            try:
                result = self._result(row.cells)
            except ValueError as error:
                raise BadInput(f"{self.path}: line {row.line}: {error}") from None
            if result:
                first = lines.setdefault((result.site, result.chamber, result.gas, result.start), row.line)
                if first != row.line:
                    raise BadInput(
                        f"{self.path}: lines {first} and {row.line} have the same chamber, gas and start. "
                        "Keep one, or tell two sites apart in a column `site`."
                    )
                yield result

    def _rows(self) -> Iterator[Row]:
        if self._is_as_exported():
            return self._exported_rows()
        table = read_table(self.path, (*_NEEDED, *_FLUXES, *COLUMNS, "group", "treatment"), {})
        if absent := [name for name in _NEEDED if name not in table.columns]:
            raise BadInput(
                f"{self.path}: has no column `{absent[0]}`. A flux table needs {', '.join(_NEEDED)}."
            )
        if table.faults:
            raise refusal(self.path, table.faults)
        numbers = (row.cells.get(name, "") for row in table.rows for name in _FLUXES)
        self._mark = decimal_mark(numbers, table.separator)
        return iter(table.rows)

    def _is_as_exported(self) -> bool:
        try:
            with self.path.open("rb") as file:
                return file.read(len(_OWN_HEADER)) == _OWN_HEADER
        except OSError:
            return False  # `read_table` says why

    def _exported_rows(self) -> Iterator[Row]:
        with self.path.open(encoding="utf-8", errors="backslashreplace", newline="") as file:
            reader = csv.reader(file)
            try:
                header = next(reader)
                for cells in filter(lambda cells: any(cells) and cells != header, reader):
                    if len(cells) != len(header):
                        raise csv.Error(f"has {len(cells)} cells, but the header has {len(header)}")
                    yield Row(
                        reader.line_num, {name: it for name, it in zip(header, cells, strict=True) if it}
                    )
            except csv.Error as error:
                raise BadInput(f"{self.path}: line {reader.line_num}: {error}. Export it again.") from None

    def _result(self, cells: Mapping[str, str]) -> Result | None:
        flux, se, linear, exponential = (self._number(cells.get(name, "")) for name in _FLUXES)
        if flux is None:
            return None
        if absent := [name for name in _NEEDED if name not in cells]:
            raise ValueError(f"`{absent[0]}` is empty. Fill it in, or remove the row.")
        if (qc := cells["qc"].lower()) not in QUALITIES:
            raise ValueError(f"`{cells['qc']}` is no quality. Write one of {', '.join(QUALITIES)}.")
        site, chamber, gas = _text(cells.get("site", "")), _text(cells["chamber"]), cells["gas"]
        start, factor = self._moment(cells["start"]), _factor(gas, cells["unit"])
        offset = start.utcoffset() or timedelta()
        if site not in self.zones or offset < self.zones[site].utcoffset(None):
            self.zones[site] = timezone(offset)
        group = _text(cells.get("group") or cells.get("treatment", "")) or None
        if self.groups.setdefault((site, chamber), group) != group:
            raise ValueError(f"chamber {chamber} was in another group above. Give it one group in every row.")
        return Result(
            closure="",
            chamber=chamber,
            start=start.timestamp(),
            gas=gas,
            flux=flux * factor,
            flux_se=se and se * factor,
            flux_linear=linear and linear * factor,
            flux_exponential=exponential and exponential * factor,
            qc=qc,
            flags=(Flag.QC_OVERRIDDEN,) if Flag.QC_OVERRIDDEN in cells.get("flags", "") else (),
            site=site,
            method="",
            device="",
            recipe="",
            window_end=self._moment(cells["window_end"]).timestamp() if "window_end" in cells else None,
            software="",
        )

    def _number(self, text: str) -> float | None:
        if not text or means_no_value(text):
            return None
        try:
            number = float(text) if self._mark == "." else _NUMBER.parse(text, self._mark)
        except ValueError:
            number = _NUMBER.parse(text, self._mark)
        return number if math.isfinite(number) and number != -9999 else None

    def _moment(self, text: str) -> datetime:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(f"`{text}` is no time. Write it like 2026-06-03T14:30:00+03:00.") from None
        if moment.year not in _YEARS:
            raise ValueError(f"`{text}` is not between {_YEARS[0]} and {_YEARS[-1]}. Check the year.")
        if not (moment.tzinfo or self._zone):
            raise ValueError(f"`{text}` has no offset from {UTC}. Add it, or give --timezone.")
        return moment.replace(tzinfo=moment.tzinfo or self._zone)


def _text(cell: str) -> str:
    """Without the apostrophe that kept it from being a formula."""
    return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell


@cache
def _factor(gas: str, unit: str) -> float:
    return flux_factor(gas, unit, AREA_FLUX_UNIT)
