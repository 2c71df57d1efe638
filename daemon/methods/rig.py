"""What a method can do with a line during one closure."""

from typing import NamedTuple, Protocol

SWITCHING_S = 0.5
"""Allowed in each turn for the commands to valves and fans."""

LEASE_GRACE_S = 5.0
"""Beyond the method's steps, for commands that have to be repeated."""


class Step(NamedTuple):
    name: str
    seconds: float  # the longest it may take


class Rig(Protocol):
    """A move that fails ends the closure with its flag. The line is made safe afterwards, always."""

    async def sample_chamber(self) -> None:
        """Take the chamber's air to the analyzers, and start its fan."""

    async def flush(self, seconds: float) -> None: ...

    async def wait(self, step: str, seconds: float) -> None: ...

    async def shut_lid(self) -> None:
        """Return once the lid is shut, which is the closure's start."""

    def start_window(self) -> None:
        """The start of a closure that has no lid."""

    async def end_window(self) -> None:
        """Nothing later is fitted. The trace is stored at once, beside the remaining steps."""

    async def read_reference(self, step: str, valves: list[str], seconds: float) -> None:
        """Measure the incoming air, for the closures before this and after it."""

    async def open_lid(self) -> None: ...
