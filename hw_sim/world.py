"""The simulated site as a whole, and the record of what really happened in it."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Literal, NamedTuple

from hw_sim.bus import Bus
from hw_sim.chamber import Chamber
from hw_sim.flow import FlowController
from hw_sim.incubator.rig import Incubator
from hw_sim.timeline import Timeline


class Truth(NamedTuple):
    """The undisturbed flux when a lid shut, or the net release when the valves came to a cuvette."""

    chamber: str
    start: float
    gas: str
    flux: float
    unit: str = "umol m-2 s-1"
    fault: str = ""


class Move(NamedTuple):
    """A lid has sealed, or has come fully open since."""

    time: float
    chamber: str
    lid: Literal["shut", "open"]


class World:
    def __init__(self, timeline: Timeline, end: float | None = None) -> None:
        self.timeline = timeline
        self.start = timeline.start
        self.end = end  # of a recording
        self.buses: defaultdict[str, Bus] = defaultdict(Bus)  # by link
        self.controllers: dict[str, FlowController] = {}  # by device, or an analog one's set-point channel
        self.incubators: dict[str, Incubator] = {}  # by line
        self.truths: list[Truth] = []
        self.moves: list[Move] = []
        self._shut: set[str] = set()

    def advance_to(self, time: float) -> None:
        self.timeline.advance_to(time)

    def watch(self, name: str, chamber: Chamber) -> None:
        chamber.lid.on_arrival.append(lambda: self._note_arrival(name, chamber))

    def note_releases(self, cuvette: str, start: float, releases: Mapping[str, float]) -> None:
        self.truths += (Truth(cuvette, start, *release, "umol kg-1 s-1") for release in releases.items())

    def _note_arrival(self, name: str, chamber: Chamber) -> None:
        now = self.timeline.now
        if chamber.lid.is_shut():
            self._shut.add(name)
            self.moves.append(Move(now, name, "shut"))
            if self.end is None:  # a recording's fluxes are not this world's
                self.truths += (Truth(name, now, *flux) for flux in chamber.undisturbed_fluxes().items())
        elif name in self._shut:
            self._shut.remove(name)
            self.moves.append(Move(now, name, "open"))
