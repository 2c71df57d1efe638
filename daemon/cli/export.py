"""`chamberd export`."""

import sys
from pathlib import Path

import click

from daemon.cli.source import database_options, open_source
from daemon.files.flux_table import write_flux_table
from daemon.flux.units import flux_factor
from daemon.model.errors import BadInput
from daemon.store import queries


@click.command()
@click.argument("site_file", metavar="[SITE]", required=False, type=click.Path(path_type=Path))
@database_options
@click.option("--gas", "gases", multiple=True, help="Only this gas. May be repeated.")
@click.option("--unit", help='Such as "ug m-2 h-1". Default: umol m-2 s-1.')
def export(
    site_file: Path | None,
    database: str | None,
    site_name: str | None,
    gases: tuple[str, ...],
    unit: str | None,
) -> None:
    """Print the flux table as CSV. Works while the daemon runs."""
    with open_source(site_file, database, site_name) as source:
        store = source.connection
        stored = queries.gas_units(store, **source.only)
        known = {gas.lower(): gas for gas, _ in stored}
        names = [name.strip() for gas in gases for name in gas.split(",")]
        if unknown := [name for name in names if name.lower() not in known]:
            raise BadInput(
                f"--gas: no {unknown[0]} flux is stored; there are: {', '.join(known.values()) or 'none'}"
            )
        wanted = {known[name.lower()] for name in names} or set(known.values())
        for gas, stored_unit in stored:  # before the first row, so that no half table is printed
            try:
                flux_factor(gas, stored_unit, unit if unit and gas in wanted else stored_unit)
            except ValueError as error:
                raise BadInput(f"--unit: {error}") from None
        sensors = queries.sensor_names(store, **source.only)
        results = (it for it in queries.newest_results(store, **source.only) if it.gas in wanted)
        write_flux_table(results, sys.stdout, source.zone, unit, sensors)
