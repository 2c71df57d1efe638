"""`chamberd analyze flux-limit`."""

from collections.abc import Iterator, Sequence
from typing import Any

import click
import numpy as np

from daemon.analysis import flux_limit as limits
from daemon.analysis.flux_series import FluxSeries
from daemon.cli.flux_record import note, open_record, record_options
from daemon.cli.output import utf8_stdout
from daemon.files.csv_out import Cell, write_csv
from daemon.flux.units import MOLAR_MASS_G, flux_factor
from daemon.model.errors import WorkFailed
from daemon.model.result import AREA_FLUX_UNIT

UNIT = "ug m-2 h-1"  # that of the recipe's key


@click.command("flux-limit")
@record_options
@click.option("--bins", "shows_bins", is_flag=True, help="Print the bins instead.")
@click.option("--bin-size", type=click.IntRange(30), default=limits.BIN_SIZE, show_default=True)
def flux_limit(shows_bins: bool, bin_size: int, **chosen: Any) -> None:
    """Estimate the flux under which the line is better than the exponential.

    SITE_OR_TABLE is a site file (*.toml) or a flux table.
    """
    with open_record(**chosen) as record:
        series = record.series
    rows: list[dict[str, Cell]] = []
    for site, gas in sorted({(key.site, key.gas) for key in series}):
        own = [it for key, it in series.items() if (key.site, key.gas) == (site, gas)]
        try:
            rows += [{"site": site, "gas": gas} | row for row in _rows(gas, own, bin_size, shows_bins)]
        except limits.NoLimit as why:
            note(f"{site} {gas}: {why}".lstrip())
    if not rows:
        raise WorkFailed("no flux limit could be estimated")
    write_csv(utf8_stdout(), list(rows[0]), rows)


def _rows(gas: str, own: Sequence[FluxSeries], bin_size: int, shows_bins: bool) -> Iterator[dict[str, Cell]]:
    if gas not in MOLAR_MASS_G:
        raise limits.NoLimit(f"its molar mass is not known, and a limit is in {UNIT}")
    factor = flux_factor(gas, AREA_FLUX_UNIT, UNIT)
    linear, exponential = np.concatenate([(it.linear, it.exponential) for it in own], axis=1) * factor
    bins = limits.bins_of(linear, exponential, bin_size)
    if shows_bins:
        yield from (it._asdict() | {"unit": UNIT} for it in bins)
    else:
        yield {
            "flux_limit_ug_m2_h": float(f"{limits.flux_limit(bins):.2g}"),
            "closures": sum(it.closures for it in bins),
            "usual_scatter_percent": limits.usual_scatter_percent(bins),
        }
