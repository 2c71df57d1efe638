"""The .data files of LI-COR's LI-7810, LI-7820 and their siblings."""

import numpy as np

from drivers.ready import READY
from drivers.recordings.channels import Column
from drivers.recordings.columns import Header
from drivers.recordings.layout import Layout, headers_with
from drivers.recordings.model import GASES, Floats, UnreadableRecording, dry
from drivers.recordings.names import fraction_unit

DESCRIPTION = "LI-7810 and LI-7820"

_INVALID_BITS = 32 | 64 | 128 | 256  # poor fit, not regulated, inlet blocked, not ready


def layout(name: str, lines: list[bytes]) -> Layout | None:
    for index, header in headers_with(b"DATAH", lines[:-1]):
        places = {name: place for place, name in enumerate(header.names)}
        if not places.keys() >= {"SECONDS", "DATE", "TIME"}:
            continue
        units = dict(zip(header.names, Header(lines[index + 1], header.separator).names, strict=False))
        columns = {READY: Column(places["DIAG"], meaning=ready)} if "DIAG" in places else {}
        for gas in (gas for gas in GASES if gas in places):
            if not (unit := fraction_unit(units.get(gas, ""))):
                cause = f"line {index + 2} gives no unit such as ppm for {gas}. Put the DATAU line back"
                raise UnreadableRecording(name, cause)
            columns[key_of(gas)] = Column(places[gas], unit)
        about = {cells[0]: cells[1] for line in lines[:index] if len(cells := Header(line).names) > 1}
        return Layout(
            model=about.get("Model:", "li-7800").lower(),
            header=header,
            lines_above=index + 2,
            clock=(places["DATE"], places["TIME"]),
            columns=columns,
            serial=about.get("SN:"),
            epoch=places["SECONDS"],  # without NANOSECONDS, so that a window's edge falls on a row
            shares_stamps=True,
        )
    return None


def key_of(gas: str) -> str:
    """These analyzers report dry mole fractions."""
    return gas if gas == "H2O" else dry(gas)


def ready(diagnostic: Floats) -> Floats:
    bits = np.nan_to_num(diagnostic).clip(0, 2**31).astype(np.int64)
    return np.where(np.isnan(diagnostic), np.nan, (bits & _INVALID_BITS) == 0)
