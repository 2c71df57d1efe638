"""One process at a time may move a site's hardware or use its ports."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from daemon.model.errors import WorkFailed


@contextmanager
def site_lock(data_dir: Path) -> Iterator[None]:
    """The kernel releases it however the process ends."""
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        file = (data_dir / "lock").open("a+")
    except OSError as error:
        raise WorkFailed(f"cannot write to {data_dir}: {error.strerror}; check site.data_dir") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.seek(0)
            holder = file.read().strip() or "unknown"
            raise WorkFailed(
                f"chamberd is already running on {data_dir} (process {holder}); stop it first"
            ) from None
        # Unbuffered and optional: a full disk must not keep the lids from being opened.
        with suppress(OSError):
            os.ftruncate(file.fileno(), 0)
            os.write(file.fileno(), f"{os.getpid()}\n".encode())
        yield
