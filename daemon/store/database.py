"""Opens the SQLite file, and brings its schema up to date."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, NullPool, create_engine, event, inspect
from sqlalchemy.exc import DBAPIError

from daemon.model.errors import WorkFailed
from daemon.store.schema import REVISION

FILE_NAME = "chamberd.sqlite"
LOCK_WAIT_S = 2.0


def connect_writer(path: Path, durable: bool) -> Connection:
    """With `durable`, a commit survives a power cut. Rehearsals do without, for speed."""
    with errors_explained(path):
        pragmas = ["journal_mode = WAL", f"synchronous = {'FULL' if durable else 'OFF'}"]
        connection = _connect(path, "rwc", "BEGIN IMMEDIATE", pragmas)
        try:
            with connection.begin():
                if _revision(connection, path) != REVISION:
                    migrate(connection)
        except BaseException:
            connection.close()
            raise
        return connection


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    """A snapshot that never blocks the daemon."""
    if not path.is_file():
        raise WorkFailed(f"no data yet: {path} does not exist; `chamberd run` creates it")
    with errors_explained(path), _connect(path, "ro", "BEGIN", []) as connection:
        if _revision(connection, path) != REVISION:
            raise WorkFailed(f"{path} has an older format; start `chamberd run` once, which migrates it")
        yield connection


@contextmanager
def errors_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except DBAPIError as error:
        raise WorkFailed(f"cannot use the store {path}: {error.orig}") from None


def _connect(path: Path, mode: str, begin: str, pragmas: list[str]) -> Connection:
    def open_file() -> sqlite3.Connection:
        uri = f"{path.absolute().as_uri()}?mode={mode}"
        # The connection is made at start-up, then used by the store's one thread alone.
        raw = sqlite3.connect(uri, LOCK_WAIT_S, isolation_level=None, check_same_thread=False, uri=True)
        for pragma in pragmas:
            raw.execute(f"PRAGMA {pragma}")
        return raw

    engine = create_engine("sqlite://", creator=open_file, poolclass=NullPool)
    # Left to itself, sqlite3 opens no transaction for reads or for a migration's statements.
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(begin))
    return engine.connect()


def _revision(connection: Connection, path: Path) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    revision: str | None = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if revision and revision > REVISION:
        raise WorkFailed(f"{path} was written by a newer chamberd (format {revision}); upgrade chamberd")
    return revision


def migrate(connection: Connection) -> None:
    # Imported here: Alembic costs memory that a daemon with a current store need not spend.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "daemon.store:migrations")
    command.upgrade(config, "head")
