"""One line's outputs and contacts, and what each output is known to be."""

import asyncio
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple, cast

from daemon.control.devices import Device
from daemon.site.model import split_channel
from drivers.api import Reading, Switches
from drivers.errors import DeviceError, LinkDown

TRIES = 3


class _Confirmed(NamedTuple):
    on: bool
    time: float


class Switchboard:
    def __init__(self, devices: Mapping[str, Device], outputs: Iterable[str]) -> None:
        self.disturbed: set[str] = set()  # outputs that changed by themselves, as after a power dip
        self._devices = devices
        self._channels: dict[str, set[str]] = {}
        for name, channel in map(split_channel, outputs):
            self._channels.setdefault(name, set()).add(channel)
        self._confirmed: dict[str, dict[str, _Confirmed]] = {name: {} for name in self._channels}
        for name in self._channels:
            devices[name].listeners.append(partial(self._compare, devices[name]))

    @property
    def reachable(self) -> bool:
        return any(not self._devices[name].error for name in self._confirmed)

    async def learn(self) -> None:
        """Take the outputs as they are read now, so that only those in the wrong state get a write."""
        for name, confirmed in self._confirmed.items():
            for time, values in await self._devices[name].refresh():
                for channel in self._channels[name] & values.keys():
                    confirmed[channel] = _Confirmed(bool(values[channel]), time)

    def is_at(self, output: str, on: bool) -> bool:
        device, channel = split_channel(output)
        known = self._confirmed[device].get(channel)
        return known is not None and known.on == on

    async def set(self, output: str, on: bool, limit_s: float | None = None) -> None:
        """Returns once the read-back agrees, or raises DeviceError."""
        if limit_s is None and self.is_at(output, on):
            return
        name, channel = split_channel(output)
        device = self._devices[name]
        self._confirmed[name].pop(channel, None)
        for tries_left in reversed(range(1 if device.error else TRIES)):
            try:
                await cast(Switches, device.driver).set_switch(channel, on, limit_s)
                break
            except DeviceError as error:
                if not tries_left or isinstance(error, LinkDown):
                    raise type(error)(f"cannot switch {output} {'on' if on else 'off'}: {error}") from None
        self._confirmed[name][channel] = _Confirmed(on, asyncio.get_running_loop().time())

    async def contact(self, name: str) -> bool | None:
        """The contact's state now; None if it cannot be read."""
        device, channel = split_channel(name)
        for reading in reversed(await self._devices[device].refresh()):
            if channel in reading.values:
                return bool(reading.values[channel])
        return None

    def _compare(self, device: Device, readings: list[Reading]) -> None:
        confirmed, values = self._confirmed[device.name], readings[-1].values
        for channel, known in list(confirmed.items()):
            # A read that was under way during the write may still show the old state.
            if values.get(channel, known.on) != known.on and known.time < device.read_began:
                del confirmed[channel]
                self.disturbed.add(f"{device.name}.{channel}")
