"""The simulator for each driver. Other packages add theirs under the entry-point group below."""

from collections.abc import Callable
from importlib.metadata import entry_points

from hw_sim.bus import Instrument
from hw_sim.hookup import Hookup
from hw_sim.instruments.modbus_io import ModbusModule
from hw_sim.instruments.nokeval import Nokeval
from hw_sim.instruments.picarro import Picarro, StreamingPicarro

ENTRY_POINT_GROUP = "chamberd.simulators"

Simulator = Callable[[Hookup], Instrument]

_BUILT_IN: dict[str, Simulator] = {
    "modbus": ModbusModule,
    "nokeval": Nokeval,
    "picarro": Picarro,
    "picarro-stream": StreamingPicarro,
}

REPLAYING_DRIVERS = ("picarro", "picarro-stream")


def simulator_for(driver: str) -> Simulator | None:
    if driver in _BUILT_IN:
        return _BUILT_IN[driver]
    return next((entry.load() for entry in entry_points(group=ENTRY_POINT_GROUP, name=driver)), None)
