"""A laboratory's table: a row for each injection or tube, in the order of analysis."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from daemon.files.number_columns import mark_in
from daemon.files.numbers import Quantity, means_no_value
from daemon.files.table import Row, Table, read_table, refusal
from daemon.flux.chromatograph import calibrate
from daemon.flux.units import PPM_PER
from daemon.model.laboratory import NANOGRAMS, PPM, Finding, as_written

SAMPLE, STANDARD, BLANK = "sample", "standard", "blank"
AREA = "area"

_QUANTITIES = {
    PPM: Quantity("ppm", 0, 1e6, ("ppm",)),
    "ppb": Quantity("ppb", 0, 1e9, ("ppb",)),
    AREA: Quantity("the detector's units", 0, 1e15),
    NANOGRAMS: Quantity("ng", -1e3, 1e9, ("ng",)),
}
_UNITS = {PPM: (PPM, "ppb", AREA), NANOGRAMS: (NANOGRAMS,)}
_ALIASES = {
    **dict.fromkeys(("vial", "vial_id", "tube", "tube_id", "container", "sample_id"), "id"),
    **dict.fromkeys(("leak", "leaky"), "leaked"),
    "sample_type": "type",
    "batch": "run",
}
_STAND_INS = dict.fromkeys(("sample", "sample_name", "name", "label"), "id") | {"kind": "type"}
_TYPES = {STANDARD: "standard|std|cal|curve|running|check|control|qc", BLANK: "blank", SAMPLE: "sample|unk"}
_YES, _NO = {"yes", "y", "x", "true", "1", "leaked", "leak"}, {"no", "n", "false", "0", "ok"}
_SUMMARIES = {"total", "sum", "mean", "average", "sd"}  # rows that would pass for standards
_NOT_FOUND = {"nd", "n.d.", "n.a.", "lost"}


class Stated(NamedTuple):
    line: int
    id: str  # as the table has it
    gas: str
    finding: Finding


class LabTable(NamedTuple):
    stated: list[Stated]
    unknown: list[str]  # ids
    unused: Sequence[str]  # columns
    remarks: list[str]


@dataclass
class _Injection:
    line: int
    id: str
    type: str
    leaked: bool
    # By gas and unit. NaN is a word for no number, and an empty cell is not here.
    values: dict[tuple[str, str], float] = field(default_factory=dict)

    def ppm(self, gas: str) -> float | None:
        given = (self.values[gas, it] * PPM_PER[it] for it in (PPM, "ppb") if (gas, it) in self.values)
        return next((it for it in given if not math.isnan(it)), None)


def read_lab_table(path: Path, wanted: Collection[tuple[str, str]], known: Collection[str]) -> LabTable:
    """`wanted` are gases with their unit. `known` are the ids of the site's containers, `as_written`."""
    columns = {f"{gas}_{unit}": (gas, unit) for gas, kind in wanted for unit in _UNITS[kind]}
    areas = {f"{gas}_peak_area": name for name, (gas, unit) in columns.items() if unit == AREA}
    table = read_table(path, ["id", *columns, "type", "run", "leaked"], _ALIASES | areas, _STAND_INS)
    present = {name: key for name, key in columns.items() if name in table.columns}
    faults = list(table.faults)
    if "id" not in table.columns or not (present or "leaked" in table.columns):
        faults.append(f"needs the column id, and some of {', '.join(columns)}.")
    if faults:
        raise refusal(path, faults)
    runs, unknown = _runs(table, present, known, faults)
    stated, remarks = list[Stated](), list[str]()
    for name, run in runs.items() if not faults else ():
        for gas, kind in wanted:
            try:
                stated += _masses(run, gas) if kind == NANOGRAMS else _fractions(run, gas, remarks)
            except ValueError as error:
                faults.append(f"{gas}{f' of run {name}' * bool(name)}: {error}.")
    if faults:
        raise refusal(path, faults)
    return LabTable(stated, unknown, table.unused, remarks)


def _runs(
    table: Table, columns: Mapping[str, tuple[str, str]], known: Collection[str], faults: list[str]
) -> tuple[dict[str, list[_Injection]], list[str]]:
    """Other people's samples keep their place in a run, but nothing of them is read."""
    mark = mark_in(table, columns)
    runs: dict[str, list[_Injection]] = {}
    unknown = []
    for row in table.rows:
        name = row.cells.get("id", "")
        if name.casefold().rstrip(":") in _SUMMARIES or (not name and _only_repeats_units(row, columns)):
            continue
        injection = _Injection(row.line, name, "", leaked=False)
        try:
            kind = _type(row, columns, as_written(name) in known, "type" in table.columns)
            if kind == SAMPLE and as_written(name) not in known:
                unknown.append(name or f"(none in line {row.line})")
            else:
                values = {
                    key: _number(row, it, key[1], mark) for it, key in columns.items() if it in row.cells
                }
                injection = _Injection(row.line, name, kind, _has_leaked(row), values)
        except ValueError as error:
            faults.append(f"line {row.line}: {error}")
        runs.setdefault(row.cells.get("run", ""), []).append(injection)
    return runs, list(dict.fromkeys(unknown))


def _only_repeats_units(row: Row, columns: Collection[str]) -> bool:
    return not any(re.match(r"[-+.,]?\d", row.cells.get(name, "")) for name in columns)


def _type(row: Row, columns: Mapping[str, tuple[str, str]], is_known: bool, has_types: bool) -> str:
    if not means_no_value(text := row.cells.get("type", "-")):
        found = (kind for kind, words in _TYPES.items() if re.search(words, text, re.IGNORECASE))
        if kind := next(found, None):
            return kind
        raise ValueError(f"the type `{text}` is not known. Write sample, standard, running or blank.")
    if is_known:
        return SAMPLE
    units = {unit for name, (_, unit) in columns.items() if not means_no_value(row.cells.get(name, "-"))}
    if AREA in units and units & PPM_PER.keys() and not has_types:
        return STANDARD
    return BLANK if BLANK in row.cells.get("id", "").casefold() else SAMPLE


def _has_leaked(row: Row) -> bool:
    text = row.cells.get("leaked", "no").casefold()
    if text not in _YES | _NO and not means_no_value(text):
        raise ValueError(f"leaked is `{text}`. Write yes or no.")
    return text in _YES


def _number(row: Row, column: str, unit: str, mark: str | None) -> float:
    text = row.cells[column]
    if means_no_value(text) or text.casefold() in _NOT_FOUND:
        return math.nan
    try:
        if unit == NANOGRAMS and text.startswith("<"):
            return _QUANTITIES[unit].parse(text[1:], mark) / 2
        return _QUANTITIES[unit].parse(text, mark)
    except ValueError as error:
        raise ValueError(f"{column}: {error}") from None


def _masses(run: Sequence[_Injection], gas: str) -> Iterator[Stated]:
    masses = [(it, it.values.get((gas, NANOGRAMS))) for it in run]
    blanks = tuple(ng for it, ng in masses if it.type == BLANK and ng is not None and not math.isnan(ng))
    for it, ng in masses:
        if it.type == SAMPLE and (ng is not None or it.leaked):
            finding = Finding(value=_known(ng), unit=NANOGRAMS, leaked=it.leaked, blanks=blanks)
            yield Stated(it.line, it.id, gas, finding)


def _fractions(run: Sequence[_Injection], gas: str, remarks: list[str]) -> Iterator[Stated]:
    """A sample's own mole fraction goes before its peak area."""
    areas = [it.values.get((gas, AREA), math.nan) for it in run]
    samples = [(place, it) for place, it in enumerate(run) if it.type == SAMPLE]
    curve = None
    if any(it.ppm(gas) is None and not math.isnan(areas[place]) for place, it in samples):
        standards = [it.ppm(gas) if it.type == STANDARD else None for it in run]
        curve = calibrate(areas, standards)
        levels = sorted(it for it in standards if it is not None)
        remarks.append(
            f"{gas}: {len(levels)} standards of {levels[0]:g} to {levels[-1]:g} ppm scatter by "
            f"{curve.precision_ppm or 0:.2g} ppm; the response drifted by {curve.drift[-1] - 1:+.1%}."
        )
    for place, it in samples:
        finding = Finding(value=it.ppm(gas), unit=PPM, leaked=it.leaked)
        if curve and finding.value is None and not math.isnan(areas[place]):
            finding = Finding(
                value=_known(float(curve.ppm[place])),
                unit=PPM,
                sd=curve.precision_ppm,
                scale_error=curve.scale_error,
                peak_area=areas[place],
                leaked=it.leaked,
                beyond_standards=bool(curve.beyond[place]),
            )
        if it.leaked or any((gas, unit) in it.values for unit in _UNITS[PPM]):
            yield Stated(it.line, it.id, gas, finding)


def _known(number: float | None) -> float | None:
    return None if number is None or math.isnan(number) else number
