"""When each chamber of a line has its turn."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from typing import NamedTuple
from zoneinfo import ZoneInfo

from daemon.methods.rig import SWITCHING_S
from daemon.methods.settings import LineSettings


class Slot(NamedTuple):
    number: int  # counted from 1970
    chamber: str
    time: float  # UTC


def need_s(line: LineSettings, chamber: str) -> float:
    return line.duration_s(chamber) + SWITCHING_S


def arithmetic(line: LineSettings, chamber: str) -> str:
    parts = [f"{step.name} {step.seconds:g}" for step in line.steps(chamber) if step.seconds]
    return f"{' + '.join(parts)} + switching {SWITCHING_S:g} = {need_s(line, chamber):g} s"


def misfit(line: LineSettings, round_s: float) -> str | None:
    """Why the chambers do not fit into a round, if they do not."""
    needs = {chamber: need_s(line, chamber) for chamber in line.chambers}
    total_s = sum(needs.values())
    if round(total_s, 6) <= round_s:
        return None
    longest = max(needs, key=needs.__getitem__)
    return (
        f"{round_s:g} s is too short for {len(needs)} chambers, which need {total_s:g} s "
        f"(chamber {longest}: {arithmetic(line, longest)}); "
        f"raise round_s to {math.ceil(total_s)} or more, or shorten the steps"
    )


class Timetable:
    """Rounds are aligned to the site's standard time, so summer time neither adds nor drops one."""

    def __init__(self, line: LineSettings, round_s: float, zone: ZoneInfo) -> None:
        self.round_s = round_s
        self.chambers = list(line.chambers)
        needs = [need_s(line, chamber) for chamber in self.chambers]
        even_s = round_s / len(needs)
        spare_s = (round_s - sum(needs)) / len(needs)
        turns = [even_s] * len(needs) if max(needs) <= even_s + 1e-6 else [need + spare_s for need in needs]
        self.offsets = list(accumulate(turns[:-1], initial=0.0))
        self.shortest_turn_s = min(turns)
        self.spare_s = min(turn - need for turn, need in zip(turns, needs, strict=True))
        self._zone_offset_s = _standard_offset(zone).total_seconds()

    def slot(self, number: int) -> Slot:
        rounds, turn = divmod(number, len(self.chambers))
        time = rounds * self.round_s + self.offsets[turn] - self._zone_offset_s
        return Slot(number, self.chambers[turn], time)

    def slots_from(self, time: float) -> Iterator[Slot]:
        number = math.floor((time + self._zone_offset_s) / self.round_s) * len(self.chambers)
        while True:
            if (slot := self.slot(number)).time >= time:
                yield slot
            number += 1


def _standard_offset(zone: ZoneInfo) -> timedelta:
    # A fixed date, so that a rehearsal does not depend on the day it is run.
    moment = datetime(2026, 1, 1, tzinfo=UTC).astimezone(zone)
    return (moment.utcoffset() or timedelta()) - (moment.dst() or timedelta())
