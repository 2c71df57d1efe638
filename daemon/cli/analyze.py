"""`chamberd analyze`. Each subcommand has a module of its own."""

import click

from daemon.cli.analyze_budget import budget
from daemon.cli.analyze_flux_limit import flux_limit
from daemon.cli.analyze_incubation import incubation


@click.group(commands=[budget, flux_limit, incubation])
def analyze() -> None:
    """Work on many measurements together."""
