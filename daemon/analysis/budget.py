"""The budget table: a row for each period of each chamber and group. docs/budgets.md describes it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timezone
from functools import cache

import numpy as np

from daemon.analysis.budget_filling import Mask
from daemon.analysis.budget_periods import Hours, Periods, periods_of
from daemon.analysis.budget_sums import AMOUNTS, COUNTS, ChamberHours, Sums, pooled
from daemon.analysis.flux_series import FluxSeries, SeriesKey
from daemon.files.csv_out import Cell, iso_time
from daemon.flux.units import canonical_flux_unit, flux_factor
from daemon.model.flags import QUALITIES
from daemon.model.result import AREA_FLUX_UNIT

COLUMNS = (
    *("site", "group", "chamber", "gas", "period", "start", "end", "covered_percent", "sum", "unit"),
    *("error", "error_fit", "error_gaps", "error_correction", "spread_sd", "chambers"),
    *("sum_linear", "sum_exponential", "qc", *COUNTS, "filled_percent"),
    *("gwp", "co2_eq_g_m2", "co2_eq_error_g_m2"),
)
PART = " (part)"
USUAL_UNITS = {"CO2": "g m-2", "CH4": "mg m-2", "N2O": "mg m-2", "NO": "mg N m-2"}
OTHER_UNIT = "mmol m-2"
WARMING_POTENTIALS = {"CO2": 1.0, "CH4": 34.0, "N2O": 298.0}  # over 100 years, as in Machacova et al. (2016)


@dataclass(frozen=True, slots=True)
class Terms:
    periods: Sequence[str]
    first_month: int
    longest_gap_h: float
    units: Mapping[str, str]  # by gas
    potentials: Mapping[str, float]


def sum_unit(gas: str, text: str) -> str:
    """The standard spelling of an amount per area. Raises ValueError."""
    try:
        unit = canonical_flux_unit(f"{text} s-1")
    except ValueError:
        raise ValueError(
            f"`{text}` is no unit of a sum: write an amount per area, with no time, "
            "such as `g C m-2`, `mg m-2` or `kg N ha-1`"
        ) from None
    flux_factor(gas, AREA_FLUX_UNIT, unit)
    return unit.removesuffix(" s-1")


def budget_rows(
    record: Mapping[SeriesKey, FluxSeries],
    groups: Mapping[tuple[str, str], str | None],
    zones: Mapping[str, timezone],
    terms: Terms,
) -> Iterator[dict[str, Cell]]:
    """`groups` is by site and chamber, and `zones` by site. No series may be empty."""
    grouped = {key.site for key in record if groups.get((key.site, key.chamber))}
    members: defaultdict[tuple[str, str, str], dict[str, FluxSeries]] = defaultdict(dict)
    for (site, chamber, gas), series in record.items():
        group = groups.get((site, chamber)) or ("ungrouped" if site in grouped else "all")
        members[site, gas, group][chamber] = series
    for (site, gas, group), own in sorted(members.items()):
        for row in _group_rows(own, zones[site], terms):
            yield {"site": site, "group": group, "gas": gas} | _in_units(row, gas, terms)


def _group_rows(own: Mapping[str, FluxSeries], zone: timezone, terms: Terms) -> Iterator[dict[str, Cell]]:
    hours = Hours.around(
        min(it.start[0] for it in own.values()), max(it.start[-1] for it in own.values()), zone
    )
    chambers = {name: ChamberHours(series, hours, terms.longest_gap_h) for name, series in own.items()}
    for kind in terms.periods:
        periods = periods_of(hours, kind, terms.first_month)
        group = pooled(list(chambers.values()), periods)
        for (name, chamber), is_member in zip(chambers.items(), group.members, strict=True):
            sums = chamber.sums(periods, chamber.covered)
            same_hours = is_member & (periods.total(chamber.covered) == periods.total(group.counted))
            sums["spread_sd"] = np.where(same_hours, group.sums["spread_sd"], math.nan)
            sums["chambers"] = np.ones(len(periods.labels))
            yield from _rows(name, sums, chamber.covered, periods, hours)
        yield from _rows(None, group.sums, group.counted, periods, hours)


def _rows(
    chamber: str | None, sums: Sums, counted: Mask, periods: Periods, hours: Hours
) -> Iterator[dict[str, Cell]]:
    covered = np.flatnonzero(counted)
    for index, first, count in zip(
        *np.unique(periods.of_hour[covered], return_index=True, return_counts=True), strict=True
    ):
        row = {name: float(values[index]) for name, values in sums.items()}
        row["error"] = math.hypot(row["error_fit"], row["error_gaps"], row["error_correction"])
        row["covered_percent"] = float(100 * count / periods.whole_hours[index])
        row["filled_percent"] = float(100 * row["filled_hours"] / count)
        yield {
            **{name: value if math.isfinite(value) else None for name, value in row.items()},
            "chamber": chamber,
            "period": periods.labels[index] + ("" if count == periods.whole_hours[index] else PART),
            "start": iso_time(hours.start_of(int(covered[first])), hours.zone),
            "end": iso_time(hours.start_of(int(covered[first + count - 1]) + 1), hours.zone),
            "qc": ";".join(quality for quality, name in zip(QUALITIES, COUNTS, strict=True) if row[name]),
        }


def _in_units(row: dict[str, Cell], gas: str, terms: Terms) -> dict[str, Cell]:
    unit, potential = terms.units[gas], terms.potentials.get(gas)
    factor = _per_umol_m2(gas, unit)
    to_co2 = None if potential is None else potential * _per_umol_m2(gas, "g m-2")
    return row | {
        **{name: _times(row[name], factor) for name in (*AMOUNTS, "error", "spread_sd")},
        "unit": unit,
        "gwp": potential,
        "co2_eq_g_m2": _times(row["sum"], to_co2),
        "co2_eq_error_g_m2": _times(row["error"], to_co2 and abs(to_co2)),
    }


@cache
def _per_umol_m2(gas: str, unit: str) -> float:
    return flux_factor(gas, AREA_FLUX_UNIT, f"{unit} s-1")


def _times(cell: Cell, factor: float | None) -> float | None:
    return cell * factor if isinstance(cell, float) and factor is not None else None
