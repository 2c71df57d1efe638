"""`chamberctl commission`."""

import sys

import click

from daemon.cli.ctl.request import json_option, send


@click.command()
@click.argument("chambers", metavar="[CHAMBER]...", nargs=-1)
@click.option("--longest-lag-s", type=float, help="How long to wait for a puff. Default: 60.")
@click.option("--decay-s", type=float, help="How long to watch it decay. Default: 120.")
@click.option("--leak-limit-per-s", type=float, help="Default: 1 mm/s over the headspace's height.")
@json_option
def commission(chambers: tuple[str, ...], **limits: float | None) -> None:
    """Test each chamber's lid, fan, valve, tube, lag and seal, with you beside it.

    The line must be paused. The results become facts. Exits with 1 if a fault is found.
    """
    sys.exit(not send("commission", chambers=list(chambers), **limits)["passed"])
