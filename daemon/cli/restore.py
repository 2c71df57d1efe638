"""`chamberd restore`."""

import secrets
import time
from pathlib import Path

import click

from daemon.cli.notes import note
from daemon.control.lock import site_lock
from daemon.control.users import own_user
from daemon.site.load import load_site
from daemon.store import succession


@click.command()
@click.argument("site_file", metavar="SITE", type=click.Path(path_type=Path))
@click.argument("backup", type=click.Path(path_type=Path))
@click.option("--merge", is_flag=True, help="Also keep all that the present store has and the backup lacks.")
def restore(site_file: Path, backup: Path, merge: bool) -> None:
    """Put a backup in the place of the store, which is set aside. Stop the daemon first."""
    site = load_site(site_file)
    with site_lock(site.data_dir):
        for remark in succession.restore(
            site,
            backup,
            merge=merge,
            new_id=secrets.token_hex(4),
            now=time.time(),
            user=own_user(),
        ):
            note(remark)
