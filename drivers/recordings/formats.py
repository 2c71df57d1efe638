"""Finds a file's format from its content."""

from contextlib import closing
from pathlib import Path
from typing import Protocol

from drivers.recordings import picarro
from drivers.recordings.model import Recording, Request
from drivers.recordings.source import Source


class Format(Protocol):
    """What a reader's module offers."""

    DESCRIPTION: str

    def recognises(self, head: bytes) -> bool: ...

    def read(self, source: Source, request: Request) -> Recording: ...


FORMATS: tuple[Format, ...] = (picarro,)


def read_recording(path: Path, request: Request) -> Recording:
    """Raises UnreadableRecording unless the file has at least one usable row."""
    with closing(Source(path)) as source:
        if not source.head.strip():
            raise source.error("is empty. Leave it out, or copy it from the analyzer again")
        for candidate in FORMATS:
            if candidate.recognises(source.head):
                return candidate.read(source, request)
        known = "; ".join(candidate.DESCRIPTION for candidate in FORMATS)
        raise source.error(f"is not a recording in a known format. These can be read: {known}")
