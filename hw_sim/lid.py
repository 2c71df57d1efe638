"""A lid that takes time to travel, and the circuits that drive it."""

from collections.abc import Callable
from typing import NamedTuple

from hw_sim.timeline import Action, Event, Timeline, Wire

SHUTTING, RESTING, OPENING = -1, 0, 1


class Drive(NamedTuple):
    wires: tuple[Wire, ...]
    direction: Callable[[], int]


def pneumatic(close: Wire) -> Drive:
    """A spring opens the lid whenever the solenoid has no power."""
    return Drive((close,), lambda: SHUTTING if close.on else OPENING)


def two_relay_motor(close: Wire, open_: Wire) -> Drive:
    """With both relays on, both motor wires are at the supply and nothing moves."""
    return Drive((close, open_), lambda: open_.on - close.on)


def reversing_motor(power: Wire, direction: Wire) -> Drive:
    return Drive((power, direction), lambda: (SHUTTING if direction.on else OPENING) if power.on else RESTING)


class Lid:
    """Starts open. End switches stop it at either end of its stroke."""

    def __init__(self, timeline: Timeline, drive: Drive, travel_s: float) -> None:
        self.before_change: list[Action] = []  # called while `opening` still describes the past
        self.on_arrival: list[Action] = []
        self._timeline = timeline
        self._drive = drive
        self._travel_s = travel_s
        self._since = timeline.now
        self._opening = 1.0
        self._direction = RESTING
        self._arrival: Event | None = None
        for wire in drive.wires:
            wire.watch(self._follow_drive)

    def opening(self, time: float) -> float:
        """From 0 (shut) to 1 (open), at any time since the last change."""
        if self._direction == RESTING:
            return self._opening
        return min(1.0, max(0.0, self._opening + self._direction * (time - self._since) / self._travel_s))

    def is_shut(self) -> bool:
        return self._direction == RESTING and self._opening == 0

    def is_open(self) -> bool:
        return self._direction == RESTING and self._opening == 1

    def _follow_drive(self) -> None:
        direction = self._drive.direction()
        if (direction == SHUTTING and self.is_shut()) or (direction == OPENING and self.is_open()):
            return
        self._change(self.opening(self._timeline.now), direction)
        if direction != RESTING:
            stroke = self._opening if direction == SHUTTING else 1 - self._opening
            self._arrival = self._timeline.after(stroke * self._travel_s, self._arrive)

    def _arrive(self) -> None:
        self._change(0.0 if self._direction == SHUTTING else 1.0, RESTING)
        for arrived in self.on_arrival:
            arrived()

    def _change(self, opening: float, direction: int) -> None:
        for catch_up in self.before_change:
            catch_up()
        if self._arrival:
            self._arrival.cancelled = True
        self._since, self._opening, self._direction = self._timeline.now, opening, direction
