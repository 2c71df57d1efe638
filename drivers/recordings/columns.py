"""Chosen columns of a text table's rows, whether or not those have a fixed width."""

import csv
import re
from collections.abc import Iterable, Sequence

import numpy as np

from drivers.recordings.cells import Cells, decoded, shape_of
from drivers.recordings.source import MAX_LINE_BYTES

SEPARATORS = (b"\t", b";", b",", b"|")

_BLANK = ord(" ")
_ROWS_COMPARED = 20
_WORD = re.compile(rb"\S+")


class Header:
    """Cells are parted by the first of SEPARATORS that the line has, or else by blanks."""

    def __init__(self, line: bytes, separator: bytes | None = None) -> None:
        self.line = line
        self.separator = separator or next((mark for mark in SEPARATORS if mark in line.strip()), None)
        self.cells = [unpadded(cell) for cell in self.split(line)]
        while self.cells and not self.cells[-1]:
            self.cells.pop()
        self.names = [decoded(cell) for cell in self.cells]
        self.starts = [word.start() for word in _WORD.finditer(line)]

    def split(self, line: bytes) -> list[bytes]:
        """The cells may still have blanks around them."""
        if self.separator is None:
            return line.split()
        cells = line.split(self.separator)
        if b'"' in line and any(cell.count(b'"') % 2 for cell in cells):  # a separator between quotes
            text = line.decode("latin-1").replace("\r", "").replace("\n", "")[: csv.field_size_limit()]
            quoted = next(csv.reader([text], delimiter=self.separator.decode(), skipinitialspace=True))
            return [cell.encode("latin-1") for cell in quoted]
        return cells

    def row(self, line: bytes, least: int | None = None) -> list[bytes] | None:
        """At least one cell for each name, or `least` cells. None if it cannot be told which is whose."""
        cells, width = self.split(line), len(self.names)
        if len(cells) >= (least or width) and not any(map(unpadded, cells[width:])):
            return cells
        if self.separator is None and len(line) == len(self.line):  # someone has blanked a cell
            words = {word.start(): word[0] for word in _WORD.finditer(line)}
            if words.keys() <= set(self.starts):
                return [words.get(start, b"") for start in self.starts]
        return None


def unpadded(cell: bytes) -> bytes:
    return cell.strip(b' \t\r\n"\x1a')


def fixed_width(header: Header, text: memoryview, wanted: Sequence[int]) -> list[Cells] | None:
    """Views the bytes as rows, if their first, last and wanted cells all start under their names."""
    width = len(header.line)
    if header.separator or not text or len(text) % width:
        return None
    rows = np.frombuffer(text, dtype=np.uint8).reshape(-1, width)
    starts, ends = header.starts, [*header.starts[1:], width]
    outer = rows[:, [starts[0], starts[-1], -1]].T
    if (
        (outer[:2] <= _BLANK).any()
        or (outer[0] == header.line[starts[0]]).any()
        or (outer[2] != ord("\n")).any()
    ):
        return None
    columns = []
    for place in wanted:
        start, size = starts[place], ends[place] - starts[place]
        cells = np.ndarray(len(rows), f"V{size}", text, start, (width,)).copy()
        table = cells.view(np.uint8).reshape(len(rows), size)
        table *= table > _BLANK
        # A blank on either side shows that no neighbour reaches into the cell.
        if table[:, -1].any() or not table[:, 0].all() or (start and rows[:, start - 1].max() > _BLANK):
            return None
        columns.append(cells.view(f"S{size}"))
    return columns


def cut_line_start(header: Header, text: bytes, least: int, by_hand: bool) -> int | None:
    """Where the last line of a file starts, if it was cut off.

    Half a number is a number too, so a last cell that is among the `least` that are read has to be
    written like those above it. A table made `by_hand` often has no last line end, and counts as cut
    only if all those above have more digits.
    """
    tail = max(0, len(text) - 2 * MAX_LINE_BYTES)
    text = text[tail:]
    content = text.rstrip()
    before, _, last = content.rpartition(b"\n")
    ending = text[len(content) :]
    cells = header.row(last + ending.partition(b"\n")[0] + b"\n", least if by_hand else None)
    if not content or (by_hand and b"\n" in ending) or (cells and len(cells) > least):
        return None
    if cells is not None:
        usual = _endings(header, before.rsplit(b"\n", _ROWS_COMPARED)[-_ROWS_COMPARED:])
        own = _ending(cells[-1])
        shortened = bool(usual) and all(shape != own and shape.startswith(own) for shape in usual)
        if by_hand:
            whole = not (shortened and len(usual) == 1)
        elif b"\n" in ending:
            whole = not (own and shortened and all(b"E" in shape for shape in usual))
        else:
            whole = bool(ending or (own and usual == {own}))
        if whole:
            return None
    return tail + len(content) - len(last)


def _endings(header: Header, lines: Iterable[bytes]) -> set[bytes]:
    return {_ending(cells[-1]) for line in lines if (cells := header.row(line + b"\n"))}


def _ending(cell: bytes) -> bytes:
    """`-4.19E-02` gives `.00E+00`."""
    return shape_of(b"".join(unpadded(cell).replace(b",", b".").partition(b".")[1:]))
