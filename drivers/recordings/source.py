"""A recording's text in blocks of whole lines, unpacked and within limits."""

import codecs
import gzip
import re
import zlib
from collections.abc import Generator, Iterable, Iterator
from io import BufferedReader
from pathlib import Path

from drivers.recordings.model import UnreadableRecording

MIB = 2**20
MAX_LINE_BYTES = 2**16
MAX_UNPACKED_BYTES = 4096 * MIB
MAX_PACKING_RATIO = 200  # real recordings pack about tenfold
BLOCK_BYTES = 4 * MIB

_GZIP_MAGIC = b"\x1f\x8b"


class Source:
    """`head` is the first block, by which a format knows its files."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.truncated = False  # the gzip stream stopped before its end
        self._later = self._read()
        self.head = next(self._later)

    def blocks(self) -> Iterator[tuple[bytes, bool]]:
        """Each block once, and whether it is the last. Only that one can end within a line."""
        block = self.head
        for following in self._later:
            yield block, False
            block = following
        yield block, True

    def close(self) -> None:
        self._later.close()

    def error(self, text: str) -> UnreadableRecording:
        return UnreadableRecording(f"{self.path}: {text}.")

    def _read(self) -> Generator[bytes, None, None]:
        try:
            with self.path.open("rb") as file:
                self._check_size(self.path.stat().st_size)
                packed = file.peek(2).startswith(_GZIP_MAGIC)
                chunks = self._unpacked(file) if packed else iter(lambda: file.read(BLOCK_BYTES), b"")
                yield from self._whole_lines(_as_utf8(chunks))
        except (gzip.BadGzipFile, zlib.error) as error:
            raise self.error(f"the gzip data are damaged ({error}). Copy the file again") from None
        except OSError as error:
            raise self.error(f"cannot be read ({error.strerror}). Give the path of a recording") from None

    def _unpacked(self, file: BufferedReader) -> Iterator[bytes]:
        chunk, total = bytearray(), 0
        with gzip.GzipFile(fileobj=file) as stream:
            try:
                # `read` would lose what it had unpacked when it meets a truncated end.
                while piece := stream.read1(BLOCK_BYTES):
                    chunk += piece
                    total += len(piece)
                    if len(chunk) >= BLOCK_BYTES:
                        self._check_size(total, packed=file.tell() if file.seekable() else None)
                        yield bytes(chunk)
                        chunk.clear()
            except EOFError:
                self.truncated = True
        yield bytes(chunk)

    def _check_size(self, size: int, packed: int | None = None) -> None:
        if size > MAX_UNPACKED_BYTES:
            raise self.error(f"holds more than the limit of {MAX_UNPACKED_BYTES // MIB} MiB. Split it")
        if packed and size > MAX_PACKING_RATIO * packed:
            raise self.error(
                f"unpacks to more than the limit of {MAX_PACKING_RATIO} times its size. "
                "If it really is a recording, unpack it first"
            )

    def _whole_lines(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        rest = b""
        for chunk in chunks:
            text = rest + chunk
            if b"\0" in text:  # a power cut can leave a long run of these
                text = re.sub(rb"\0+", b"\0", text)
            self._check_lines(text)
            # Some lines stay behind, so that the last line has others to be compared with.
            end = text.rfind(b"\n", 0, -MAX_LINE_BYTES) + 1
            rest = text[end:]
            if end:
                yield text[:end]
        yield rest

    def _check_lines(self, text: bytes) -> None:
        start = 0
        while len(text) - start > MAX_LINE_BYTES:
            start = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1
            if not start:
                raise self.error(
                    f"has a line longer than the limit of {MAX_LINE_BYTES} bytes. "
                    "Give a text file as the analyzer wrote it"
                )


def _as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Windows tools add a byte-order mark, or write UTF-16."""
    first = next(chunks, b"")
    if first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        decoder = codecs.getincrementaldecoder("utf-16")(errors="replace")
        yield decoder.decode(first).encode()
        yield from (decoder.decode(chunk).encode() for chunk in chunks)
    else:
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from chunks
