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
_OWN_NAMES = {"EPOCH_TIME", "FRAC_DAYS_SINCE_JAN1", "ALARM_STATUS", "INST_STATUS", "CavityPressure"}
_SERIAL = re.compile(r"([A-Z]{2,}[0-9]{3,})-[0-9]{8}-[0-9]{6}")


def layout(name: str, lines: list[bytes]) -> Layout | None:
    for index, header in headers_with(b"TIME", lines):
        places = {name.removesuffix("_sync"): place for place, name in enumerate(header.names)}
        if not (places.keys() >= {"DATE", "TIME"} and places.keys() & _OWN_NAMES):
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
            epoch=places.get("EPOCH_TIME"),
            units_in_doubt=True,
            unclear={gas: name for name in places for gas in _UNITS if _isotopologue_of(gas, name)},
        )
    return None


def _isotopologue_of(gas: str, name: str) -> bool:
    """Such as `HR_12CH4_dry`. It is about 1 % less than the gas, so it is not taken unasked."""
    return bool(re.fullmatch(rf"(H[PR]_)?12{gas}", name.removesuffix("_dry")))


def _ready(status: Floats) -> Floats:
    values, rows = np.unique(status, return_inverse=True)
    return np.array([status_values(bits)[READY] if np.isfinite(bits) else np.nan for bits in values])[rows]
