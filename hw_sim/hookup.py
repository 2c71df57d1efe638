"""All that an instrument's simulator is given: its keys, its flaws, and what it is wired to."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from random import Random
from typing import Any, Literal

from hw_sim.air import Air
from hw_sim.recording import Recording
from hw_sim.sequencer import Sequencer
from hw_sim.timeline import Timeline, Wire
from hw_sim.weather import DAY_S, Weather


@dataclass(frozen=True)
class Character:
    """How one instrument differs from a perfect one."""

    noise: Mapping[str, float] = field(default_factory=dict)  # by channel, in its unit
    drift_percent_day: float = 0.0
    warm_up_s: float = 0.0
    period_s: float = 1.0
    clock_offset_s: float = 0.0
    clock_drift_ppm: float = 0.0
    reply_form: Literal["guide", "field"] = "guide"


@dataclass
class Hookup:
    """Channels have the names that they have in the site file, without the device's."""

    keys: Mapping[str, Any]  # the device's table in the site file
    timeline: Timeline
    weather: Weather
    random: Random
    character: Character = field(default_factory=Character)
    outputs: defaultdict[str, Wire] = field(default_factory=lambda: defaultdict(Wire))
    contacts: dict[str, Callable[[], bool]] = field(default_factory=dict)
    sensors: dict[str, Callable[[], float]] = field(default_factory=dict)  # in the channel's unit
    sequencers: dict[str, Sequencer] = field(default_factory=dict)
    cell: Callable[[], Air] | None = None
    recording: Recording | None = None

    def sampled_air(self) -> Air:
        """An analyzer that is on no line measures the air around it."""
        return self.cell() if self.cell else self.weather.at(self.timeline.now).air

    def age_s(self) -> float:
        return self.timeline.now - self.timeline.start

    def gain(self) -> float:
        return 1 + self.character.drift_percent_day / 100 * self.age_s() / DAY_S

    def own_time(self) -> float:
        drift_s = self.character.clock_drift_ppm * 1e-6 * self.age_s()
        return self.timeline.now + self.character.clock_offset_s + drift_s

    def sense(self, channel: str, usual_noise: float) -> float | None:
        """What an analog input measures; None with no sensor on it."""
        if channel not in self.sensors:
            return None
        noise = self.character.noise.get(channel, usual_noise)
        return self.sensors[channel]() * self.gain() + self.random.gauss(0, noise)
