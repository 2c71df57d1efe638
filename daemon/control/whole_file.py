"""Small files that the safe state depends on."""

import os
from pathlib import Path


def write_whole(path: Path, content: bytes) -> None:
    """After a power cut the file has all of the old content or all of the new."""
    draft = path.with_name(f"{path.name}.new")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
