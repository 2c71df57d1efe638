"""Where the daemon may write, known from the site file's path alone. `chamberctl` imports this."""

import os

SETTINGS_FOLDER, STATE_FOLDER = "/etc/chamberd/", "/var/lib/chamberd/"

FilePath = str | os.PathLike[str]


def service_twin(site_file: FilePath) -> str | None:
    """A service's site file is read-only, so what would be written beside it goes under /var/lib."""
    for path in (os.path.abspath(site_file), os.path.realpath(site_file)):  # noqa: PTH100
        root, found, name = path.rpartition(SETTINGS_FOLDER)
        if found:
            return root + STATE_FOLDER + name
    return None


def state_file(site_file: FilePath, suffix: str) -> str:
    return (service_twin(site_file) or os.path.realpath(site_file)) + suffix
