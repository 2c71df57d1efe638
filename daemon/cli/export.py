"""`chamberd export`."""

import sys
from pathlib import Path

import click

from daemon.files.flux_table import write_flux_table
from daemon.flux.units import flux_factor
from daemon.model.errors import BadInput
from daemon.site.load import load_site
from daemon.store import queries
from daemon.store.database import FILE_NAME, reading


@click.command()
@click.argument("site_file", metavar="SITE", type=click.Path(path_type=Path))
@click.option("--gas", "gases", multiple=True, help="Only this gas. May be repeated.")
@click.option("--unit", help='Such as "ug m-2 h-1". Default: umol m-2 s-1.')
def export(site_file: Path, gases: tuple[str, ...], unit: str | None) -> None:
    """Print the flux table as CSV. Works while the daemon runs."""
    site = load_site(site_file)
    with reading(site.data_dir / FILE_NAME) as store:
        stored = queries.gas_units(store)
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
        results = (result for result in queries.newest_results(store) if result.gas in wanted)
        write_flux_table(results, sys.stdout, site.zone, unit, queries.sensor_names(store))
