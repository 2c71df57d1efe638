"""The option `--plot FILE`. A command imports `daemon.views` only once it is asked to draw."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import click

from daemon.cli.output import check_new_file, new_file
from daemon.cli.source import F
from daemon.model.errors import BadInput, WorkFailed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = ("png", "svg", "pdf")


def need_web_extra(what: str, libraries: Sequence[str] = ("matplotlib", "jinja2")) -> None:
    if missing := [name for name in libraries if not find_spec(name)]:
        raise WorkFailed(f"{what} needs {' and '.join(missing)}; install with: pip install 'chamberd[web]'")


def kind_of(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


def drawing_option(flag: str, kinds: Sequence[str], purpose: str) -> Callable[[F], F]:
    """Gives the command a path or None. What would stop the drawing is refused before the work begins."""
    endings = f"{', '.join(f'.{kind}' for kind in kinds[:-1])} or .{kinds[-1]}"

    def checked(_context: click.Context, _option: click.Parameter, path: Path | None) -> Path | None:
        if path is not None:
            if kind_of(path) not in kinds:
                raise BadInput(f"{flag}: {path} names no format; end it in {endings}")
            check_new_file(path, flag)
            need_web_extra(flag)
        return path

    path = click.Path(path_type=Path, readable=False)
    return click.option(flag, type=path, metavar="FILE", callback=checked, help=f"{purpose}: {endings}.")


def plot_option(command: F) -> F:
    """Gives the command the parameter `plot`."""
    return drawing_option("--plot", PICTURES, "Also draw the figure")(command)


def save_plot(figure: "Figure", out: Path) -> None:
    from daemon.views.style import rendered

    with new_file(out, "--plot") as path:
        path.write_bytes(rendered(figure, kind_of(out)))
