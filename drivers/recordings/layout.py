"""What the top of a file says about its rows. For a format of one row a line, that is the whole reader."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from drivers.recordings.channels import Column, quantity_of
from drivers.recordings.columns import Header
from drivers.recordings.names import how_to_use, meaning_of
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
    unclear: Mapping[str, str] = field(default_factory=dict)  # by quantity, a name that is not understood

    def remarks(self) -> list[str]:
        known = set(map(quantity_of, self.columns))
        return [
            how_to_use(quantity, name) for quantity, name in self.unclear.items() if quantity not in known
        ]

    def explained(self, meanings: Mapping[str, str]) -> "Layout":
        """With the columns whose meaning a person has given."""
        places, given = {name.casefold(): place for place, name in enumerate(self.header.names)}, {}
        for name, meaning in meanings.items():
            if (place := places.get(name.casefold())) is not None:
                key, unit = meaning_of(meaning)
                given[key] = Column(place, unit)
        replaced, taken = set(map(quantity_of, given)), {column.place for column in given.values()}
        columns = given | {
            key: column
            for key, column in self.columns.items()
            if quantity_of(key) not in replaced and column.place not in taken
        }
        return replace(self, columns=columns, units_in_doubt=self.units_in_doubt or bool(given))


def top_lines(head: bytes) -> list[bytes]:
    """The whole lines at the start of a file, with their ends."""
    lines = head[:MAX_LINE_BYTES].split(b"\n", MAX_LINES_ABOVE_HEADER + 5)[:-1]
    return [line + b"\n" for line in lines]


def headers_with(word: bytes, lines: list[bytes]) -> Iterator[tuple[int, Header]]:
    return ((index, Header(line)) for index, line in enumerate(lines) if word in line)
