"""A line that the daemon drives: each chamber in its turn."""

import asyncio
import logging
from contextlib import suppress

from daemon.control.claims import Aborted, Claim
from daemon.control.closure import OpenClosure
from daemon.control.context import Context
from daemon.control.hardware import LineHardware
from daemon.control.line import Line
from daemon.control.turn import take_turn
from daemon.model.flags import Flag
from daemon.model.logbook import DAEMON
from daemon.site.model import Site
from daemon.site.timetable import Slot, Timetable

log = logging.getLogger(__name__)

LATEST_START_S = 60.0
MOST_SKIPS = 500  # recorded for one gap; a clock that was wrong by years must not flood the store
LOOK_EVERY_S = 5.0  # at the wall clock and the outputs, between turns
HOLD_GRACE_S = 60.0


class ScheduledLine(Line):
    def __init__(self, context: Context, name: str, hardware: LineHardware, round_s: float) -> None:
        super().__init__(context, name)
        self.hardware = hardware
        self._timetable = Timetable(self.settings, round_s, self.site.zone)
        self._clock_went_back = False

    @property
    def _late_s(self) -> float:
        """How late a turn may begin."""
        return min(self._timetable.shortest_turn_s / 4, LATEST_START_S)

    async def measure(self, chamber: str, planned: float) -> OpenClosure | None:
        """Call with the line claimed."""
        closure = None if self.settings.is_reference(chamber) else self.begin(chamber, planned)
        if closure and self._clock_went_back:
            closure.flags.add(Flag.CLOCK_STEPPED)
            self._clock_went_back = False
        try:
            await take_turn(self, self.hardware, chamber, closure)
        except asyncio.CancelledError:
            if closure:
                self.fail(closure, Flag.INTERRUPTED)
            self.drop_reference()
            raise
        if entry := self.program.after_turn(chamber, self.context.wall()):
            self.record(entry)
        return closure

    def reconfigure(self, site: Site) -> None:
        super().reconfigure(site)
        self.hardware.line = self.settings
        self._timetable = Timetable(
            self.settings, self.settings.round_s or self._timetable.round_s, site.zone
        )

    async def _work(self) -> None:
        last = self.context.recorder.last_planned[self.name]
        # A planned start lies inside its turn, so the turns after it are those not yet recorded.
        since = self.context.utc(self.context.started) - 0.001 if last is None else last + self._late_s
        slot = next(self._timetable.slots_from(since))
        while True:
            slot = await self._next_turn(slot)
            following = self._timetable.slot(slot.number + 1)
            self.upcoming = (following.chamber, following.time)
            if self.program.plans(slot.chamber, slot.time):
                await self._take(slot)
            slot = following

    async def _take(self, slot: Slot) -> None:
        await self.claims.wait_for_other(slot.time + self._late_s - self.context.wall())
        reasons = self.context.maintenance.reasons_to_skip(self.name, slot.chamber)
        if reasons or (reasons := [self.claims.other.flag] if self.claims.other else []):
            self._skip(slot, *reasons)
            return
        with suppress(Aborted):
            async with self.claims.for_turn(Claim(f"chamber {slot.chamber}", DAEMON, Flag.SKIPPED)):
                await self.measure(slot.chamber, self._shuts_at(slot))

    async def _next_turn(self, slot: Slot) -> Slot:
        """Wait for `slot`, or for the first turn after it that is not already past."""
        while True:
            await self._keep_at_rest()
            now = self.context.wall()
            if slot != self._timetable.slot(slot.number):  # a reload has changed the timetable
                slot = next(self._timetable.slots_from(now))
            slot = self._reachable(slot, now)
            if now >= slot.time - 0.001:
                return slot
            self._show_waiting(slot, now)
            await asyncio.sleep(min(slot.time - now, LOOK_EVERY_S))

    def _reachable(self, slot: Slot, now: float) -> Slot:
        if slot.time - now > 2 * self._timetable.round_s:
            log.warning("line %s: the clock went back by %.0f s", self.name, slot.time - now)
            self._clock_went_back = True
            return next(self._timetable.slots_from(now))
        if now - slot.time <= self._late_s:
            return slot
        reachable = next(self._timetable.slots_from(now - self._late_s))
        for number in range(max(slot.number, reachable.number - MOST_SKIPS), reachable.number):
            missed = self._timetable.slot(number)
            if self.program.plans(missed.chamber, missed.time):
                self._skip(missed)
        return reachable

    def _show_waiting(self, slot: Slot, now: float) -> None:
        is_paused = self.name in self.context.maintenance.paused
        is_planned = self.program.plans(slot.chamber, slot.time) and not is_paused
        upcoming = (slot.chamber, slot.time) if is_planned else None
        step = "ambient" if is_planned else "paused" if is_paused else "waiting"
        shown = {"step": step, **self.program.status()}
        if not self.claims.other and (upcoming != self.upcoming or not shown.items() <= self.state.items()):
            self.upcoming = upcoming
            self.show(step, seconds=slot.time - now if is_planned else None)

    async def _keep_at_rest(self) -> None:
        hardware = self.hardware
        hardware.hold(self.program.held_values(), self.settings.trace_span_s + HOLD_GRACE_S)
        if not hardware.is_resting and hardware.board.reachable and not self.claims.other:
            with suppress(Aborted):
                async with self.claims.for_turn(Claim("the way to rest", DAEMON, Flag.SKIPPED)):
                    await hardware.rest()

    def _skip(self, slot: Slot, *reasons: Flag) -> None:
        if self.settings.is_reference(slot.chamber):
            self.drop_reference()
        else:
            self.skip(slot.chamber, self._shuts_at(slot), *reasons)

    def _shuts_at(self, slot: Slot) -> float:
        return slot.time + self.settings.lead_s(slot.chamber)
