"""A small table whose rows each name a thing and give its numbers, such as a stand's or a soil's layers."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from daemon.files.numbers import Quantity, decimal_mark, means_no_value
from daemon.files.table import Table


class Numbers(NamedTuple):
    line: int
    cells: Mapping[str, str]
    values: dict[str, float]  # only of filled cells


def numbers_in(table: Table, quantities: Mapping[str, Quantity], faults: list[str]) -> Iterator[Numbers]:
    """The rows whose numbers are all sound. The others add to `faults`."""
    mark = decimal_mark(
        (row.cells.get(name, "") for row in table.rows for name in quantities), table.separator
    )
    for row in table.rows:
        filled = {name: it for name, it in row.cells.items() if name in quantities and not means_no_value(it)}
        if (
            row is table.rows[0]
            and filled
            and all(quantities[name].is_symbol(it) for name, it in filled.items())
        ):
            continue  # it only repeats the units
        values = {}
        for name, cell in filled.items():
            try:
                values[name] = quantities[name].parse(cell, mark)
            except ValueError as error:
                faults.append(f"line {row.line}: {name}: {error}")
        if len(values) == len(filled):
            yield Numbers(row.line, row.cells, values)
