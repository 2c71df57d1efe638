"""An analyzer's logging program, as `tail` would show its files: a plain table, and a new one each hour."""

from hw_sim.hookup import Hookup
from hw_sim.instruments.analyzer import warm_up_left
from hw_sim.instruments.talker import Talker

_SENSORS = {"temperature": ("degC", 0.02), "pressure": ("kPa", 0.005)}  # with their noise


class Logger(Talker):
    def __init__(self, hookup: Hookup) -> None:
        super().__init__(hookup)
        self._quantities: list[str] = list(dict.fromkeys(hookup.keys["quantities"]))
        self._valve_column: str | None = hookup.keys["valve_column"]
        self._file = self._file_name()
        self._unflushed = ""
        self._flushed_at = hookup.timeline.now

    def answer(self, request: bytes) -> bytes:
        return self._top().encode()

    def restart(self) -> None:
        self._unflushed = ""

    def measure(self) -> None:
        hookup = self.hookup
        if self._file != self._file_name():
            self._file = self._file_name()
            self._unflushed += self._top()
        if not warm_up_left(hookup):  # the table has no status to warn with
            self._unflushed += self._row()
        waited_s = hookup.timeline.now - self._flushed_at
        if self._unflushed and waited_s + hookup.character.period_s > hookup.keys["flush_s"]:
            self.say(self._unflushed)
            self._unflushed, self._flushed_at = "", hookup.timeline.now

    def _file_name(self) -> str:
        return f"{self.clock():%Y/%m/%d/%H}.csv"

    def _top(self) -> str:
        names = [f"{name}_{_SENSORS[name][0] if name in _SENSORS else 'ppm'}" for name in self._quantities]
        valve = [self._valve_column] if self._valve_column else []
        return f"==> {self._file} <==\n{','.join(['time', *names, *valve])}\r\n"

    def _row(self) -> str:
        stamp = f"{self.clock():%Y-%m-%d %H:%M:%S.%f}"[:-3]
        valve = [str(self.valve())] if self._valve_column else []
        return ",".join([stamp, *map(self._cell, self._quantities), *valve]) + "\r\n"

    def _cell(self, name: str) -> str:
        value = self.hookup.sense(name, _SENSORS[name][1]) if name in _SENSORS else self.amount(name, "ppm")
        return "NAN" if value is None else f"{value:.6f}"
