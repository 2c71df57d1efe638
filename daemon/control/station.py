"""Builds the daemon from its surroundings, runs it, and ends it safely whatever happens."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from concurrent.futures import Executor
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from daemon.control.context import Context
from daemon.control.devices import close_devices, open_devices
from daemon.control.hardware import LineHardware
from daemon.control.line import Line
from daemon.control.listening_line import ListeningLine
from daemon.control.lock import site_lock
from daemon.control.recorder import Recorder
from daemon.control.sampling import ContinuousRecord, LiveTopic
from daemon.control.scheduled_line import ScheduledLine
from daemon.control.socket_path import socket_path
from daemon.control.socket_server import control_socket
from daemon.control.status import status
from daemon.model.errors import WorkFailed
from daemon.model.result import Result
from daemon.publish.broker import Connect
from daemon.publish.publisher import Publisher
from daemon.site.model import Site
from daemon.store.database import FILE_NAME
from daemon.store.writer import Store
from drivers.ports import Opener

log = logging.getLogger(__name__)

LAST_WRITES_S = 20.0
LAST_MESSAGES_S = 3.0


@dataclass(frozen=True)
class Surroundings:
    """All that the daemon touches. A rehearsal passes in-memory ones."""

    opener: Opener
    wall: Callable[[], float]
    executor: Executor  # of one thread, for the store
    broker: Connect | None
    new_store_id: str
    durable: bool = True
    on_results: Callable[[list[Result]], None] | None = None


async def run_station(site: Site, around: Surroundings, stop: asyncio.Event) -> None:
    """Runs until `stop` is set. The safe state comes first, and again last."""
    with site_lock(site.data_dir):
        devices = open_devices(site, around.opener)
        hardware = {name: LineHardware(name, it, devices) for name, it in site.lines.items() if not it.listen}
        started = asyncio.get_running_loop().time()
        try:
            await _each_line(line.start() for line in hardware.values())
            async with _recording(site, around) as recorder, _publishing(site, around, recorder) as publisher:
                context = Context(site, devices, recorder, publisher, around.wall, started)
                try:
                    await _measure(context, hardware, stop)
                finally:
                    await _each_line(line.make_safe() for line in hardware.values())
        except ExceptionGroup as group:
            raise _first_cause(group) from None
        finally:
            close_devices(devices)
    if problems := [f"line {name}: {it.problem}" for name, it in hardware.items() if it.problem]:
        raise WorkFailed(f"stopped, but {'; '.join(problems)}")


async def _measure(context: Context, hardware: dict[str, LineHardware], stop: asyncio.Event) -> None:
    site = context.site
    lines = [_line(context, name, hardware) for name in site.lines]
    record = ContinuousRecord(context.devices, context.recorder, context.utc)
    if context.publisher and site.mqtt:
        for device in context.devices.values():
            LiveTopic(device, context.publisher, site.mqtt.live_every_s, context.utc)
    async with AsyncExitStack() as stack:
        stack.callback(record.save)
        commands = {"status": partial(status, context, lines, hardware)}
        await stack.enter_async_context(control_socket(socket_path(site.path), commands))
        work = [
            *(line.run() for line in lines),
            *(it.poll() for it in context.devices.values()),
            record.run(),
        ]
        await stack.enter_async_context(_running(*work))
        log.info("site %s is running; data in %s", site.name, site.data_dir)
        await stop.wait()


def _line(context: Context, name: str, hardware: dict[str, LineHardware]) -> Line:
    settings = context.site.lines[name]
    if settings.round_s:
        return ScheduledLine(context, name, hardware[name], settings.round_s)
    return ListeningLine(context, name, str(settings.listen))


async def _each_line(moves: Iterable[Coroutine[Any, Any, None]]) -> None:
    """A bug on one line must not cut short another's way to the safe state."""
    for outcome in await asyncio.gather(*moves, return_exceptions=True):
        if outcome:
            raise outcome


@asynccontextmanager
async def _running(*work: Coroutine[Any, Any, None]) -> AsyncIterator[list[asyncio.Task[None]]]:
    """Tasks that last as long as the block. If one fails, so does the block."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(job) for job in work]
        yield tasks
        for task in tasks:
            task.cancel()


@asynccontextmanager
async def _recording(site: Site, around: Surroundings) -> AsyncIterator[Recorder]:
    loop = asyncio.get_running_loop()
    open_store = partial(
        Store,
        site.data_dir / FILE_NAME,
        simulated=site.station.simulated,
        durable=around.durable,
        new_id=around.new_store_id,
        now=around.wall(),
    )
    store = await loop.run_in_executor(around.executor, open_store)
    try:
        recorder = Recorder(site, store, around.executor)
        if around.on_results:
            recorder.listeners.append(around.on_results)
        await recorder.recover(around.wall())
        async with _running(recorder.run()):
            yield recorder
    finally:
        await loop.run_in_executor(around.executor, store.close)


@asynccontextmanager
async def _publishing(
    site: Site, around: Surroundings, recorder: Recorder
) -> AsyncIterator[Publisher | None]:
    """On the way out, the last rows are stored first, so that they can still be sent."""
    if not around.broker:
        try:
            yield None
        finally:
            await _last_writes(recorder)
        return
    publisher = Publisher(site.name, around.broker, recorder, around.wall)
    recorder.listeners.append(lambda _: publisher.outbox_grew())
    async with _running(publisher.run()) as tasks:
        state = "offline"  # a clean disconnection sends no will, so a crash has to say it itself
        try:
            yield publisher
            state = "stopped"
        finally:
            await _last_writes(recorder)
            publisher.finish(state)
            if not publisher.error:
                await asyncio.wait(tasks, timeout=LAST_MESSAGES_S)


async def _last_writes(recorder: Recorder) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(LAST_WRITES_S):
            await recorder.drained()
            return
    log.error("stopping with %d writes not stored: %s", recorder.waiting + 1, recorder.error)


def _first_cause(error: Exception) -> Exception:
    return _first_cause(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error
