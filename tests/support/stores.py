"""Looks into store files, and harms them, without the product's code."""

import sqlite3
from contextlib import closing

from click.testing import CliRunner

from daemon.cli.chamberd import main

TALL = [{"chamber": "1", "name": "height_m", "value": 0.1}]  # 3 l on `desk`, where the site file gives 1.5


def sql(path, statement):
    """The first column."""
    with closing(sqlite3.connect(path)) as raw, raw:
        return [row[0] for row in raw.execute(statement)]


def page_of(path, table, which="max(pageno)"):
    """Offset and size of one of a table's leaves, once the WAL is in the file."""
    sql(path, "PRAGMA wal_checkpoint(TRUNCATE)")
    [page] = sql(path, f"SELECT {which} FROM dbstat WHERE name = '{table}' AND pagetype = 'leaf'")
    [size] = sql(path, "PRAGMA page_size")
    return (page - 1) * size, size


def scribble(path, offset, size):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xa5" * size)


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def alarms(rig, prefix):
    """Those that the broker holds now, by id."""
    last = {topic.rpartition("/")[2]: fields for topic, fields in rig.messages if "/alarm/" in topic}
    return {name: fields["message"] for name, fields in last.items() if fields and name.startswith(prefix)}
