"""A closure under way: collects its steps and flags, and hands its trace to the recorder."""

import asyncio
from dataclasses import replace

from daemon.control.context import Context
from daemon.control.traces import SHUT_SWITCH, cut_series, trace_channels
from daemon.model.closure import Closure, Measurement
from daemon.model.flags import Flag
from daemon.model.trace import END, PRESSURE, START, TEMPERATURE, Series, Trace
from daemon.site.gases import line_gases
from daemon.site.model import split_channel

MARGIN_BEFORE_S = 30.0
CLOCK_STEP_S = 2.0
MISSING_SENSOR_FLAGS = {TEMPERATURE: Flag.TEMPERATURE_MISSING, PRESSURE: Flag.PRESSURE_MISSING}


class OpenClosure:
    """Making one records it, which comes before any move. Times here are the loop's."""

    def __init__(self, context: Context, line_name: str, chamber: str, planned: float) -> None:
        site = context.site
        line = site.lines[line_name]
        self.chamber = chamber
        self.flags: set[Flag] = set()
        self.lid_confirmed = False
        self._context = context
        self._zero = asyncio.get_running_loop().time()
        self._anchor = round(context.utc(self._zero), 3)
        self._steps = {START: round(planned - self._anchor, 3)}  # until the lid really shuts
        self._gases = line_gases(site, line)
        self._channels = trace_channels(site, line, chamber)
        self._devices = {
            name: context.devices[name] for name, _ in map(split_channel, self._channels.values())
        }
        # Two polls at least, so that a slow sensor has a value even in a short closure.
        self._since = {
            name: self._zero - max(MARGIN_BEFORE_S, 2 * device.driver.settings.poll_s)
            for name, device in self._devices.items()
        }
        self._analyzers = [context.devices[name] for name in line.analyzers]
        self._is_handed_over = False
        closure = Closure(context.recorder.new_closure_id(), chamber, site.name, line_name, line.method)
        facts = replace(line.facts(chamber), pressure_kpa=site.station.pressure_kpa)
        self._plan = Measurement(closure, self._trace({}), facts, line.recipe)
        self.id = closure.id
        context.recorder.add_closure(self._plan, planned)

    @property
    def has_ended(self) -> bool:
        return END in self._steps

    def mark(self, step: str, time: float | None = None) -> None:
        time = asyncio.get_running_loop().time() if time is None else time
        self._steps[step] = round(time - self._zero, 3)

    def skip(self) -> None:
        self.flags.add(Flag.SKIPPED)
        self._hand_over({})

    def fail(self, flag: Flag) -> None:
        """Keep what was measured so far. Once the window has ended, the flux is no longer at stake."""
        if not self.has_ended:
            self.flags.add(flag)
        if not self._is_handed_over:
            self._hand_over(self._cut())

    async def conclude(self, margin_s: float) -> None:
        """Fetch the window's last samples and have them fitted; then keep the margin after it."""
        await asyncio.gather(*(analyzer.refresh() for analyzer in self._analyzers))
        if not self._is_handed_over:
            self._hand_over(self._cut())
        try:
            await asyncio.sleep(margin_s)
        finally:
            self._context.recorder.add_tail(self.id, self._trace(self._cut()))

    def _cut(self) -> dict[str, Series]:
        """What has come since the last cut."""
        series = cut_series(self._devices, self._channels, self._zero, self._since)
        self._since |= {
            name: device.history[-1].time for name, device in self._devices.items() if device.history
        }
        return series

    def _hand_over(self, series: dict[str, Series]) -> None:
        self._is_handed_over = True
        if self.has_ended:
            self.flags.update(self._seen_in(series))
        if abs(self._context.utc(self._zero) - self._anchor) > CLOCK_STEP_S:
            self.flags.add(Flag.CLOCK_STEPPED)
        self._context.recorder.add_outcome(replace(self._plan, trace=self._trace(series)))

    def _seen_in(self, series: dict[str, Series]) -> list[Flag]:
        start, end = self._steps[START], self._steps[END]
        flags = []
        for key, flag in MISSING_SENSOR_FLAGS.items():
            if sensor := series.get(key):
                oldest = start - 2 * self._devices[sensor.device].driver.settings.poll_s
                flags += [] if (sensor.times >= oldest).any() else [flag]
        switch = series.get(SHUT_SWITCH)
        if switch and not switch.values[(switch.times > start) & (switch.times <= end)].all():
            flags.append(Flag.LID_OPENED_EARLY)
        return flags

    def _trace(self, series: dict[str, Series]) -> Trace:
        return Trace(
            self._anchor, dict(self._steps), self._gases, series, frozenset(self.flags), self.lid_confirmed
        )
