"""Chosen columns of a text table with one header line, whether or not its rows have a fixed width."""

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.recordings.cells import Cells, shape_of
from drivers.recordings.model import Integers
from drivers.recordings.source import Source

MAX_BROKEN_LINES = 100_000

_MAX_CELL_BYTES = 64
_ROWS_COMPARED = 20
_WORD = re.compile(rb"\S+")


class Header:
    """Cells are parted by blanks, or by the tab, semicolon or comma of a file that was saved anew."""

    def __init__(self, line: bytes) -> None:
        self.line = line
        self.separator = next((mark for mark in (b"\t", b";", b",") if mark in line.strip()), None)
        self.cells = self.split(line)
        self.names = [cell.decode(errors="replace") for cell in self.cells]
        self.starts = [word.start() for word in _WORD.finditer(line)]

    def split(self, line: bytes) -> list[bytes]:
        if self.separator is None:
            return line.split()
        return [cell.strip().strip(b'"') for cell in line.rstrip(b"\r\n").split(self.separator)]

    def row(self, line: bytes) -> list[bytes] | None:
        """One cell for each name, or None if it cannot be told which cell is whose."""
        cells = self.split(line)
        if len(cells) == len(self.names):
            return cells
        if self.separator is None and len(line) == len(self.line):  # someone has blanked a cell
            words = {word.start(): word[0] for word in _WORD.finditer(line)}
            if words.keys() <= set(self.starts):
                return [words.get(start, b"") for start in self.starts]
        return None


@dataclass(frozen=True, slots=True)
class Block:
    lines: Integers  # each row's line number
    columns: list[Cells]


class ColumnReader:
    """Passes over empty lines and repeats of the header, and notes the lines that it has to leave out."""

    def __init__(self, source: Source, header: Header) -> None:
        self._source = source
        self._header = header
        self.broken_lines: list[int] = []  # those with too few or too many cells
        self.cut_line: int | None = None  # where the file stops short

    def blocks(self, names: Sequence[str]) -> Iterator[Block]:
        wanted = [self._header.names.index(name) for name in names]
        line = 1
        for text, is_last in self._source.blocks():
            if line == 1:
                above, _, text = text.partition(self._header.line)
                line += above.count(b"\n") + 1
            if is_last:
                text, was_cut = _without_cut_line(self._header, text)
                if was_cut or self._source.truncated:
                    self.cut_line = line + text.count(b"\n")
            if (columns := _fixed_width(self._header, text, wanted)) is not None:
                yield Block(line + np.arange(len(columns[0])), columns)
                line += len(columns[0])
            else:
                yield self._split_lines(text, line, wanted)
                line += text.count(b"\n")

    def _split_lines(self, text: bytes, first_line: int, wanted: Sequence[int]) -> Block:
        header, lines, rows = self._header, [], []
        for number, line in enumerate(text.split(b"\n"), first_line):
            if not line.strip(b' \t\r,;"'):
                continue
            cells = header.row(line + b"\n")
            if header.cells[0] and line.lstrip(b' "' + codecs.BOM_UTF8).startswith(header.cells[0]):
                if header.split(line.removeprefix(codecs.BOM_UTF8)) != header.cells:
                    raise self._source.error(
                        f"line {number} is a header with other columns than the first. "
                        "Give the files one by one, without joining them"
                    )
            elif cells is None or b"\0" in line:
                self._note_broken(number)
            else:
                lines.append(number)
                rows.append([cell if len(cell := cells[i]) <= _MAX_CELL_BYTES else b"?" for i in wanted])
        table = np.array(rows, dtype=np.bytes_).reshape(len(rows), len(wanted))
        return Block(np.array(lines, dtype=np.int64), list(table.T))

    def _note_broken(self, line: int) -> None:
        self.broken_lines.append(line)
        if len(self.broken_lines) > MAX_BROKEN_LINES:
            raise self._source.error(
                f"from line {self.broken_lines[0]} on, more than the limit of {MAX_BROKEN_LINES} lines "
                "do not match the header. Give the file as the analyzer wrote it"
            )


def _fixed_width(header: Header, text: bytes, wanted: Sequence[int]) -> list[Cells] | None:
    """Views the bytes as rows, if every cell of every row starts under its name."""
    width = len(header.line)
    if header.separator or not text or len(text) % width or b"\0" in text:
        return None
    rows = np.frombuffer(text, dtype=np.uint8).reshape(-1, width)
    starts = np.array(header.starts)
    aligned = (
        (rows[:, -1] == ord("\n")).all()
        and (rows[:, starts] > ord(" ")).all()
        and (rows[:, starts[starts > 0] - 1] == ord(" ")).all()
        and not (rows[:, starts[0]] == header.line[starts[0]]).any()
    )
    if not aligned:
        return None
    ends = [*header.starts[1:], width]
    cells = (np.ascontiguousarray(rows[:, starts[i] : ends[i]]) for i in wanted)
    return [np.strings.rstrip(column.view(f"S{column.shape[1]}")[:, 0]) for column in cells]


def _without_cut_line(header: Header, text: bytes) -> tuple[bytes, bool]:
    """The end of a file without a last line that was cut off, and whether there was one.

    Half a number is a number too, so the last cell has to be written like those above it.
    """
    content = text.rstrip()
    before, _, last = content.rpartition(b"\n")
    ending = text[len(content) :]
    cells = header.row(last + ending.partition(b"\n")[0] + b"\n")
    if not content or cells == header.cells:
        return text, False
    if cells is not None:
        usual = _endings(header, before.rsplit(b"\n", _ROWS_COMPARED)[-_ROWS_COMPARED:])
        own = _ending(cells[-1])
        if b"\n" in ending:
            shortened = all(b"E" in shape and shape != own and shape.startswith(own) for shape in usual)
            whole = not (usual and own and shortened)
        else:
            whole = bool(ending or (own and usual == {own}))
        if whole:
            return text, False
    return before + b"\n" if before else b"", True


def _endings(header: Header, lines: Iterable[bytes]) -> set[bytes]:
    return {_ending(cells[-1]) for line in lines if (cells := header.row(line + b"\n"))}


def _ending(cell: bytes) -> bytes:
    """`-4.19E-02` gives `.00E+00`."""
    return shape_of(b"".join(cell.partition(b".")[1:]))
