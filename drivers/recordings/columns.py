"""Chosen columns of a text table's rows, whether or not those have a fixed width."""

import csv
import re
from collections.abc import Iterable, Sequence

import numpy as np

from drivers.recordings.cells import Cells, decoded, shape_of

SEPARATORS = (b"\t", b";", b",", b"|")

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


def fixed_width(header: Header, text: bytes, wanted: Sequence[int]) -> list[Cells] | None:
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


def without_cut_line(header: Header, text: bytes, least: int, by_hand: bool) -> tuple[bytes, bool]:
    """The end of a file without a last line that was cut off, and whether there was one.

    Half a number is a number too, so a last cell that is among the `least` that are read has to be
    written like those above it. A table made `by_hand` often ends without a line end, and so does
    only if they all have more digits.
    """
    content = text.rstrip()
    before, _, last = content.rpartition(b"\n")
    ending = text[len(content) :]
    cells = header.row(last + ending.partition(b"\n")[0] + b"\n", least if by_hand else None)
    if not content or (by_hand and b"\n" in ending) or (cells and len(cells) > least):
        return text, False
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
            return text, False
    return before + b"\n" if before else b"", True


def _endings(header: Header, lines: Iterable[bytes]) -> set[bytes]:
    return {_ending(cells[-1]) for line in lines if (cells := header.row(line + b"\n"))}


def _ending(cell: bytes) -> bytes:
    """`-4.19E-02` gives `.00E+00`."""
    return shape_of(b"".join(unpadded(cell).replace(b",", b".").partition(b".")[1:]))
