"""Takes the cells that are wanted out of a file's lines, and notes the lines that give trouble."""

import codecs
from collections.abc import Iterator, Sequence

import numpy as np

from drivers.recordings.cells import Cells
from drivers.recordings.columns import cut_line_start, fixed_width, unpadded
from drivers.recordings.layout import Layout
from drivers.recordings.model import Integers, OverLimit, UnreadableRecording

MAX_BROKEN_LINES = 100_000
BROKEN = "the cells do not match the header {}: left out"

_MAX_CELL_BYTES = 64
_MAX_LINES_OF_A_CELL = 10


class Faults:
    """For each kind, the first line and how many. A kind is its message, with {} for the place."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[int, int]] = {}

    def note(self, kind: str, lines: Sequence[int] | Integers) -> None:
        if len(lines):
            first, count = self._found.get(kind, (int(min(lines)), 0))
            self._found[kind] = first, count + len(lines)

    def first_and_count(self, kind: str) -> tuple[int, int]:
        return self._found.get(kind, (0, 0))

    def drained(self) -> list[str]:
        found, self._found = self._found, {}
        return [
            kind.replace("{}", f"at line {first}" + (f" and {count - 1} more" if count > 1 else ""), 1)
            for kind, (first, count) in found.items()
        ]


class RowCutter:
    """Passes over the lines above the rows, empty lines, a trailer and repeats of the header."""

    def __init__(self, name: str, layout: Layout, wanted: Sequence[int], faults: Faults) -> None:
        self._name, self._layout, self._wanted, self._faults = name, layout, wanted, faults
        self._least = max(wanted) + 1
        self._line = 1
        self._in_trailer = False

    def cut(self, text: bytes, is_last: bool, truncated: bool) -> tuple[Integers, list[Cells]]:
        """The rows' line numbers, and their cells by column."""
        layout, start = self._layout, 0
        while self._line <= layout.lines_above and (end := text.find(b"\n", start) + 1):
            self._line, start = self._line + 1, end
        if is_last and not (self._in_trailer or (layout.trailer and layout.trailer[0] in text)):
            cut = cut_line_start(layout.header, text, self._least, layout.by_hand and not truncated)
            if (was_cut := cut is not None and cut >= start) or truncated:
                text = text[:cut] if was_cut else text
                kind = "the file is cut off {}: only the whole rows above it are used"
                self._faults.note(kind, [self._line + text.count(b"\n", start)])
        if (columns := fixed_width(layout.header, memoryview(text)[start:], self._wanted)) is not None:
            lines = self._line + np.arange(len(columns[0]))
            self._line += len(lines)
            return lines, columns
        found = self._split_lines(text[start:])
        self._line += text.count(b"\n", start)
        return found

    def _split_lines(self, text: bytes) -> tuple[Integers, list[Cells]]:
        header, lines, rows = self._layout.header, [], []
        least = self._least if self._layout.by_hand else None
        for number, line in self._candidates(text):
            cells = header.row(line + b"\n", least)
            if self._is_header(number, line, cells):
                continue
            if cells is None or b"\0" in line:
                self._note_broken(number)
            else:
                lines.append(number)
                picked = [unpadded(cells[place]) for place in self._wanted]
                rows.append([cell if len(cell) <= _MAX_CELL_BYTES else b"?" for cell in picked])
        table = np.array(rows, dtype=np.bytes_).reshape(len(rows), len(self._wanted))
        return np.array(lines, dtype=np.int64), list(table.T)

    def _candidates(self, text: bytes) -> Iterator[tuple[int, bytes]]:
        trailer, by_hand, lines, taken = self._layout.trailer, self._layout.by_hand, text.split(b"\n"), 0
        for index, line in enumerate(lines):
            if trailer and (self._in_trailer or line.startswith(trailer[0])):
                self._in_trailer = not line.startswith(trailer[1])
            elif index >= taken and line.strip(b' \t\r,;|"\x1a') and not (by_hand and line[:1] == b"#"):
                if by_hand and line.count(b'"') % 2:
                    taken = index + self._lines_of_row(lines[index : index + _MAX_LINES_OF_A_CELL])
                    line = b" ".join(lines[index:taken])
                yield self._line + index, line

    def _lines_of_row(self, lines: Sequence[bytes]) -> int:
        """A note between quotes can hold line breaks. A stray quote must not swallow the next row."""
        for count, line in enumerate(lines[1:], 2):
            if line.count(b'"') % 2:
                return 1 if self._layout.header.row(line.partition(b'"')[0], max(self._least, 3)) else count
        return 1

    def _is_header(self, number: int, line: bytes, cells: list[bytes] | None) -> bool:
        header, clock = self._layout.header, self._layout.clock[0]
        names_clock = cells is not None and unpadded(cells[clock]) == header.cells[clock]
        if not (names_clock or header.cells[0] in line[: len(header.cells[0]) + 40]):
            return False
        names = type(header)(line.removeprefix(codecs.BOM_UTF8), header.separator).cells
        if names == header.cells or header.cells[clock] not in names:
            return names == header.cells
        raise UnreadableRecording(
            self._name,
            f"line {number} is a header with other columns than the first. "
            "Give the files one by one, without joining them",
        )

    def _note_broken(self, line: int) -> None:
        self._faults.note(BROKEN, [line])
        first, count = self._faults.first_and_count(BROKEN)
        if count > MAX_BROKEN_LINES:
            raise OverLimit(
                self._name,
                f"from line {first} on, more than the limit of {MAX_BROKEN_LINES} lines "
                "do not match the header. Give the file as the analyzer wrote it",
            )
