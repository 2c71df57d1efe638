"""The budget table: a row for each period of each chamber and group. docs/budgets.md describes it."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timezone
from functools import cache
from itertools import compress

import numpy as np

from daemon.analysis.budget_filling import Mask
from daemon.analysis.budget_periods import PART, Hours, Periods, periods_of
from daemon.analysis.budget_sums import AMOUNTS, COUNTS, ChamberHours, Sums, pooled
from daemon.analysis.flux_series import FluxSeries, GroupKey, SeriesKey, in_groups
from daemon.files.csv_out import Cell, iso_time
from daemon.flux.units import flux_factor
from daemon.model.flags import QUALITIES
from daemon.model.result import AREA_FLUX_UNIT
from daemon.model.trace import Floats

COLUMNS = (
    *(
        "site",
        "group",
        "chamber",
        "gas",
        "surface",
        "period",
        "start",
        "end",
        "covered_percent",
        "sum",
        "unit",
    ),
    *("error", "error_fit", "error_gaps", "error_correction", "spread_sd", "chambers"),
    *("sum_linear", "sum_exponential", "qc", *COUNTS, "filled_percent", "filled_by", "method"),
    *("gwp", "co2_eq_g_m2", "co2_eq_error_g_m2"),
)


@dataclass(frozen=True, slots=True)
class Terms:
    periods: Sequence[str]
    first_month: int
    longest_gap_h: float
    units: Mapping[str, str]  # by gas
    potentials: Mapping[str, float]
    methods: Mapping[SeriesKey, set[str]]
    responses: Mapping[SeriesKey, Callable[[Hours], Floats]]  # for those whose gaps follow one


@dataclass(frozen=True, slots=True)
class Omissions:
    """What the groups' rows leave out, in some period."""

    apart: set[GroupKey] = field(default_factory=set)  # no row, since the chambers share no hour
    chambers: set[SeriesKey] = field(default_factory=set)  # they cover less than others of their group


def budget_rows(
    record: Mapping[SeriesKey, FluxSeries],
    groups: Mapping[tuple[str, str], str | None],
    zones: Mapping[str, timezone],
    terms: Terms,
    omissions: Omissions,
) -> Iterator[dict[str, Cell]]:
    """`groups` is by site and chamber, and `zones` by site. No series may be empty. Fills `omissions`."""
    for group, keys in in_groups(record, groups).items():
        for row in _group_rows(
            group, {key: record[key] for key in keys}, zones[group.site], terms, omissions
        ):
            yield group._asdict() | _in_units(row, group.gas, terms)


def _group_rows(
    name: GroupKey, own: Mapping[SeriesKey, FluxSeries], zone: timezone, terms: Terms, omissions: Omissions
) -> Iterator[dict[str, Cell]]:
    hours = Hours.around(
        min(it.start[0] for it in own.values()), max(it.start[-1] for it in own.values()), zone
    )
    responses = {key: terms.responses[key](hours) for key in own if key in terms.responses}
    chambers = {
        key: ChamberHours(it, hours, terms.longest_gap_h, responses.get(key)) for key, it in own.items()
    }
    how = [{"method": terms.methods[key], "filled_by": {it.filled_by}} for key, it in chambers.items()]
    for kind in terms.periods:
        periods = periods_of(hours, kind, terms.first_month)
        group = pooled(list(chambers.values()), periods)
        for (key, chamber), is_member, words in zip(chambers.items(), group.members, how, strict=True):
            sums = chamber.sums(periods, chamber.covered)
            same_hours = is_member & (periods.total(chamber.covered) == periods.total(group.counted))
            sums["spread_sd"] = np.where(same_hours, group.sums["spread_sd"], math.nan)
            sums["chambers"] = np.ones(len(periods.labels))
            listed = _listed([words])
            yield from (row | listed for _, row in _rows(key.chamber, sums, chamber.covered, periods, hours))
        for index, row in _rows(None, group.sums, group.counted, periods, hours):
            yield row | _listed(
                [it for it, counts in zip(how, group.members[:, index], strict=True) if counts]
            )
        if (group.members.any(axis=0) & (periods.total(group.counted) == 0)).any():
            omissions.apart.add(name)
        omissions.chambers.update(compress(chambers, map(any, group.left_out)))


def _listed(how: Sequence[Mapping[str, Iterable[str]]]) -> dict[str, Cell]:
    return {name: ";".join(sorted({word for it in how for word in it[name] if word})) for name in how[0]}


def _rows(
    chamber: str | None, sums: Sums, counted: Mask, periods: Periods, hours: Hours
) -> Iterator[tuple[int, dict[str, Cell]]]:
    covered = np.flatnonzero(counted)
    for index, first, count in zip(
        *np.unique(periods.of_hour[covered], return_index=True, return_counts=True), strict=True
    ):
        row = {name: float(values[index]) for name, values in sums.items()}
        row["error_fit"] = math.hypot(row.pop("error_own"), row.pop("error_shared"))
        row["error"] = math.hypot(row["error_fit"], row["error_gaps"], row["error_correction"])
        row["covered_percent"] = float(100 * count / periods.whole_hours[index])
        row["filled_percent"] = float(100 * row["filled_hours"] / count)
        yield (
            index,
            {
                **{name: value if math.isfinite(value) else None for name, value in row.items()},
                "chamber": chamber,
                "period": periods.labels[index] + ("" if count == periods.whole_hours[index] else PART),
                "start": iso_time(hours.start_of(int(covered[first])), hours.zone),
                "end": iso_time(hours.start_of(int(covered[first + count - 1]) + 1), hours.zone),
                "qc": ";".join(quality for quality, name in zip(QUALITIES, COUNTS, strict=True) if row[name]),
            },
        )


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
