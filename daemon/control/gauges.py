"""What a sensor says now, from its device's recent readings."""

import asyncio
from collections.abc import Mapping
from itertools import takewhile

import numpy as np

from daemon.control.devices import Device
from daemon.flux.sensors import summary
from daemon.site.model import split_channel
from daemon.site.sensors import Source

SILENT_AFTER_READS = 3
LEAST_SILENCE_S = 30.0


class Gauge:
    def __init__(self, devices: Mapping[str, Device], source: Source, over_s: float) -> None:
        name, self._channel = split_channel(source.channel)
        self.device = devices[name]
        self._kind, self._over_s = source.kind, over_s
        settings = self.device.driver.settings
        channel = settings.channels()[self._channel]
        self.unit = channel.unit
        period_s = max(settings.poll_s, channel.update_period_s or 0.0)
        self.silent_after_s = max(SILENT_AFTER_READS * period_s, LEAST_SILENCE_S)

    def value(self) -> float | None:
        """None while the sensor is silent."""
        fresh_from = asyncio.get_running_loop().time() - self.silent_after_s
        readings = self.since(fresh_from - self._over_s)
        if not readings or (newest := readings[-1][0]) < fresh_from:
            return None
        times, values = np.array(readings).T
        # A counter's first reading shows no increase yet.
        return summary(self._kind, times, values, newest - self._over_s, newest) or 0.0

    def since(self, time: float) -> list[tuple[float, float]]:
        recent = takewhile(lambda reading: reading.time >= time, reversed(self.device.history))
        return [(at, values[self._channel]) for at, values in recent if self._channel in values][::-1]
