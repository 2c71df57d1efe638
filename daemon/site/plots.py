"""What a site file says of each chamber's plot."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, fields

from daemon.model.laboratory import LABORATORY
from daemon.site.load import SHARED

ChamberKey = tuple[str, str]
"""A site's name and a chamber's. Two sites may each have a chamber `1`."""


@dataclass(frozen=True, slots=True)
class Plot:
    """The fields are keys of a chamber."""

    latitude_deg: float | None = None
    longitude_deg: float | None = None
    treatment: str | None = None
    group: str | None = None
    collar_id: str | None = None
    collar_depth_m: float | None = None
    measures: str | None = None
    opaque: bool | None = None
    plants_removed: bool | None = None
    species: str | None = None
    instrument: str | None = None


def plots_of(configurations: Iterable[str]) -> dict[ChamberKey, Plot]:
    """By the last configuration that has each chamber. None is validated, so no driver is needed."""
    plots = {}
    for document in map(tomllib.loads, configurations):
        station = document["site"]
        for line in document["lines"].values():
            named = line.get("analyzers", [])
            analyzers = [named] if isinstance(named, str) else named
            drivers = ", ".join(document["devices"][name]["driver"] for name in analyzers) or LABORATORY
            for name, own in line["chambers"].items():
                keys = station | {"instrument": drivers} | line.get(SHARED, {}) | own
                keys.setdefault("group", keys.get("treatment"))
                plots[station["name"], name] = Plot(**{it.name: keys.get(it.name) for it in fields(Plot)})
    return plots
