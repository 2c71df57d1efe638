"""Makes small stores of this version's format, with what it reads from them.

python -m tests.compatibility.keep_stores writes stores/FORMAT.tar.xz. Run it once for each new format.
"""

import json
import logging
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from daemon.store.database import FILE_NAME
from daemon.store.schema import REVISION, metadata
from tests.support.processes import table
from tests.support.sites import write_site
from tests.support.stores import command, sql

STORES = Path(__file__).with_name("stores")
FROZEN = "published"
EXPORTS = {
    "fluxes.csv": (),
    "frozen.csv": ("--frozen", FROZEN),
    "traces.csv": ("--samples", "closures"),
    "continuous.csv": ("--samples", "continuous"),
}
A_VISIT = [
    {"after_s": 31, "command": "calibrate", "plan": "zero-span"},
    {"after_s": 70, "command": "note", "text": "=new gasket, ä <b>"},
    {"after_s": 71, "command": "fact set", "facts": [{"chamber": "1", "name": "height_m", "value": 0.06}]},
]
# Hours to rehearse, and changes. Together they have a closure of every method.
EXAMPLES = {
    "desk": (0.04, {"simulation.commands": A_VISIT}),
    "hyytiala": (0.1, {}),
    "no-incubator": (0.4, {}),
    "scots-pine": (1, {"lines.floor.schedules": None}),
    "snowpack": (2.2, {}),
}


def printed(*arguments):
    done = command(*arguments)
    assert done.exit_code == 0, done.output
    return done.stdout


def keep(folder, example, scratch):
    hours, changes = EXAMPLES[example]
    printed("rehearse", write_site(scratch, example, changes), "--hours", hours, "--out", folder)
    site, store = folder / "site.toml", folder / "data" / FILE_NAME
    printed("freeze", site, FROZEN)
    if example == "desk":
        _work_on(site, scratch)
    for name, options in EXPORTS.items():
        (folder / name).write_text(printed("export", site, *options), "utf-8")
    counts = {name: sql(store, f"SELECT count(*) FROM {name}")[0] for name in metadata.tables}
    (folder / "counts.json").write_text(json.dumps(counts), "utf-8")
    sql(store, "VACUUM")
    sql(store, "PRAGMA wal_checkpoint(TRUNCATE)")
    return [site, store, folder / "counts.json", *(folder / name for name in EXPORTS)]


def _work_on(site, scratch):
    first, *_, last = table(printed("export", site))
    weather = scratch / "weather.csv"
    weather.write_text(f"time,station_kpa\n{first['start']},99.5\n{last['start']},99.7\n", "utf-8")
    printed("import-series", site, weather, "--column", "station_kpa")
    printed("override", site, first["closure"], "--qc", "bad", "--reason", "a slug")
    printed("refit", site, "--recipe", "deadband_s=2", "--pressure", "station_kpa", "--yes")


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    if (archive := STORES / f"{REVISION}.tar.xz").exists():
        sys.exit(f"{archive} is kept as it was made")
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as name:
        root = Path(name)
        kept = [path for example in EXAMPLES for path in keep(root / example, example, root / "scratch")]
        with tarfile.open(archive, "w:xz") as out:
            for path in kept:
                out.add(path, path.relative_to(root), filter=_anonymous)
