"""True time in the simulated world, and the wires that switch in it."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass

Action = Callable[[], None]


@dataclass(slots=True)
class Event:
    action: Action
    cancelled: bool = False


class Timeline:
    """UTC seconds that move only when asked to, running each event at its own time."""

    def __init__(self, start: float) -> None:
        self.start = start
        self.now = start
        self._events: list[tuple[float, int, Event]] = []
        self._order = itertools.count()

    def at(self, time: float, action: Action) -> Event:
        event = Event(action)
        heapq.heappush(self._events, (max(time, self.now), next(self._order), event))
        return event

    def after(self, delay_s: float, action: Action) -> Event:
        return self.at(self.now + delay_s, action)

    def advance_to(self, time: float) -> None:
        events = self._events
        while events and events[0][0] <= time:
            self.now, _, event = heapq.heappop(events)
            if not event.cancelled:
                event.action()
        if time > self.now:
            self.now = time


class Level:
    """What an analog output stands for, in the unit of its scale."""

    def __init__(self) -> None:
        self.value = 0.0
        self._watchers: list[Action] = []

    def watch(self, changed: Action) -> None:
        self._watchers.append(changed)

    def set(self, value: float) -> None:
        self.value = value
        for changed in self._watchers:
            changed()


class Wire:
    """Whether a solenoid, motor or pump has power."""

    def __init__(self, on: bool = False) -> None:
        self.on = self._driven = on
        self._held: dict[str, bool] = {}
        self._watchers: list[Action] = []

    def watch(self, changed: Action) -> None:
        self._watchers.append(changed)

    def unwatch(self, changed: Action) -> None:
        self._watchers.remove(changed)

    def hold(self, cause: str, on: bool | None) -> None:
        """Have what hangs on it stay on or off whatever is switched; None lets it go."""
        if on is None:
            self._held.pop(cause, None)
        else:
            self._held[cause] = on
        self.set(self._driven)

    def set(self, on: bool) -> None:
        self._driven = on
        if self._held:
            on = all(self._held.values())
        if on != self.on:
            self.on = on
            for changed in self._watchers:
                changed()
