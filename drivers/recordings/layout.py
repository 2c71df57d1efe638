"""What the top of a file says about its rows. For a format of one row a line, that is the whole reader."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from drivers.recordings.channels import Column
from drivers.recordings.columns import Header
from drivers.recordings.source import MAX_LINE_BYTES

MAX_LINES_ABOVE_HEADER = 50
SPECIES = "species"  # the key of a column that says which gas a row has measured


@dataclass(frozen=True, slots=True)
class Layout:
    model: str
    header: Header
    lines_above: int  # the first row
    clock: tuple[int, ...]  # the places of the date and the time, or of one column with both
    columns: Mapping[str, Column]  # all that can be read, keyed as channels are
    serial: str | None = None
    epoch: int | None = None  # the place of UTC seconds since 1970
    in_utc: bool = False  # the header says so of the clock
    shares_stamps: bool = False  # successive rows with one stamp are different samples
    by_hand: bool = False  # rows may lack their last cells, or be comments
    units_in_doubt: bool = False  # a person has stated them, or nobody
    trailer: tuple[bytes, bytes] | None = None  # how the first and last line of a block of no rows start
    remarks: tuple[str, ...] = ()  # for the user


def top_lines(head: bytes) -> list[bytes]:
    """The whole lines at the start of a file, with their ends."""
    lines = head[:MAX_LINE_BYTES].split(b"\n", MAX_LINES_ABOVE_HEADER + 5)[:-1]
    return [line + b"\n" for line in lines]


def headers_with(word: bytes, lines: list[bytes]) -> Iterator[tuple[int, Header]]:
    return ((index, Header(line)) for index, line in enumerate(lines) if word in line)
