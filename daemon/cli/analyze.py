"""`chamberd analyze`. Each subcommand has a module of its own."""

import click

from daemon.cli.analyze_incubation import incubation


@click.group(commands=[incubation])
def analyze() -> None:
    """Work on many measurements together."""
