"""Backups, made while the daemon runs."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from daemon.model.errors import BadInput, WorkFailed
from daemon.site.model import Site
from daemon.store.database import BACKUPS, FILE_NAME, require
from daemon.store.files import (
    MB,
    FreeBytes,
    copy_verified,
    free_on_disk,
    give_to_folders_owner,
    raw_reading,
    stamp,
    used_bytes,
    verify,
)
from daemon.store.trouble import Damaged, Trouble

DAMAGE_FOUND = "damage-found"
ABANDONED_AFTER_S = 3600.0


def back_up(
    site: Site, out: Path | None, keep: int | None, now: float, free_bytes: FreeBytes = free_on_disk
) -> Path:
    """`out` is a folder, unless it has a suffix. Returns the backup."""
    store = site.data_dir / FILE_NAME
    require(store)
    out = out or site.data_dir / BACKUPS
    try:
        if out.suffix and not out.is_dir():
            _refuse_as_target(out, store, keep)
            target, older = out, {}
        else:
            target = out / f"{_prefix(site)}-{stamp(now)}-{_current_id(store)}.sqlite"
            older = {path: store_id for path, store_id in backups_in(out, site).items() if path != target}
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.parent == site.data_dir / BACKUPS:
            give_to_folders_owner(target.parent)
        _remove_abandoned(target.parent, now)
        _copy(site, target, _expendable(older, 1) if keep else [], free_bytes)
        for path in _expendable(older | {target: _current_id(target)}, keep) if keep else ():
            path.unlink(missing_ok=True)
    except OSError as error:
        raise WorkFailed(f"cannot write a backup to {out}: {error.strerror}; choose another --out") from None
    except Damaged as error:
        raise _explained(store, error) from None
    return target


def backups_in(folder: Path, site: Site) -> dict[Path, str]:
    """Oldest first, each with the id of its store."""
    pattern = re.compile(rf"{re.escape(_prefix(site))}-\d{{8}}T\d{{6}}Z-(\w+)\.sqlite")
    return {path: found[1] for path in sorted(folder.glob("*")) if (found := pattern.fullmatch(path.name))}


def reported_damage(store: Path) -> str | None:
    """What a backup has found wrong with this very file."""
    with suppress(OSError):
        inode, _, cause = store.with_name(DAMAGE_FOUND).read_text("utf-8", "replace").partition(" ")
        if inode == str(store.stat().st_ino):
            return cause
    return None


def _prefix(site: Site) -> str:
    return re.sub(r"[^\w.-]", "_", site.name)


def _current_id(store: Path) -> str:
    with raw_reading(store) as raw:
        return str(raw.execute("SELECT store_id, max(last_seq) FROM stores").fetchone()[0])


def _refuse_as_target(out: Path, store: Path, keep: int | None) -> None:
    if keep:
        raise BadInput(f"--keep counts the backups in a folder, but --out names the file {out}")
    if out.resolve().parent == store.parent.resolve() and out.resolve().name.startswith(store.name):
        raise BadInput(f"--out: {out} is the store itself; choose another name")
    if out.exists():
        try:
            _current_id(out)
        except Trouble:
            raise BadInput(f"--out: {out} exists and is no backup; choose another name") from None


def _expendable(backups: dict[Path, str], keep: int) -> list[Path]:
    """The last backup of each store id stays: its successor may have begun without its closures."""
    last = {store_id: path for path, store_id in backups.items()}
    return [path for path in list(backups)[:-keep] if path not in last.values()]


def _remove_abandoned(folder: Path, now: float) -> None:
    for path in folder.glob(".*.partial*"):
        if now - path.stat().st_mtime > ABANDONED_AFTER_S:
            path.unlink()


def _copy(site: Site, target: Path, expendable: list[Path], free_bytes: FreeBytes) -> None:
    store, folder = site.data_dir / FILE_NAME, target.parent
    shares_disk = folder.stat().st_dev == store.stat().st_dev
    spare = site.station.disk_alarm_mb * MB * shares_disk
    size = used_bytes(store)
    reason = f" and must leave the daemon site.disk_alarm_mb ({spare / MB:g} MB)" * shares_disk
    no_room = WorkFailed(
        f"no room in {folder}: the backup takes {size / MB:.1f} MB{reason}, but "
        f"{free_bytes(folder) / MB:.1f} MB are free; free some space, or give --out on another disk"
    )
    for path in _to_make_room(size + spare - free_bytes(folder), expendable, no_room):
        path.unlink()
    try:
        copy_verified(store, target, lambda: free_bytes(folder) < spare / 2)
    except Damaged:
        raise
    except Trouble as error:
        if error.cause == "interrupted":
            raise no_room from None
        raise WorkFailed(f"cannot write a backup to {folder}: {error.cause}; check that disk") from None


def _to_make_room(missing: float, expendable: list[Path], no_room: WorkFailed) -> Iterator[Path]:
    if missing > sum(path.stat().st_size for path in expendable):
        raise no_room
    for path in expendable:
        if missing > 0:
            missing -= path.stat().st_size
            yield path


def _explained(store: Path, error: Damaged) -> WorkFailed:
    try:
        verify(store)
    except Damaged as damage:
        with suppress(OSError):
            store.with_name(DAMAGE_FOUND).write_text(f"{store.stat().st_ino} {damage.cause}", "utf-8")
        return WorkFailed(
            f"no backup was made, and none removed: {store} is damaged: {damage.cause}. "
            "The daemon sets it aside and begins a new one; see `chamberd restore --help`"
        )
    return WorkFailed(f"the copy came out damaged ({error.cause}); check the disk that holds the backups")
