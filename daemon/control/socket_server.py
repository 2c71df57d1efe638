"""The control socket: one JSON line in, one out."""

import asyncio
import json
import os
import socket
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

from daemon.control.socket_path import LONGEST_MESSAGE_BYTES, short_address
from daemon.model.errors import WorkFailed

CLIENT_TIMEOUT_S = 5.0

Commands = Mapping[str, Callable[[], dict[str, Any]]]


@asynccontextmanager
async def control_socket(path: str, commands: Commands) -> AsyncIterator[None]:
    """Call with the site's lock held: a socket left by a crash is replaced."""

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(TimeoutError, ConnectionError):
                async with asyncio.timeout(CLIENT_TIMEOUT_S):
                    writer.write(json.dumps(await _answer(reader, commands)).encode() + b"\n")
                    await writer.drain()
        finally:
            writer.close()

    server = await asyncio.start_unix_server(serve, sock=_bound(path), limit=LONGEST_MESSAGE_BYTES)
    try:
        yield
    finally:
        server.close()
        _remove(path)


def _bound(path: str) -> socket.socket:
    listener = socket.socket(socket.AF_UNIX)
    try:
        _remove(path)
        os.fchmod(listener.fileno(), 0o660)  # before binding, so that it is never open to others
        with short_address(path) as address:
            listener.bind(address)
        Path(path).chmod(0o660)
    except OSError as error:
        listener.close()
        cause = error.strerror or error
        raise WorkFailed(
            f"cannot make the control socket {path}: {cause}; make its folder writable"
        ) from None
    return listener


def _remove(path: str) -> None:
    if Path(path).is_socket():
        Path(path).unlink()


async def _answer(reader: asyncio.StreamReader, commands: Commands) -> dict[str, Any]:
    try:
        command = commands[json.loads(await reader.readline())["command"]]
    except (ValueError, KeyError, TypeError, RecursionError):
        return {"error": f'send one short line such as {{"command": "status"}}; known: {", ".join(commands)}'}
    return command()
