"""The alarms that stand. Each is raised once, and clears when its cause is gone."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC

from daemon.control.recorder import Recorder
from daemon.files.csv_out import iso_time
from daemon.model.logbook import DAEMON, Entry
from daemon.publish.publisher import Publisher

log = logging.getLogger(__name__)

RAISED, CLEARED = "alarm raised", "alarm cleared"


@dataclass(frozen=True)
class Alarm:
    id: str
    message: str  # what is wrong, and what to check
    since: float

    def fields(self) -> dict[str, str]:
        return {"alarm": self.id, "message": self.message, "since": iso_time(self.since, UTC)}


class Alarms:
    """They go through the logbook, so that a restart neither raises one again nor leaves it on the broker."""

    def __init__(self, recorder: Recorder, publisher: Publisher | None, wall: Callable[[], float]) -> None:
        self.standing: dict[str, Alarm] = {}
        self._recorder, self._publisher, self._wall = recorder, publisher, wall
        for entry in recorder.entries:
            self._apply(entry)
        for name in self.standing:
            self._publish(name)

    def update(self, causes: Mapping[str, str]) -> None:
        """`causes` is all that is wrong now: a message for each alarm's id."""
        for name in [it for it in self.standing if it not in causes]:
            log.info("alarm %s has cleared", name)
            self._record(CLEARED, name)
        for name in [it for it in causes if it not in self.standing]:
            log.warning("alarm %s: %s", name, causes[name])
            self._record(RAISED, name, message=causes[name])

    def _record(self, action: str, name: str, **details: str) -> None:
        entry = Entry(self._wall(), DAEMON, action, name, details)
        self._recorder.add_entry(entry)
        self._apply(entry)
        self._publish(name)

    def _apply(self, entry: Entry) -> None:
        if entry.action == RAISED:
            self.standing[entry.subject] = Alarm(entry.subject, entry.details["message"], entry.time)
        elif entry.action == CLEARED:
            self.standing.pop(entry.subject, None)

    def _publish(self, name: str) -> None:
        if self._publisher:
            alarm = self.standing.get(name)
            self._publisher.set_state(f"alarm/{name}", alarm.fields() if alarm else None)
