"""What scheduled and listening lines have in common."""

import asyncio
from abc import ABC, abstractmethod
from datetime import UTC
from typing import Any

from daemon.control.closure import OpenClosure
from daemon.control.context import Context
from daemon.files.csv_out import iso_time
from daemon.model.flags import Flag

TAIL_S = 10.0  # kept of a trace after the closure's last air has reached the analyzer


class Line(ABC):
    def __init__(self, context: Context, name: str) -> None:
        self.name = name
        self.context = context
        self.settings = context.site.lines[name]
        self.state: dict[str, Any] = {}
        self.upcoming: tuple[str, float] | None = None  # the next chamber, and when
        self._unfinished: dict[str, OpenClosure] = {}
        self._tasks = asyncio.TaskGroup()
        self.show("starting")

    async def run(self) -> None:
        try:
            async with self._tasks:
                await self._work()
        finally:
            for closure in self._unfinished.values():
                closure.fail(Flag.INTERRUPTED)
            self.upcoming = None
            self.show("stopped")

    @abstractmethod
    async def _work(self) -> None: ...

    def show(self, step: str, closure: OpenClosure | None = None, seconds: float | None = None) -> None:
        now = self.context.wall()
        self.state = {
            "line": self.name,
            "step": step,
            "chamber": closure and closure.chamber,
            "closure": closure and closure.id,
            "until": None if seconds is None else iso_time(now + seconds, UTC),
            "next_chamber": self.upcoming and self.upcoming[0],
            "next_time": self.upcoming and iso_time(self.upcoming[1], UTC),
        }
        if self.context.publisher:
            self.context.publisher.set_state(f"line/{self.name}", self.state)

    def begin(self, chamber: str, planned: float) -> OpenClosure:
        closure = OpenClosure(self.context, self.name, chamber, planned)
        self._unfinished[closure.id] = closure
        return closure

    def fail(self, closure: OpenClosure, flag: Flag) -> None:
        if not closure.has_ended:
            self._unfinished.pop(closure.id).fail(flag)

    def conclude(self, closure: OpenClosure) -> None:
        self._tasks.create_task(self._conclude(closure))

    async def _conclude(self, closure: OpenClosure) -> None:
        await closure.conclude(self.settings.chambers[closure.chamber].longest_lag_s + TAIL_S)
        del self._unfinished[closure.id]
