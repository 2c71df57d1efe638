"""What a command is."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from daemon.control.context import Context
from daemon.control.line import Line
from daemon.control.tasks import TaskScope
from daemon.model.errors import BadInput
from daemon.model.logbook import Entry
from daemon.model.settings import Settings
from daemon.site.faults import nearest

Answer = dict[str, Any]
"""Plain JSON. Its `message`, if it has one, is what a person is shown."""


class Caller(Protocol):
    """The person at the other end. If they hang up, the command is cancelled."""

    user: str

    def report(self, progress: Answer) -> None:
        """Never waits; over a link that is too slow, reports are dropped."""

    async def ask(self, prompt: str) -> str: ...


@dataclass(frozen=True)
class Running:
    """The daemon, as commands see it."""

    context: Context
    lines: Mapping[str, Line]
    tasks: TaskScope  # for work that outlasts its caller

    def line(self, name: str | None) -> Line:
        """The only line needs no name."""
        if name is None and len(self.lines) == 1:
            return next(iter(self.lines.values()))
        if name is None or name not in self.lines:
            cause = f'there is no line "{name}"' if name else "name the line"
            raise BadInput(f"{cause}; {nearest(name or '', self.lines)}")
        return self.lines[name]

    def line_of(self, chamber: str) -> Line:
        lines = {name: line for line in self.lines.values() for name in line.settings.chambers}
        if chamber not in lines:
            raise BadInput(f'there is no chamber "{chamber}"; {nearest(chamber, lines)}')
        return lines[chamber]

    def entry(self, caller: Caller, action: str, subject: str = "", **details: Any) -> Entry:
        return Entry(self.context.wall(), caller.user, action, subject, details)


class Command(Settings):
    """The fields are the request's. A refusal is a BadInput or a WorkFailed."""

    @abstractmethod
    async def run(self, daemon: Running, caller: Caller) -> Answer: ...
