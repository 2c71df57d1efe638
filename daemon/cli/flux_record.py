"""How `budget` and `flux-limit` get their fluxes: from a site, a database or a flux table."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timezone, tzinfo
from pathlib import Path

import click

from daemon.analysis.flux_series import FluxSeries, SeriesKey, series_of
from daemon.analysis.spikes import find_spikes
from daemon.cli.selection import Selection, Stored, selection_options
from daemon.cli.source import F, database_options, looks_like_url, open_source
from daemon.files.flux_table_in import FluxTable
from daemon.files.standard_time import standard_time
from daemon.files.times import parse_zone
from daemon.model.errors import BadInput, WorkFailed
from daemon.model.flags import BAD, GOOD, QUALITIES, SUSPECT
from daemon.model.result import AREA_FLUX_UNIT, Result


@dataclass(frozen=True, slots=True)
class Record:
    series: dict[SeriesKey, FluxSeries]  # none is empty
    groups: Mapping[tuple[str, str], str | None]  # by site and chamber
    zones: Mapping[str, timezone]  # by site, its standard time
    stored: Stored | None  # None for a table


def record_options(command: F) -> F:
    """Gives the command the parameters of `open_record`."""
    for option in (
        click.option(
            "--timezone", "zone_name", metavar="ZONE", help="Of a table's site, such as Europe/Helsinki."
        ),
        click.option("--keep-spikes", is_flag=True, help="Do not apply the 14-day spike filter."),
        click.option("--qc", default=f"{GOOD},{SUSPECT}", show_default=True, help="The qualities to use."),
        selection_options,
        database_options,
        click.argument("source", metavar="[SITE_OR_TABLE]", required=False, type=click.Path(path_type=Path)),
    ):
        command = option(command)
    return command


@contextmanager
def open_record(
    source: Path | None,
    database: str | None,
    site_name: str | None,
    qc: str,
    keep_spikes: bool,
    zone_name: str | None,
    gases: Sequence[str],
    chambers: Sequence[str],
    since: str | None,
    until: str | None,
    frozen: str | None,
) -> Iterator[Record]:
    selection, qualities = Selection(gases, chambers, since, until, frozen), _qualities(qc)
    if source and source.suffix.lower() != ".toml" and not (database or looks_like_url(source)):
        yield _usable(_of_table(source, site_name, zone_name, selection), selection, qualities, keep_spikes)
        return
    if zone_name:
        raise BadInput("--timezone is for a table; a site has its `timezone` in the site file")
    with open_source(source, database, site_name) as opened:
        stored = Stored(opened, source, selection)
        series = series_of(_per_area(stored.results()))
        zones = {site: standard_time(stored.zone(site), time) for site, time in _last_starts(series).items()}
        groups = {key: plot.group for key, plot in stored.plots().items()}
        yield _usable(Record(series, groups, zones, stored), selection, qualities, keep_spikes)


def note(text: str) -> None:
    click.echo(text, err=True)


def _of_table(path: Path, site_name: str | None, zone_name: str | None, selection: Selection) -> Record:
    if selection.frozen:
        raise BadInput("--frozen needs a site file or --database; a table has only one state")
    zone = _zone(zone_name) if zone_name else None
    table = FluxTable(path, zone)
    series = series_of(table.results())
    if site_name is not None and site_name not in table.zones:
        raise BadInput(
            f'--site: {path} has no site "{site_name}"; it has: {", ".join(table.zones) or "none"}'
        )
    gases = selection.gases_among(key.gas for key in series)
    chambers = selection.chambers_among({key.chamber for key in series})
    series = {
        key: it
        for key, it in series.items()
        if key.gas in gases and key.chamber in chambers and site_name in (None, key.site)
    }
    zones = {
        site: standard_time(zone or table.zones[site], time) for site, time in _last_starts(series).items()
    }
    if not zone:
        for offset in dict.fromkeys(zones.values()):
            note(f"{path}: {offset} is taken for standard time. If it is summer time, give --timezone.")
    return Record(series, table.groups, zones, None)


def _usable(record: Record, selection: Selection, qualities: Sequence[str], keep_spikes: bool) -> Record:
    usable, spikes = {}, Counter[str]()
    for key, series in record.series.items():
        period = selection.period(record.zones[key.site])
        if not keep_spikes:  # on the whole record, so that a flux is a spike whatever period is asked for
            found = find_spikes(series)
            spikes[key.gas] += len(series.where(found).between(*period))
            series = series.where(~found)
        if len(chosen := series.where(series.has_quality(qualities)).between(*period)):
            usable[key] = chosen
    for gas, count in (+spikes).items():
        note(f"{gas}: spikes left out: {count}. `chamberd export --spikes` shows them.")
    if not usable:
        raise WorkFailed(f"none of the chosen closures has a flux per area that is {' or '.join(qualities)}")
    return Record(usable, record.groups, record.zones, record.stored)


def _per_area(results: Iterable[Result]) -> Iterator[Result]:
    return (it for it in results if it.unit == AREA_FLUX_UNIT)


def _last_starts(series: Mapping[SeriesKey, FluxSeries]) -> dict[str, float]:
    return {
        key.site: float(it.start[-1]) for key, it in sorted(series.items(), key=lambda it: it[1].start[-1])
    }


def _qualities(text: str) -> list[str]:
    names = text.lower().replace(",", " ").replace(";", " ").split()
    if not names or not set(names) <= set(QUALITIES):
        raise BadInput(
            f'--qc: "{text}" is not among {GOOD}, {SUSPECT} and {BAD}; write it like {GOOD},{SUSPECT}'
        )
    return names


def _zone(name: str) -> tzinfo:
    try:
        return parse_zone(name)
    except ValueError as error:
        raise BadInput(f"--timezone: {error}") from None
