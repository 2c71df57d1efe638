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


def assert_that_it_works(folder):
    shown = run("env/bin/chamberd", "demo", "--closures", "2", cwd=folder)
    assert re.findall(r"chamber (\d)  (\w+) .* good", shown) == [
        ("1", "CO2"),
        ("1", "CH4"),
        ("2", "CO2"),
        ("2", "CH4"),
    ]
    (package,) = folder.glob("env/lib/*/site-packages/daemon")
    assert (package / "systemd" / "chamberd.service").exists()
    assert (package / "views" / "web" / "templates" / "base.html").exists()
    assert "status" in run("env/bin/chamberctl", "--help", cwd=folder)


def test_the_demo_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    program("git", "git")
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    install = ("env/bin/pip", "install", "--quiet", "--no-compile")
    for source in (f"{next(tmp_path.glob('*.whl'))}[demo]", f"chamberd[demo] @ git+file://localhost{ROOT}"):
        run(*install, source, cwd=tmp_path)
        assert_that_it_works(tmp_path)
        run("env/bin/pip", "uninstall", "--quiet", "--yes", "chamberd", cwd=tmp_path)
