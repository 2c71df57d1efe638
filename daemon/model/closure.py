"""One measurement of one chamber, and all that its fit needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from daemon.model.recipe import Recipe
from daemon.model.trace import Trace


@dataclass(frozen=True, slots=True)
class Closure:
    id: str
    chamber: str
    site: str = ""
    line: str = ""
    method: str = "closed"


@dataclass(frozen=True, slots=True)
class Facts:
    """What held for the chamber when it was measured."""

    volume_l: float  # headspace, tubes and cell
    area_m2: float
    lag_s: Mapping[str, float] = field(default_factory=dict)  # by analyzer; 0 where not named
    temperature_c: float | None = None  # used where the trace has no reading
    pressure_kpa: float | None = None  # likewise


@dataclass(frozen=True, slots=True)
class Measurement:
    """The whole input of a fit."""

    closure: Closure
    trace: Trace
    facts: Facts
    recipe: Recipe
