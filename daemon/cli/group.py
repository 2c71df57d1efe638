"""What both commands share: errors end in one message and an exit status."""

import sys
from typing import Any

import click

from daemon.model.errors import BadInput, WorkFailed

HELP_OPTIONS = {"help_option_names": ["-h", "--help"]}


class PlainErrors(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (BadInput, WorkFailed) as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(2 if isinstance(error, BadInput) else 1)
