"""Keeps converted rows out of memory until a closure needs them."""

import io
import pickle
import tempfile
import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from daemon.analysis.clock import Stretch, stretches_of
from daemon.model.errors import WorkFailed
from drivers.recordings.model import Origin, OwnClosure, Recording

IN_MEMORY_BYTES = 48 * 2**20
_KEPT_OPEN = 8


@dataclass(frozen=True, slots=True)
class Shelved:
    """What is known of a recording without its rows."""

    place: int
    origin: Origin
    keys: frozenset[str]
    zoned: bool
    date_order: str | None
    part: int
    closures: tuple[OwnClosure, ...]
    rows: int
    first_ms: int
    last_ms: int
    step_ms: float  # the usual one between rows
    stretches: tuple[Stretch, ...]
    checksum: int


class Shelf:
    """A temporary file that only this process can reach, and that is gone when it is closed."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self._read = lru_cache(_KEPT_OPEN)(self._load)

    def close(self) -> None:
        self._file.close()

    def put(self, recording: Recording) -> Shelved:
        place, times, checksum = self._file.seek(0, io.SEEK_END), recording.times_ms, 0
        try:
            pickle.dump(recording, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise WorkFailed(
                f"The rows cannot be kept in {tempfile.gettempdir()} ({error.strerror}). "
                "Make room there, or name another folder in TMPDIR."
            ) from None
        for key in sorted(recording.channels):
            checksum = zlib.crc32(recording.channels[key].values.tobytes(), checksum)
        return Shelved(
            place=place,
            origin=recording.origin,
            keys=frozenset(recording.channels),
            zoned=recording.zoned,
            date_order=recording.date_order,
            part=recording.part,
            closures=recording.closures,
            rows=len(times),
            first_ms=int(times[0]),
            last_ms=int(times[-1]),
            step_ms=float(np.sort(np.diff(times))[len(times) // 2 - 1]) if len(times) > 1 else 0.0,
            stretches=tuple(stretches_of(recording)),
            checksum=checksum,
        )

    def get(self, shelved: Shelved) -> Recording:
        return self._read(shelved.place)

    def _load(self, place: int) -> Recording:
        self._file.seek(place)
        recording: Recording = pickle.load(self._file)
        return recording
