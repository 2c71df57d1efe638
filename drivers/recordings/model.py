"""What every reader is asked for, and what it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


class UnreadableRecording(Exception):
    """Names the file, the cause and the cure."""


@dataclass(frozen=True, slots=True)
class Request:
    """A reader converts nothing else, since converting is most of its work."""

    gases: frozenset[str]  # those that the file lacks are left out
    wet_too: bool = False  # also where the file has the gas dry
    valve_column: str | None = None


@dataclass(frozen=True, slots=True)
class Channel:
    """One value for each row. NaN marks a missing one."""

    column: str
    unit: str
    values: Floats
    held: Mask | None = None  # the rows that only carry an earlier value forward

    def take(self, rows: slice | Integers) -> Self:
        return replace(self, values=self.values[rows], held=None if self.held is None else self.held[rows])


VALVE = "valve"


def dry(gas: str) -> str:
    return f"{gas}_dry"


@dataclass(frozen=True, slots=True)
class Recording:
    """One file. Channels are keyed by a gas (wet), by `dry(gas)`, by `VALVE` or by `drivers.api.READY`."""

    path: Path
    model: str  # such as `picarro`
    serial: str | None
    times_ms: Integers  # UTC, since 1970; strictly rising
    shown_ms: Integers  # what the file's date and time columns show, counted as if that were UTC
    channels: Mapping[str, Channel]
    columns: tuple[str, ...]  # all that the file has, read or not
    gases: tuple[str, ...]  # likewise
    warnings: tuple[str, ...] = ()

    def take(self, rows: slice | Integers) -> Self:
        channels = {key: channel.take(rows) for key, channel in self.channels.items()}
        return replace(self, times_ms=self.times_ms[rows], shown_ms=self.shown_ms[rows], channels=channels)


def clock_offsets_ms(times_ms: Integers, shown_ms: Integers) -> Integers:
    """How far each row's own clock is ahead of UTC, in whole minutes."""
    minutes: Integers = (shown_ms - times_ms + 30_000) // 60_000
    return minutes * 60_000
