"""What the parts of a running daemon share."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from daemon.control.devices import Device
from daemon.control.recorder import Recorder
from daemon.publish.publisher import Publisher
from daemon.site.model import Site


@dataclass(frozen=True)
class Context:
    site: Site
    devices: Mapping[str, Device]
    recorder: Recorder
    publisher: Publisher | None
    wall: Callable[[], float]
    started: float  # on the loop's clock

    def utc(self, loop_time: float) -> float:
        """What the wall clock, as it stands now, makes of a monotonic time."""
        return self.wall() - asyncio.get_running_loop().time() + loop_time
