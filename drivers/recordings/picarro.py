"""Picarro DataLog files."""

import re
from pathlib import PurePath

import numpy as np

from drivers.api import READY
from drivers.picarro.records import status_values
from drivers.recordings.channels import Column
from drivers.recordings.layout import SPECIES, Layout, headers_with
from drivers.recordings.model import Floats, dry

DESCRIPTION = "Picarro DataLog"

_UNITS = {"CO2": "ppm", "CH4": "ppm", "N2O": "ppm", "CO": "ppm", "NH3": "ppb", "H2O": "percent"}
_SERIAL = re.compile(r"([A-Z]{2,}[0-9]{3,})-[0-9]{8}-[0-9]{6}")


def layout(name: str, lines: list[bytes]) -> Layout | None:
    for index, header in headers_with(b"EPOCH_TIME", lines):
        places = {name: place for place, name in enumerate(header.names)}
        if not places.keys() >= {"DATE", "TIME", "EPOCH_TIME"}:
            continue
        units = {key: unit for gas, unit in _UNITS.items() for key in (gas, dry(gas))} | {SPECIES: ""}
        columns = {key: Column(places[key], unit) for key, unit in units.items() if key in places}
        if "INST_STATUS" in places:
            columns[READY] = Column(places["INST_STATUS"], meaning=_ready)
        serial = _SERIAL.search(PurePath(name).name)
        return Layout(
            model="picarro",
            header=header,
            lines_above=index + 1,
            clock=(places["DATE"], places["TIME"]),
            columns=columns,
            serial=serial[1] if serial else None,
            epoch=places["EPOCH_TIME"],
            units_in_doubt=True,
        )
    return None


def _ready(status: Floats) -> Floats:
    values, rows = np.unique(status, return_inverse=True)
    return np.array([status_values(bits)[READY] if np.isfinite(bits) else np.nan for bits in values])[rows]
