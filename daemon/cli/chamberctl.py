"""The `chamberctl` command."""

import click

from daemon import __version__
from daemon.cli.group import LazyGroup

COMMANDS = {
    "status": ("ctl.status", "Lines, last fluxes, devices, store and broker."),
    "incubation": ("ctl.incubation", "Start, end and weigh an incubation's runs."),
}


@click.group(cls=LazyGroup, listing=COMMANDS)
@click.option(
    "--site",
    metavar="SITE",
    envvar="CHAMBERD_SITE",
    default="/etc/chamberd/site.toml",
    help="Default: $CHAMBERD_SITE, then /etc/chamberd/site.toml.",
)
@click.version_option(__version__, prog_name="chamberctl")
@click.pass_context
def main(ctx: click.Context, site: str) -> None:
    """Talk to a running chamberd. Every command takes --json."""
    ctx.obj = site
