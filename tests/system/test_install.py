"""The product as a user gets it: installed into a new environment, away from the checkout."""

import re
import subprocess
import sys

import pytest

from tests.support.needs import ROOT, program


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=500, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wheel(folder):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT, cwd=folder)
    return f"{next(folder.glob('*.whl'))}[demo]"


def git_url(folder):
    program("git", "git")
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    return f"chamberd[demo] @ git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_runs_from_an_installed_package(tmp_path, source):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run("env/bin/pip", "install", "--quiet", "--no-compile", source(tmp_path), cwd=tmp_path)
    shown = run("env/bin/chamberd", "demo", "--closures", "2", cwd=tmp_path)
    assert re.findall(r"chamber (\d)  (\w+) .* good", shown) == [
        ("1", "CO2"),
        ("1", "CH4"),
        ("2", "CO2"),
        ("2", "CH4"),
    ]
    assert list(tmp_path.glob("env/lib/*/site-packages/daemon/systemd/chamberd.service"))
    assert "status" in run("env/bin/chamberctl", "--help", cwd=tmp_path)
