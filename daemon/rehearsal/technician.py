"""The person that a rehearsal needs: changes an incubation's soil, and tells the daemon."""

import asyncio
from typing import Any

from daemon.control.commands.api import Answer, Running
from daemon.control.commands.registry import obey
from daemon.methods.experiment import STARTED, WEIGHED, Experiment
from hw_sim.world import World

LOOKS_EVERY_S = 300.0


class Technician:
    user = "rehearsal"

    def __init__(self, world: World, daemon: Running) -> None:
        self._world, self._daemon = world, daemon

    def report(self, progress: Answer) -> None:
        pass

    async def ask(self, prompt: str) -> str:
        return ""

    async def work(self) -> None:
        programs = {name: line.program for name, line in self._daemon.lines.items()}
        await asyncio.gather(
            *(self._tend(name, it) for name, it in programs.items() if isinstance(it, Experiment))
        )

    async def _tend(self, line: str, experiment: Experiment) -> None:
        """Sees one experiment through."""
        incubator = self._world.incubators[line]
        while True:
            if experiment.started is None:
                self._world.advance_to(self._world.start + asyncio.get_running_loop().time())
                if experiment.run:
                    await self._say(WEIGHED, line=line, masses_kg=incubator.weigh())
                if experiment.step == len(experiment.line.runs):
                    return
                await self._say(
                    STARTED, line=line, cuvettes=incubator.load_fresh(experiment.next_temperature_c)
                )
            await asyncio.sleep(LOOKS_EVERY_S)

    async def _say(self, command: str, **fields: Any) -> Answer:
        return await obey(self._daemon, {"command": command, **fields}, self)
