"""Several recorded files as one recording, whatever their order and however they overlap."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from daemon.analysis.clock import Clock
from daemon.model.errors import BadInput
from drivers.recordings.formats import read_recording
from drivers.recordings.model import Channel, Integers, Recording, Request, UnreadableRecording, dry

Warn = Callable[[str], None]


class Recordings:
    def __init__(self, files: Iterable[Recording]) -> None:
        self.files = sorted(files, key=_precedence)
        self.clock = Clock(self.files)
        self.gases = tuple(dict.fromkeys(gas for file in self.files for gas in file.gases))
        self._firsts_ms = np.array([file.times_ms[0] for file in self.files])
        self._lasts_ms = np.array([file.times_ms[-1] for file in self.files])

    def device_of(self, parts: Sequence[Recording]) -> str:
        files = parts or self.files
        return min((file.serial for file in files if file.serial), default=files[0].model)

    def printed_range(self) -> str:
        return self.clock.printed_range(int(self._firsts_ms.min()), int(self._lasts_ms.max()))

    def between(self, first_ms: int, last_ms: int) -> list[Recording]:
        """The part of each file that lies in that time, both ends included."""
        parts = []
        for file in (self.files[index] for index in self._touching(first_ms, last_ms)):
            first, after = np.searchsorted(file.times_ms, [first_ms, last_ms + 1])
            if first < after:
                parts.append(file.take(slice(first, after)))
        return parts

    def overlapping_pairs(self) -> Iterator[tuple[Recording, Recording]]:
        """The first of a pair takes precedence."""
        for index, file in enumerate(self.files):
            others = self._touching(file.times_ms[0], file.times_ms[-1])
            yield from ((file, self.files[other]) for other in others if other > index)

    def _touching(self, first_ms: int, last_ms: int) -> Integers:
        return np.flatnonzero((self._firsts_ms <= last_ms) & (self._lasts_ms >= first_ms))


def read_recordings(paths: Iterable[Path], request: Request, warn: Warn) -> Recordings:
    files = _read(sorted(set(paths)), request)
    if _dry_in_only_some(files, request.gases):
        files = _read([file.path for file in files], replace(request, wet_too=True))
    for warning in (warning for file in files for warning in file.warnings):
        warn(warning)
    recordings = Recordings(_with_serials(files))
    for first, second in recordings.overlapping_pairs():
        _compare(first, second, recordings.clock, warn)
    return recordings


def merged(files: Sequence[Recording], key: str) -> tuple[Integers, Channel] | None:
    """One channel's times and values, with a shared sample once: from the first file that has its value."""
    files = [file for file in files if key in file.channels]
    if len(files) <= 1:
        return (files[0].times_ms, files[0].channels[key]) if files else None
    channels = [file.channels[key] for file in files]
    times = np.concatenate([file.times_ms for file in files])
    values = np.concatenate([channel.values for channel in channels])
    held = np.concatenate([np.zeros(len(c.values), bool) if c.held is None else c.held for c in channels])
    order = np.lexsort((np.isnan(values), times))
    rows = order[np.unique(times[order], return_index=True)[1]]
    return times[rows], replace(channels[0], values=values[rows], held=held[rows])


def _read(paths: Iterable[Path], request: Request) -> list[Recording]:
    try:
        return [read_recording(path, request) for path in paths]
    except UnreadableRecording as error:
        raise BadInput(str(error)) from None


def _dry_in_only_some(files: Sequence[Recording], gases: Iterable[str]) -> bool:
    """A closure across such files takes the wet column of both, as the two ways of drying differ."""
    return any(len({dry(gas) in f.channels for f in files if gas in f.gases}) > 1 for gas in gases)


def _with_serials(files: Sequence[Recording]) -> Iterator[Recording]:
    """A renamed file has lost its serial number, but its columns match those of its fellows."""
    serials = defaultdict(set)
    for file in files:
        if file.serial:
            serials[file.columns].add(file.serial)
    for file in files:
        known = serials[file.columns]
        yield replace(file, serial=next(iter(known))) if len(known) == 1 else file


def _precedence(file: Recording) -> tuple[int, int, list[int]]:
    """The longer file first. Only content decides, so neither names nor their order change a result."""
    checksums = [zlib.crc32(file.channels[key].values.tobytes()) for key in sorted(file.channels)]
    return -len(file.times_ms), int(file.times_ms[0]), checksums


def _compare(first: Recording, second: Recording, clock: Clock, warn: Warn) -> None:
    both = f"{first.path} and {second.path}"
    shared, ours, theirs = np.intersect1d(first.times_ms, second.times_ms, True, return_indices=True)
    differs = np.zeros(len(shared), bool)
    for key in first.channels.keys() & second.channels.keys():
        differs |= abs(first.channels[key].values[ours] - second.channels[key].values[theirs]) > 0
    interleaved = not len(shared) and _has_rows_within(first, second) and _has_rows_within(second, first)
    if (interleaved or differs.any()) and len({first.serial, second.serial} - {None}) > 1:
        raise BadInput(f"{both} are from two analyzers at the same time. Fit each analyzer's files apart.")
    if interleaved:
        warn(
            f"{both} cover the same time but share no sample. Their rows are merged: "
            "if they are from two analyzers, or one is resampled, fit them apart."
        )
    if differs.any():
        warn(
            f"{both} disagree on {differs.sum()} of their {len(shared)} shared samples, first at "
            f"{clock.printed(int(shared[differs][0]))}. The values of {first.path} are used."
        )


def _has_rows_within(file: Recording, other: Recording) -> bool:
    """Whether one of its rows falls between two rows of the other that follow each other closely."""
    if len(other.times_ms) < 2:
        return False
    steps = np.diff(other.times_ms)
    inside = file.times_ms[(file.times_ms > other.times_ms[0]) & (file.times_ms < other.times_ms[-1])]
    return bool((steps[np.searchsorted(other.times_ms, inside) - 1] <= 2 * np.median(steps)).sum() > 1)
