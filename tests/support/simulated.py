"""`chamberd simulate` as a process."""

import signal
import subprocess
import tomllib
from contextlib import contextmanager

from tests.support.needs import CHAMBERD
from tests.support.processes import wait_for


@contextmanager
def simulated(folder, text, ended_by=signal.SIGTERM):
    """Gives each device's link."""
    (folder / "site.toml").write_text(text)
    ready = folder / "sim" / "site.toml"
    command = [CHAMBERD, "simulate", folder / "site.toml", "--out", ready.parent]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: ready.exists() or process.poll() is not None, "the hardware")
            assert ready.exists(), process.stderr.read()
            yield {name: table["link"] for name, table in tomllib.loads(ready.read_text())["devices"].items()}
            process.send_signal(ended_by)
            assert process.wait(10) == 0
            assert "Traceback" not in process.stderr.read()
        finally:
            process.kill()
