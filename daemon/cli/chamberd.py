"""The `chamberd` command."""

from importlib import import_module

import click

from daemon import __version__
from daemon.cli.group import HELP_OPTIONS, PlainErrors

# Each lives in the module of its name, imported when called: `fit` must load nothing POSIX-only.
COMMANDS = {
    "demo": "Watch the daemon run on simulated hardware.",
    "init": "Write an example site file to start from.",
    "check": "Find the faults of a site file, and show its timetable.",
    "run": "Run the daemon.",
    "simulate": "Run only the simulated hardware, in real time.",
    "rehearse": "Run daemon and simulated hardware in virtual time.",
    "fit": "Compute fluxes from an analyzer's recorded files.",
    "export": "Print the stored fluxes as CSV.",
}


class _LazyGroup(PlainErrors):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"daemon.cli.{cmd_name}"), cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_LazyGroup, context_settings=HELP_OPTIONS)
@click.version_option(__version__, prog_name="chamberd")
def main() -> None:
    """Measure gas exchange with chambers. To talk to a running daemon, use chamberctl."""
