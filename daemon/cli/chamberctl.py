"""The `chamberctl` command. It imports little, so that it starts fast on a small PC."""

import json

import click

from daemon import __version__
from daemon.cli.group import HELP_OPTIONS, PlainErrors
from daemon.cli.status_text import status_text
from daemon.control.client import ask_daemon


@click.group(cls=PlainErrors, context_settings=HELP_OPTIONS)
@click.option(
    "--site",
    metavar="SITE",
    envvar="CHAMBERD_SITE",
    default="/etc/chamberd/site.toml",
    help="The daemon's site file. Default: $CHAMBERD_SITE, then /etc/chamberd/site.toml.",
)
@click.version_option(__version__, prog_name="chamberctl")
@click.pass_context
def main(ctx: click.Context, site: str) -> None:
    """Talk to a running chamberd."""
    ctx.obj = site


@main.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
@click.pass_obj
def status(site: str, as_json: bool) -> None:
    """Show lines, last fluxes, devices, store and broker."""
    answer = ask_daemon(site, {"command": "status"})
    click.echo(json.dumps(answer, indent=2) if as_json else status_text(answer))
