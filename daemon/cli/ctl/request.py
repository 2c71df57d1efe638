"""Sends a request to the daemon and prints what comes back."""

import json
from collections.abc import Callable
from typing import Any

import click

from daemon.control.client import Fields, ask_daemon

AS_JSON = "chamberctl.json"


def _remember(ctx: click.Context, _: click.Parameter, value: bool) -> None:
    ctx.meta[AS_JSON] = value


json_option = click.option("--json", is_flag=True, expose_value=False, callback=_remember, help="Print JSON.")


def _message(fields: Fields) -> str:
    return str(fields["message"])


def _show_progress(progress: Fields) -> None:
    click.echo(progress["message"], err=True)


def _prompt(text: str) -> str:
    return str(click.prompt(text, default="", show_default=False, prompt_suffix=" ", err=True))


def send(
    command: str,
    text: Callable[[Fields], str] = _message,
    on_progress: Callable[[Fields], None] = _show_progress,
    /,
    **fields: Any,
) -> Fields:
    """`text` words the answer for a person. Fields that are None are left to the daemon's defaults."""
    ctx = click.get_current_context()
    request = {"command": command} | {key: value for key, value in fields.items() if value is not None}
    answer = ask_daemon(ctx.obj, request, on_progress, _prompt)
    click.echo(json.dumps(answer, indent=2) if ctx.meta.get(AS_JSON) else text(answer))
    return answer
