"""Where a command's data go. Nothing half written ever has the name that was asked for."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TextIO

from daemon.model.errors import BadInput, WorkFailed

_NEVER_REPLACED = (".toml", ".sqlite", ".sqlite-wal", ".sqlite-shm")


def utf8_stdout() -> TextIO:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a chamber's name can be in any script
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout


@contextmanager
def text_output(out: Path | None) -> Iterator[TextIO]:
    if out is None:
        yield utf8_stdout()
    else:
        with new_file(out) as path, path.open("w", encoding="utf-8", newline="") as file:
            yield file


@contextmanager
def new_file(out: Path) -> Iterator[Path]:
    if out.exists() and not out.is_file():
        raise BadInput(f"--out: {out} is a folder or a device; name a file")
    if out.suffix.lower() in _NEVER_REPLACED:
        raise BadInput(f"--out: {out} is named like a site file or a store; choose another name")
    with _scratch(out) as folder:
        yield folder / out.name
        (folder / out.name).replace(out)


@contextmanager
def new_files(out: Path) -> Iterator[Path]:
    """Yields a folder whose files then move to the folder `out`."""
    if out.exists() and not out.is_dir():
        raise BadInput(f"--out: {out} is a file; this format is several files, so name a folder")
    with _scratch(out) as folder:
        yield folder
        out.mkdir(exist_ok=True)
        for path in folder.iterdir():
            path.replace(out / path.name)


@contextmanager
def _scratch(out: Path) -> Iterator[Path]:
    beside = out if out.is_dir() else out.parent
    if not beside.is_dir():
        raise BadInput(f"--out: there is no folder {beside}; make it first")
    try:
        with TemporaryDirectory(prefix=".export-", dir=beside) as folder:
            yield Path(folder)
    except OSError as error:
        raise WorkFailed(f"--out: cannot write {out}: {error.strerror or error}") from None
