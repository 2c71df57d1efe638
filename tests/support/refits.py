"""A store that the daemon has filled, and the commands that work on it afterwards."""

import csv
import io
import json
import shutil
import sqlite3
from contextlib import closing

from daemon.store.database import FILE_NAME
from tests.support.cli import checked


class Measured:
    def __init__(self, site_file):
        self.site_file, self.store_file = site_file, site_file.parent / "data" / FILE_NAME

    def copy(self, folder):
        return Measured(shutil.copytree(self.site_file.parent, folder) / self.site_file.name)

    def run(self, command, *arguments, status=0, typed=None):
        return checked(command, self.site_file, *arguments, status=status, typed=typed)

    def rows(self, *options, **equal):
        rows = csv.DictReader(io.StringIO(self.run("export", *options).stdout))
        return [row for row in rows if equal.items() <= row.items()]

    def explained(self, closure, *options):
        return json.loads(self.run("explain", closure, "--json", *options).stdout)

    def count(self, table):
        with closing(sqlite3.connect(self.store_file)) as raw:
            return raw.execute(f"SELECT count(*) FROM {table}").fetchone()[0]

    def edit(self, old, new):
        text = self.site_file.read_text("utf-8")
        assert old in text
        self.site_file.write_text(text.replace(old, new), "utf-8")
