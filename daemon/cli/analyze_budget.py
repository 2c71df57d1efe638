"""`chamberd analyze budget`."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import click
import numpy as np

from daemon.analysis.budget_periods import PERIODS
from daemon.analysis.flux_series import FluxSeries, SeriesKey
from daemon.cli.flux_record import Record, note, open_record, record_options
from daemon.cli.output import utf8_stdout
from daemon.cli.selection import by_gas, checked_units
from daemon.files.csv_out import Cell, write_csv
from daemon.files.numbers import Quantity
from daemon.flux.units import molar_mass_g
from daemon.model.errors import BadInput, WorkFailed

_POTENTIAL = Quantity("times CO2", -1e5, 1e5)
_MIXED_LENGTHS = 2.0  # the longest closure over the usual short one


@click.command()
@record_options
@click.option(
    "--period", "periods", multiple=True, type=click.Choice(PERIODS), help="May be repeated. Default: year."
)
@click.option(
    "--first-month", type=click.IntRange(1, 12), default=1, help="Of the year. Default: 1, January."
)
@click.option(
    "--unit", "units", multiple=True, metavar="[GAS=]UNIT", help='Of the sums, such as CO2="g C m-2".'
)
@click.option(
    "--gwp", multiple=True, metavar="GAS=NUMBER", help="Warming potential. Default: CH4=34, N2O=298."
)
@click.option(
    "--longest-gap-days", type=click.IntRange(0), default=31, help="Longer gaps are not filled. Default: 31."
)
@click.option(
    "--short-closure-s",
    type=click.IntRange(1),
    help="Correct closures of this length to the longer ones among them.",
)
def budget(
    periods: tuple[str, ...],
    first_month: int,
    units: tuple[str, ...],
    gwp: tuple[str, ...],
    longest_gap_days: int,
    short_closure_s: int | None,
    **chosen: Any,
) -> None:
    """Sum each chamber's and group's fluxes over years, seasons, months, days or hours.

    SITE_OR_TABLE is a site file (*.toml) or a flux table. All times are the site's standard time.
    """
    # Imported here: the other subcommands need no sparse matrices.
    from daemon.analysis import budget as table

    with open_record(**chosen) as record:
        gases = {key.gas for key in record.series}
        usual = {gas: table.USUAL_UNITS.get(gas, table.OTHER_UNIT) for gas in gases}
        terms = table.Terms(
            periods=list(dict.fromkeys(periods)) or ["year"],
            first_month=first_month,
            longest_gap_h=24 * longest_gap_days,
            units=checked_units(usual | by_gas("--unit", units, gases), table.sum_unit),
            potentials=table.WARMING_POTENTIALS | _potentials(gwp, gases | table.WARMING_POTENTIALS.keys()),
        )
        series = _corrected(record, short_closure_s) if short_closure_s else _uncorrected(record)
    rows = table.budget_rows(series, record.groups, record.zones, terms)
    write_csv(utf8_stdout(), table.COLUMNS, _noting_parts(rows))


def _potentials(texts: Sequence[str], gases: Collection[str]) -> dict[str, float]:
    if bare := [text for text in texts if not text.rpartition("=")[0].strip()]:
        raise BadInput(f"--gwp {bare[0]}: name the gas too, as in CH4=27")
    given = by_gas("--gwp", texts, gases)
    try:
        return {gas: _POTENTIAL.parse(text) for gas, text in given.items() if molar_mass_g(gas)}
    except ValueError as error:
        raise BadInput(f"--gwp: {error}") from None


def _uncorrected(record: Record) -> dict[SeriesKey, FluxSeries]:
    for series in record.series.values():
        lengths = series.length_s[np.isfinite(series.length_s)]
        short, long = np.percentile(lengths, (10, 99)) if len(lengths) else (math.nan, math.nan)
        if long > _MIXED_LENGTHS * short:
            note(f"Closures of about {short:.0f} s and {long:.0f} s are summed alike; see --short-closure-s.")
            break
    return record.series


def _corrected(record: Record, short_s: float) -> dict[SeriesKey, FluxSeries]:
    if not record.stored:
        raise BadInput(
            "--short-closure-s cuts the long closures' traces short, and a table has none; "
            "give the site file or --database"
        )
    # Imported here: a table needs no database.
    from daemon.analysis.budget_short import FEWEST_DAYS, LONG, SHORT, corrected, shares_when_cut
    from daemon.store.raw import measurements_between

    starts = np.concatenate([it.start[it.length_s <= SHORT * short_s] for it in record.series.values()])
    if not len(starts):
        raise BadInput(f"--short-closure-s: no chosen closure is as short as {short_s:g} s; leave it out")
    source, week_s = record.stored.source, 8 * 86400
    chambers = sorted({key.chamber for key in record.series})
    traces = measurements_between(
        source.connection, float(starts.min() - week_s), float(starts.max() + week_s), chambers, **source.only
    )
    shares = shares_when_cut(traces, short_s)
    series = {
        key: corrected(it, shares.get(key, {}), short_s, record.zones[key.site])
        for key, it in record.series.items()
    }
    lost = sum(len(record.series[key]) - len(it) for key, it in series.items())
    need = f"closures of {LONG * short_s:g} s or more in its chamber on {FEWEST_DAYS} of the 14 days around"
    if lost == len(starts):
        raise WorkFailed(f"--short-closure-s: no short closure can be corrected; each needs {need}")
    if lost:
        note(f"Short fluxes left out: {lost} of {len(starts)}. Each needs {need}.")
    return {key: it for key, it in series.items() if len(it)}


def _noting_parts(rows: Iterable[dict[str, Cell]]) -> Iterator[dict[str, Cell]]:
    parts = 0
    for row in rows:
        parts += row["covered_percent"] != 100
        yield row
    if parts:
        note(f"Rows marked (part): {parts}. Each sums only what the data cover of its period.")
