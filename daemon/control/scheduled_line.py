"""A line that the daemon drives: each chamber in its turn, on a lease."""

import asyncio
import logging
from collections.abc import Iterator

from daemon.control.closure import OpenClosure
from daemon.control.context import Context
from daemon.control.hardware import Lease, LineHardware
from daemon.control.line import Line
from daemon.model.flags import Flag
from daemon.model.trace import END, START
from daemon.site.timetable import Slot, Timetable
from drivers.errors import DeviceError

log = logging.getLogger(__name__)

LEASE_GRACE_S = 5.0  # beyond the method's steps, for commands that have to be repeated
LATEST_START_S = 60.0
MOST_SKIPS = 500  # recorded for one gap; a clock that was wrong by years must not flood the store
LOOK_EVERY_S = 5.0  # at the wall clock and the safe state, between closures


class ScheduledLine(Line):
    def __init__(self, context: Context, name: str, hardware: LineHardware, round_s: float) -> None:
        super().__init__(context, name)
        self._hardware = hardware
        self._timetable = Timetable(self.settings, round_s, context.site.zone)
        self._clock_went_back = False

    async def _work(self) -> None:
        timetable = self._timetable
        late_s = min(timetable.shortest_turn_s / 4, LATEST_START_S)
        last = self.context.recorder.last_planned[self.name]
        # A planned start lies inside its turn, so the turns after it are those not yet recorded.
        slot = next(
            timetable.slots_from(
                self.context.utc(self.context.started) - 0.001 if last is None else last + 0.001
            )
        )
        while True:
            slot = await self._next_turn(slot, late_s)
            following = timetable.slot(slot.number + 1)
            self.upcoming = (following.chamber, following.time)
            await self._measure(slot)
            slot = following

    async def _next_turn(self, slot: Slot, late_s: float) -> Slot:
        """Wait for `slot`, or for the first turn after it that is not already past."""
        shown = None
        while True:
            now = self.context.wall()
            if slot.time - now > 2 * self._timetable.round_s:
                log.warning("line %s: the clock went back by %.0f s", self.name, slot.time - now)
                slot, self._clock_went_back = next(self._timetable.slots_from(now)), True
            elif now - slot.time > late_s:
                reachable = next(self._timetable.slots_from(now - late_s))
                for missed in self._last_slots_between(slot, reachable):
                    OpenClosure(self.context, self.name, missed.chamber, self._shuts_at(missed)).skip()
                slot = reachable
            if now >= slot.time - 0.001:
                return slot
            if shown != slot:
                shown, self.upcoming = slot, (slot.chamber, slot.time)
                self.show("ambient", seconds=slot.time - now)
            await asyncio.sleep(min(slot.time - now, LOOK_EVERY_S))
            if not self._hardware.is_safe and self._hardware.board.reachable:
                await self._hardware.make_safe()

    def _last_slots_between(self, first: Slot, stop: Slot) -> Iterator[Slot]:
        return map(self._timetable.slot, range(max(first.number, stop.number - MOST_SKIPS), stop.number))

    def _shuts_at(self, slot: Slot) -> float:
        return slot.time + self.settings.lead_s(slot.chamber)

    async def _measure(self, slot: Slot) -> None:
        closure = self.begin(slot.chamber, self._shuts_at(slot))
        if self._clock_went_back:
            closure.flags.add(Flag.CLOCK_STEPPED)
            self._clock_went_back = False
        try:
            async with self._hardware.lease(self.settings.duration_s(slot.chamber) + LEASE_GRACE_S) as lease:
                await self.settings.measure(_LeasedRig(self, closure, lease, self._hardware), slot.chamber)
        except _LidFault as fault:
            self.fail(closure, fault.flag)
        except (DeviceError, TimeoutError) as error:
            log.debug("closure %s: %s", closure.id, error or "its lease ran out")
            self.fail(closure, Flag.OUTPUT_FAILED)


class _LidFault(Exception):
    def __init__(self, flag: Flag) -> None:
        self.flag = flag


class _LeasedRig:
    """The `Rig` that a method is given."""

    def __init__(self, line: Line, closure: OpenClosure, lease: Lease, hardware: LineHardware) -> None:
        self._line, self._closure, self._lease, self._board = line, closure, lease, hardware.board
        self._chamber = closure.chamber

    async def sample_chamber(self) -> None:
        await self._lease.sample(self._chamber)

    async def wait(self, step: str, seconds: float) -> None:
        self._enter(step, seconds)
        await asyncio.sleep(seconds)

    async def shut_lid(self) -> None:
        lid = self._lease.lid(self._chamber)
        self._enter("close", lid.settings.move_s)
        if await lid.is_shown(shut=False) is False:
            raise _LidFault(Flag.LID_NOT_OPEN)
        shut_at = await self._lease.shut_lid(self._chamber)
        if shut_at is None:
            raise _LidFault(Flag.LID_NOT_SHUT)
        self._closure.mark(START, shut_at)
        self._closure.lid_confirmed = bool(lid.settings.shut_switch)

    def end_window(self) -> None:
        if self._board.disturbed:
            self._closure.flags.add(Flag.OUTPUT_FAILED)
        self._closure.mark(END)
        self._line.conclude(self._closure)

    async def open_lid(self) -> None:
        lid = self._lease.lid(self._chamber)
        self._enter("open", lid.settings.move_s)
        await lid.open()

    def _enter(self, step: str, seconds: float) -> None:
        self._closure.mark(step)
        self._line.show(step, self._closure, seconds)
