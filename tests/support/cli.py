"""`chamberd` in the test's own process. Any exception that would have been a traceback is raised."""

from click.testing import CliRunner

from daemon.cli.chamberd import main


def command(*arguments, typed=None):
    return CliRunner().invoke(main, list(map(str, arguments)), input=typed, catch_exceptions=False)


def checked(*arguments, status=0, typed=None):
    done = command(*arguments, typed=typed)
    assert done.exit_code == status, done.output
    return done
