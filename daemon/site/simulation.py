"""The `[simulation]` table: the truth of the simulated world. `run` ignores it."""

from daemon.model.settings import Settings


class SimulationSettings(Settings):
    pass
