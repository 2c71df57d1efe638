"""A recording's text in blocks of whole lines, within limits."""

import codecs
import re
from collections.abc import Callable, Iterator

from drivers.recordings.model import OverLimit, UnreadableRecording

MIB = 2**20
MAX_LINE_BYTES = 2**16
MAX_DOCUMENT_BYTES = 32 * MIB  # of what has to be read at once, such as JSON
BLOCK_BYTES = 4 * MIB  # an hour of a Picarro's rows is one block, which is never copied


class Source:
    """One file, on disk or in an archive, as UTF-8. A format knows its files by `head`, the first block."""

    def __init__(
        self,
        name: str,
        chunks: Iterator[bytes],
        is_truncated: Callable[[], bool] = lambda: False,
        metadata: bytes | None = None,
    ) -> None:
        self.name = name
        self.is_truncated = is_truncated  # whether a packed stream has stopped before its end
        self.metadata = metadata  # the metadata.json that was packed with it
        self.warnings: list[str] = []
        self._later = _as_utf8(chunks)
        self.head = next(self._later)

    def error(self, cause: str) -> UnreadableRecording:
        return UnreadableRecording(self.name, cause)

    def blocks(self) -> Iterator[tuple[bytes, bool]]:
        """Each block once, and whether it is the last. Only that one can end within a line."""
        rest, chunk = b"", self.head
        for following in self._later:
            if len(following) < BLOCK_BYTES // 64:  # the last line needs others to be compared with
                chunk += following
                continue
            end = chunk.rfind(b"\n") + 1
            if end:
                yield self.checked(b"".join((rest, memoryview(chunk)[:end]))), False
            rest, chunk = self.checked(chunk[end:] if end else rest + chunk), following
        yield self.checked(rest + chunk), True

    def whole(self) -> bytes:
        text = bytearray(self.head)
        for chunk in self._later:
            text += chunk
            if len(text) > MAX_DOCUMENT_BYTES:
                cause = f"holds more than the limit of {MAX_DOCUMENT_BYTES // MIB} MiB. Split it"
                raise OverLimit(self.name, cause)
        return bytes(text)

    def checked(self, text: bytes) -> bytes:
        if b"\0" in text:  # a power cut can leave a long run of these
            text = re.sub(rb"\0+", b"\0", text)
        start = 0
        while len(text) - start > MAX_LINE_BYTES:
            start = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1
            if not start:
                raise OverLimit(
                    self.name,
                    f"has a line longer than the limit of {MAX_LINE_BYTES} bytes. "
                    "Give a text file as the analyzer wrote it",
                )
        return text


def utf16_encoding(start: bytes) -> str | None:
    """Which UTF-16 a text is in, if any."""
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[:2].count(0) == 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return None


def _as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Windows tools add a byte-order mark or write UTF-16, and Excel on a Mac ends lines with CR alone."""
    first = next(chunks, b"")
    if encoding := utf16_encoding(first):
        decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        first, chunks = decoder.decode(first).encode(), (decoder.decode(chunk).encode() for chunk in chunks)
    top = first[:MAX_LINE_BYTES]
    if b"\r" in top and top.count(b"\r") > 3 * top.count(b"\n"):
        first, chunks = first.replace(b"\r", b"\n"), (chunk.replace(b"\r", b"\n") for chunk in chunks)
    yield first.removeprefix(codecs.BOM_UTF8)
    yield from chunks
