"""A site's hardware alone, in real time, on pseudo-terminals and loopback ports."""

import asyncio
import csv
import json
import os
import signal
import sys
import time
import tty
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path

from daemon.model.errors import WorkFailed
from daemon.rehearsal.memory_links import MemoryPort
from daemon.rehearsal.world import build_world
from daemon.site.model import Site
from daemon.site.sandbox import write_sandboxed
from drivers.ports import OnBytes, Port, tcp_endpoint
from hw_sim.incubator.rig import Loading
from hw_sim.world import World

_TICK_S = 0.02
_LOOPBACK = "127.0.0.1"
_MOST_UNREAD_BYTES = 1 << 20

Plug = Callable[[OnBytes], Port]


def simulate_site(site: Site, folder: Path, seed: int, on_ready: Callable[[Path], None]) -> None:
    """Run until SIGTERM or SIGINT. `on_ready` gets the site file that points at the hardware."""
    try:
        asyncio.run(_serve(site, folder, seed, on_ready))
    except OSError as error:
        raise WorkFailed(f"the simulation in {folder} stopped: {error}") from None


async def _serve(site: Site, folder: Path, seed: int, on_ready: Callable[[Path], None]) -> None:
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    wall_ahead_s = time.time() - loop.time()

    def clock() -> float:
        return loop.time() + wall_ahead_s

    world = build_world(site, seed, clock())
    _load_soil(world)
    async with AsyncExitStack() as stack:
        links = {}
        for link in world.buses:
            plug = partial(MemoryPort, world, link, clock)
            links[link] = await _listen(plug, stack) if tcp_endpoint(link) else _open_terminal(plug, stack)
        path = write_sandboxed(site, folder, links)
        log = folder / "hardware.jsonl"
        log.touch()
        on_ready(path)
        while not stop.is_set():
            await asyncio.sleep(_TICK_S)
            world.advance_to(clock())
            _log_moves(world, log)
            world.truths.clear()


def _load_soil(world: World) -> None:
    for line, incubator in world.incubators.items():
        print(f"Line {line} has fresh soil:", file=sys.stderr)
        table = csv.DictWriter(sys.stderr, ["cuvette", *Loading.__annotations__], lineterminator="\n")
        table.writeheader()
        loaded = incubator.load_fresh(incubator.temperature_c())
        table.writerows({"cuvette": cuvette, **loading} for cuvette, loading in loaded.items())


def _log_moves(world: World, path: Path) -> None:
    if world.moves:
        with path.open("a", encoding="utf-8") as log:
            for move in world.moves:
                log.write(json.dumps(move._asdict() | {"time": round(move.time, 3)}) + "\n")
        world.moves.clear()


def _open_terminal(plug: Plug, stack: AsyncExitStack) -> str:
    # The host's end stays open here too, or the terminal would hang up whenever the host closes it.
    ours, hosts = os.openpty()
    stack.callback(os.close, ours)
    stack.callback(os.close, hosts)
    tty.setraw(hosts)
    os.set_blocking(ours, False)

    def to_host(data: bytes) -> None:
        with suppress(BlockingIOError):  # as on a real line, what nobody reads is lost
            os.write(ours, data)

    def from_host() -> None:
        with suppress(BlockingIOError):  # the host flushed its output first
            port.write(os.read(ours, 4096))

    port = plug(to_host)
    stack.callback(port.close)
    loop = asyncio.get_running_loop()
    loop.add_reader(ours, from_host)
    stack.callback(loop.remove_reader, ours)
    return os.ttyname(hosts)


async def _listen(plug: Plug, stack: AsyncExitStack) -> str:
    server = await asyncio.get_running_loop().create_server(lambda: _Client(plug), _LOOPBACK, 0)
    stack.callback(server.close)
    return f"tcp://{_LOOPBACK}:{server.sockets[0].getsockname()[1]}"


class _Client(asyncio.Protocol):
    def __init__(self, plug: Plug) -> None:
        self._plug = plug

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.WriteTransport)
        self._transport = transport
        self._port = self._plug(self._to_host)

    def data_received(self, data: bytes) -> None:
        self._port.write(data)

    def eof_received(self) -> bool:
        """A client such as `nc` stops sending before its reply is due."""
        asyncio.get_running_loop().call_later(1.0, self._transport.close)
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        self._port.close()

    def _to_host(self, data: bytes) -> None:
        if not self._transport.is_closing() and self._transport.get_write_buffer_size() < _MOST_UNREAD_BYTES:
            self._transport.write(data)
