"""Applies an edited site file."""

import asyncio
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any

from daemon.control.claims import Aborted, Claim
from daemon.control.commands.api import Answer, Caller, Command, Running
from daemon.control.last_site import remember_site
from daemon.control.line import Line
from daemon.control.scheduled_line import ScheduledLine
from daemon.model.errors import BadInput
from daemon.model.flags import Flag
from daemon.site.load import load_site
from daemon.site.model import Site
from daemon.store.writer import Store


class Reload(Command):
    async def run(self, daemon: Running, caller: Caller) -> Answer:
        context = daemon.context
        old = context.site
        try:
            new = await context.recorder.off_the_loop(partial(load_site, old.path))
        except BadInput as error:
            raise BadInput(f"{error}\nThe daemon keeps the configuration that it has.") from None
        if (new.data_dir, new.station.simulated) != (old.data_dir, old.station.simulated):
            raise BadInput("site.data_dir and site.simulated change only with a restart of the daemon")
        if new.text == old.text:
            return {"restart": False, "message": "The site file has not changed."}
        if _hardware_of(new) != _hardware_of(old):
            _restart_between_closures(daemon, caller, new)
            daemon.record(caller, "reload", restart=True)
            text = "The hardware has changed: the daemon starts afresh after the closures under way."
            return {"restart": True, "message": text}
        await context.recorder.use_store(partial(Store.add_configuration, text=new.text, now=context.wall()))
        await context.recorder.off_the_loop(partial(remember_site, new))
        context.reconfigure(new)
        for line in daemon.lines.values():
            line.reconfigure(new)
        daemon.record(caller, "reload", restart=False)
        return {"restart": False, "message": "Reloaded. The next closure of each line follows the new file."}


def _hardware_of(site: Site) -> Any:
    """All that links, outputs and the servers' connections are built from."""
    lines = {
        name: (
            line.method,
            line.listen,
            [(wire.key, wire.channel) for wire in line.all_wires()],
            [(chamber, it.lid) for chamber, it in line.chambers.items()],
        )
        for name, line in site.lines.items()
    }
    return site.name, site.mqtt, site.notify, site.postgresql, site.devices, lines


def _restart_between_closures(daemon: Running, caller: Caller, site: Site) -> None:
    lines = [line for line in daemon.lines.values() if isinstance(line, ScheduledLine)]
    for line in lines:
        line.claims.refuse_if_taken()
    claims: dict[Line, Claim] = {line: Claim("a reload", caller.user, Flag.MAINTENANCE) for line in lines}
    for each, claim in claims.items():
        each.claims.reserve(claim)

    async def restart() -> None:
        with suppress(Aborted):
            async with AsyncExitStack() as stack:
                for line, claim in claims.items():
                    await stack.enter_async_context(line.claims.for_other(claim))
                daemon.restart(site)
                await asyncio.Event().wait()  # keeps the lines until this daemon's tasks are ended

    daemon.tasks.create_task(restart())


COMMANDS: dict[str, type[Command]] = {"reload": Reload}
