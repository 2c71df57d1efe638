"""A line's lids, valves, fans and pump: their safe state, and the lease without which nothing leaves it."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Mapping
from contextlib import asynccontextmanager

from daemon.control.devices import Device
from daemon.control.lids import Lid, make_lid
from daemon.control.switchboard import Switchboard
from daemon.methods.settings import LineSettings
from drivers.api import Kind
from drivers.errors import DeviceError, LinkDown

log = logging.getLogger(__name__)


class LineHardware:
    """Safe is: every lid open, fans off, the valves on ambient air, and the pump on only then."""

    def __init__(self, name: str, line: LineSettings, devices: Mapping[str, Device]) -> None:
        self.name = name
        self.line = line
        self.holder: Lease | None = None
        chambers = line.chambers
        wires = [*line.wires(), *(wire for chamber in chambers.values() for wire in chamber.wires())]
        self.board = Switchboard(devices, (wire.channel for wire in wires if Kind.SWITCH in wire.kinds))
        self.lids = {name: make_lid(it.lid, self.board) for name, it in chambers.items() if it.lid}
        self._valves = list(dict.fromkeys(sum((it.valve for it in chambers.values()), line.ambient_valve)))
        self._fans = list(dict.fromkeys(it.fan for it in chambers.values() if it.fan))
        self._reached_safety = False
        self.problem: str | None = None

    @property
    def is_safe(self) -> bool:
        return self._reached_safety and not self.board.disturbed

    @asynccontextmanager
    async def lease(self, seconds: float) -> AsyncIterator["Lease"]:
        """Raises TimeoutError at the deadline. However the block ends, the safe state follows."""
        if self.holder:
            raise RuntimeError(f"line {self.name} is leased already")
        self.holder = lease = Lease(self, asyncio.get_running_loop().time() + seconds)
        self._reached_safety = False
        try:
            async with asyncio.timeout_at(lease.deadline):
                yield lease
        finally:
            await self.make_safe()

    async def start(self) -> None:
        await self.board.learn()
        await self.make_safe()

    async def make_safe(self) -> None:
        """The one way into the safe state. Harmless to call twice; one part failing stops no other."""
        self.holder = None
        if self.board.disturbed:
            changed = ", ".join(sorted(self.board.disturbed))
            log.warning(
                "line %s: %s changed without a command; is the module's power sound?", self.name, changed
            )
            self.board.disturbed.clear()
        self._reached_safety = False
        errors = await _each_tried([lid.open() for lid in self.lids.values() if not lid.at_rest])
        errors += await _each_tried([self._rest_air(), *(self.board.set(fan, False) for fan in self._fans)])
        for error in errors:
            if not isinstance(error, DeviceError):
                raise error
        self._reached_safety = not errors
        self._report(errors)

    async def route(self, valves: list[str]) -> None:
        """The new path opens before the old one shuts, so that the pump never meets closed valves."""
        for valve in valves:
            await self.board.set(valve, True)
        for valve in self._valves:
            if valve not in valves:
                await self.board.set(valve, False)
        if self.line.pump:
            await self.board.set(self.line.pump, True)

    async def _rest_air(self) -> None:
        try:
            await self.route(self.line.rest_valves)
        except DeviceError:
            if self.line.pump:
                await self.board.set(self.line.pump, False)
            raise

    def _report(self, errors: list[BaseException]) -> None:
        stuck = ", ".join(name for name, lid in self.lids.items() if lid.stuck)
        problem = (
            f"the lid of chamber {stuck} is not confirmed open; check it and its switch" if stuck else None
        )
        if errors:
            problem = f"not in the safe state: {errors[0]}"
        # A lost link has its own message, from its device.
        if problem and problem != self.problem and not (errors and isinstance(errors[0], LinkDown)):
            log.error("line %s: %s", self.name, problem)
        elif self.problem and not problem:
            log.info("line %s is in the safe state again", self.name)
        self.problem = problem


class Lease:
    """The right to move one line's outputs, until a deadline."""

    def __init__(self, hardware: LineHardware, deadline: float) -> None:
        self.deadline = deadline
        self._hardware = hardware

    async def sample(self, chamber: str) -> None:
        hardware = self._held()
        settings = hardware.line.chambers[chamber]
        await hardware.route(settings.valve)
        if settings.fan:
            await hardware.board.set(settings.fan, True)

    async def shut_lid(self, chamber: str) -> float | None:
        return await self.lid(chamber).shut(self.deadline - asyncio.get_running_loop().time())

    def lid(self, chamber: str) -> Lid:
        return self._held().lids[chamber]

    def _held(self) -> LineHardware:
        if self._hardware.holder is not self:
            raise RuntimeError(f"a lease on line {self._hardware.name} was used after its end")
        return self._hardware


async def _each_tried(moves: list[Awaitable[None]]) -> list[BaseException]:
    return [outcome for outcome in await asyncio.gather(*moves, return_exceptions=True) if outcome]
