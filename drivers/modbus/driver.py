"""Relays, digital inputs, and analog inputs and outputs behind a register map."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar

from drivers.api import Driver, Reading, WatchdogState
from drivers.errors import Garbled, Refused
from drivers.link import Link
from drivers.modbus.blocks import COIL_OFF, COIL_ON, AnalogBlock, AnalogOutputBlock, InputBlock, OutputBlock
from drivers.modbus.settings import MOST_PULSE_STEPS, PULSE_STEPS_PER_S, ModbusSettings
from drivers.setpoints import require_within

READ_BACKS = 3  # a coupler updates its outputs once a bus cycle
READ_BACK_PAUSE_S = 0.05

T = TypeVar("T")


class ModbusIo(Driver[ModbusSettings]):
    settings_model = ModbusSettings

    def __init__(self, settings: ModbusSettings, link: Link) -> None:
        from drivers.modbus.client import Client  # checking a site file needs no pymodbus
        from drivers.modbus.tending import ArmedByHost, ArmedByMaker

        super().__init__(settings, link)
        self._client = Client(link, settings.address, settings.timeout_s, rtu=settings.protocol == "rtu")
        self._moving: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._readers: list[Callable[[], Awaitable[dict[str, float]]]] = []
        if settings.outputs:
            self._readers.append(partial(self._read_outputs, settings.outputs))
        if settings.inputs:
            self._readers.append(partial(self._read_inputs, settings.inputs))
        if settings.analog:
            self._readers.append(partial(self._read_analog, settings.analog))
        if settings.analog_outputs:
            self._readers.append(partial(self._read_analog_outputs, settings.analog_outputs))
        self._watchdog: ArmedByHost | ArmedByMaker | None = None
        if (watchdog := settings.watchdog) and watchdog.arming:
            self._watchdog = ArmedByHost(self._client, watchdog.steps, watchdog.arming)
        elif watchdog:
            self._watchdog = ArmedByMaker(self._client, watchdog, self._readers[0])

    async def identify(self) -> str:
        """Modules have no common way to give a name, so this shows that the whole map answers."""
        for read_block in self._readers:
            await read_block()
        return f"Modbus unit {self.settings.address}, answering as {self.settings.model or 'its map says'}"

    async def read(self) -> list[Reading]:
        values: dict[str, float] = {}
        faults: list[Garbled] = []
        for read_block in self._readers:
            try:
                values |= await read_block()
            except Garbled as fault:
                faults.append(fault)
        self.count_faults(faults, usable=len(faults) < len(self._readers))
        return [Reading(asyncio.get_running_loop().time(), values)] if values else []

    async def set_switch(self, channel: str, on: bool, limit_s: float | None = None) -> None:
        block = self.settings.outputs
        if not block or channel not in block.names:
            raise KeyError(f"{channel} is no output of this module")
        await self._in_turn(channel, partial(self._move, block, channel, on, limit_s))

    async def set_value(self, channel: str, value: float) -> float:
        require_within(self.settings.channels(), channel, value)
        block, scale = self.settings.analog_outputs, self.settings.scale_of(channel)
        assert block and scale
        registers = block.encode(scale, value)
        address = block.start + block.names.index(channel) * len(registers)
        await self._in_turn(channel, partial(self._write_registers, channel, address, registers))
        return float(scale.apply(block.decode(registers)[0]))

    async def tend_watchdog(self) -> WatchdogState:
        assert self._watchdog
        return await self._watchdog.tend()

    async def disarm_watchdog(self) -> None:
        assert self._watchdog
        await self._watchdog.disarm()

    async def _in_turn(self, channel: str, move: Callable[[], Awaitable[None]]) -> None:
        async with self._moving[channel]:  # so that a repeated write cannot undo a later move
            try:
                await move()
            except Garbled:
                self.garbled += 1
                await move()

    async def _write_registers(self, channel: str, address: int, registers: list[int]) -> None:
        await self._client.write_registers(address, registers)
        read = partial(self._client.read_registers, 3, address, len(registers))
        if not await _reads_back(read, lambda found: list(found) == registers):
            raise Refused(
                f"output {channel} does not read back as it was set; check the map, and that "
                f"`scale.{channel}` lies within the module's range"
            )

    async def _move(self, block: OutputBlock, channel: str, on: bool, limit_s: float | None) -> None:
        start, value = self._write_for(block, on != (channel in self.settings.inverted), limit_s)
        await self._client.write_coil(start + int(channel), value)
        if await _reads_back(partial(self._read_outputs, block), lambda states: states[channel] == on):
            return
        raise Refused(
            f"output {channel} was set {'on' if on else 'off'} but reads back {'off' if on else 'on'}; "
            "check the map, and that the module does not tie the output to an input"
        )

    def _write_for(self, block: OutputBlock, energised: bool, limit_s: float | None) -> tuple[int, int]:
        """The first address and the value of a timed pulse where one will do, else of a plain write."""
        pulse_start = block.pulse_on_start if energised else block.pulse_off_start
        if limit_s is not None and pulse_start is not None and self.settings.timed_pulses:
            steps = round(limit_s * PULSE_STEPS_PER_S, 6)
            if steps <= MOST_PULSE_STEPS:
                return pulse_start, math.ceil(max(steps, 1))
        return block.start, COIL_ON if energised else COIL_OFF

    async def _read_outputs(self, block: OutputBlock) -> dict[str, float]:
        start = block.start if block.read_back_start is None else block.read_back_start
        return self._states(block.names, await self._client.read_bits(1, start, block.count))

    async def _read_inputs(self, block: InputBlock) -> dict[str, float]:
        return self._states(
            block.names, await self._client.read_bits(block.function, block.start, block.count)
        )

    def _states(self, names: list[str], bits: Sequence[bool]) -> dict[str, float]:
        inverted = self.settings.inverted
        return {name: float(bit != (name in inverted)) for name, bit in zip(names, bits, strict=True)}

    async def _read_analog(self, block: AnalogBlock) -> dict[str, float]:
        registers = await self._client.read_registers(block.function, block.start, block.width)
        values = {}
        for name, raw in zip(block.names, block.decode(registers), strict=True):
            scale = self.settings.scale_of(name)
            if math.isfinite(raw) and raw not in block.missing and (not scale or scale.covers(raw)):
                values[name] = float(scale.apply(raw) if scale else raw)
        return values

    async def _read_analog_outputs(self, block: AnalogOutputBlock) -> dict[str, float]:
        """One that has left its range, as after a power cut, is reported so that it gets set again."""
        registers = await self._client.read_registers(3, block.start, block.width)
        values = {}
        for name, raw in zip(block.names, block.decode(registers), strict=True):
            scale = self.settings.scale_of(name)
            if math.isfinite(raw):
                values[name] = float(scale.apply(raw) if scale else raw)
        return values


async def _reads_back(read: Callable[[], Awaitable[T]], agrees: Callable[[T], bool]) -> bool:
    for attempt in range(READ_BACKS):
        if attempt:
            await asyncio.sleep(READ_BACK_PAUSE_S)
        if agrees(await read()):
            return True
    return False
