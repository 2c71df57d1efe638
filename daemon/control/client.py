"""The other end of the control socket."""

import json
import socket
from typing import Any

from daemon.control.socket_path import short_address, socket_path
from daemon.model.errors import WorkFailed

TIMEOUT_S = 10.0


def ask_daemon(site_file: str, request: dict[str, Any]) -> dict[str, Any]:
    path = socket_path(site_file)
    try:
        with socket.socket(socket.AF_UNIX) as connection, short_address(path) as address:
            connection.settimeout(TIMEOUT_S)
            connection.connect(address)
            connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as replies:
                answer: dict[str, Any] = json.loads(replies.readline())
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise WorkFailed(
            f"no daemon is running for {site_file} (looked for {path}); "
            "start `chamberd run`, or name its site file with --site"
        ) from None
    except PermissionError:
        raise WorkFailed(f"not allowed to use {path}; join the group that owns it") from None
    except (OSError, ValueError) as error:
        raise WorkFailed(f"the daemon at {path} gave no answer ({error}); see its log") from None
    if "error" in answer:
        raise WorkFailed(answer["error"])
    return answer
