"""One chamber's turn: the method's steps, on a lease."""

import asyncio
import logging

from daemon.control.closure import OpenClosure
from daemon.control.conditions import Conditions
from daemon.control.gauges import Gauge
from daemon.control.hardware import Lease, LineHardware
from daemon.control.lids import Lid, LidLocked
from daemon.control.line import Line
from daemon.methods.rig import LEASE_GRACE_S, SWITCHING_S
from daemon.methods.schedule import FanSpeed
from daemon.methods.settings import LineSettings
from daemon.model.flags import Flag
from daemon.model.trace import END, START
from daemon.site.sensors import source_of
from drivers.errors import DeviceError

log = logging.getLogger(__name__)

LOOK_EVERY_S = 5.0  # at the wind, and for silent sensors; a reading is looked at when it comes


async def take_turn(
    line: Line,
    settings: LineSettings,
    hardware: LineHardware,
    conditions: Conditions,
    chamber: str,
    closure: OpenClosure | None,
) -> None:
    """A reference's turn has no closure. A fault ends the closure with its flag; a cancellation does not."""
    try:
        async with hardware.lease(settings.duration_s(chamber) + LEASE_GRACE_S) as lease:
            await settings.measure(_LeasedRig(line, hardware, lease, conditions, chamber, closure), chamber)
        return
    except _NoClosure as reason:
        flag = reason.flag
    except LidLocked:
        flag = Flag.LOCKED
    except (DeviceError, TimeoutError) as error:
        log.debug("line %s, chamber %s: %s", line.name, chamber, str(error) or "its lease ran out")
        flag = Flag.OUTPUT_FAILED
    if closure:
        line.fail(closure, flag)
    if not closure or closure.has_ended:  # it was a reference that failed
        line.drop_reference()


class _NoClosure(Exception):
    def __init__(self, flag: Flag) -> None:
        self.flag = flag


class _LeasedRig:
    """The `Rig` that a method is given."""

    def __init__(
        self,
        line: Line,
        hardware: LineHardware,
        lease: Lease,
        conditions: Conditions,
        chamber: str,
        closure: OpenClosure | None,
    ) -> None:
        self._line, self._board, self._lease = line, hardware.board, lease
        self._chamber, self._open_closure = chamber, closure
        self._conditions = conditions
        self._fan: tuple[FanSpeed, Gauge] | None = None
        if fan := line.settings.chambers[chamber].fan_speed:
            wind = source_of(line.site, line.settings, chamber, fan.sensor)
            self._fan = fan, Gauge(line.context.devices, wind, fan.over_s)
        self._shut_at: float | None = None
        self._switching_s = 0.0

    @property
    def _closure(self) -> OpenClosure:
        if not self._open_closure:
            raise RuntimeError("a reference's turn has no closure")
        return self._open_closure

    async def sample_chamber(self) -> None:
        began = asyncio.get_running_loop().time()
        await self._lease.sample(self._chamber)
        self._switching_s = min(asyncio.get_running_loop().time() - began, SWITCHING_S)

    async def flush(self, seconds: float) -> None:
        # It counts from the first valve's command, so that the lid moves when the timetable says.
        await self.wait("flush", max(0.0, seconds - self._switching_s))

    async def wait(self, step: str, seconds: float) -> None:
        self._enter(step, seconds)
        if not (self._conditions or self._fan) or self._closure.has_ended:
            await asyncio.sleep(seconds)
            return
        loop = asyncio.get_running_loop()
        deadline = loop.time() + seconds
        while deadline - loop.time() > 0.001:
            if self._fan:
                await self._follow_wind(*self._fan, step)
            if self._shut_at is not None and self._must_be_open():
                return
            await self._conditions.wait_for_news(min(deadline - loop.time(), LOOK_EVERY_S))

    async def read_reference(self, step: str, valves: list[str], seconds: float) -> None:
        loop = asyncio.get_running_loop()
        await self._lease.route(valves)
        began = loop.time()
        self._line.show(step, self._open_closure, seconds)
        await asyncio.sleep(seconds)
        if not await self._board.verify() or self._board.path_disturbed:
            raise DeviceError("the valves cannot be shown to have stayed on the reference")
        self._line.note_reference((began, loop.time()))

    async def shut_lid(self) -> None:
        if self._must_be_open():
            raise _NoClosure(Flag.SKIPPED)
        lid = self._start_moving("close")
        if await lid.is_shown(shut=False) is False:
            lid.note_not_open()
            raise _NoClosure(Flag.LID_NOT_OPEN)
        shut_at = await self._lease.shut_lid(self._chamber)
        if shut_at is None:
            raise _NoClosure(Flag.LID_NOT_SHUT)
        self._shut_at = shut_at
        self._closure.mark(START, shut_at)
        self._closure.lid_confirmed = bool(lid.settings.shut_switch) and lid.was_seen

    def start_window(self) -> None:
        self._closure.mark(START)

    async def end_window(self) -> None:
        if not await self._board.verify():
            self._closure.flags.add(Flag.OUTPUTS_UNCONFIRMED)
        if self._board.path_disturbed:
            self._closure.flags.add(Flag.OUTPUT_FAILED)
        self._closure.mark(END)
        self._line.conclude(self._closure)

    async def open_lid(self) -> None:
        await self._start_moving("open").open()

    def _must_be_open(self) -> bool:
        verdict = self._conditions.verdict(self._chamber, self._shut_at)
        self._closure.explain(verdict.flags, verdict.notes)
        return verdict.stops

    async def _follow_wind(self, fan: FanSpeed, wind: Gauge, step: str) -> None:
        wind_m_s = wind.value()
        if wind_m_s is None and step == "measure":
            self._closure.explain([Flag.SENSOR_SILENT], [f"fan: no reading of {fan.sensor}"])
        await self._lease.set(fan.setpoint, fan.speed_at(wind_m_s or 0.0))

    def _start_moving(self, step: str) -> Lid:
        lid = self._lease.lid(self._chamber)
        self._enter(step, lid.settings.move_s)
        return lid

    def _enter(self, step: str, seconds: float) -> None:
        self._closure.mark(step)
        self._line.show(step, self._closure, seconds)
