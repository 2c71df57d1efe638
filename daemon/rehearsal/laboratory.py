"""The simulated laboratory's table."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from daemon.files.csv_out import Cell, write_csv

LAB_TABLE = "laboratory.csv"


def write_lab_table(rows: Sequence[Mapping[str, Cell]], path: Path) -> bool:
    """With no rows, there is no file."""
    path.unlink(missing_ok=True)
    if rows:
        empty = dict.fromkeys(column for row in rows for column in row)
        with path.open("w", encoding="utf-8") as out:
            write_csv(out, list(empty), ({**empty, **row} for row in rows))
    return bool(rows)
