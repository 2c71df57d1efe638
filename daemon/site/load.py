"""Reads a site file, and reports all its faults at once."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, Field, ValidationError

from daemon.methods.registry import METHODS
from daemon.methods.settings import LineSettings
from daemon.model.errors import BadInput
from daemon.model.settings import Settings
from daemon.site.consistency import inconsistencies
from daemon.site.faults import Fault, explain, nearest
from daemon.site.model import Site, Station
from daemon.site.notify import NotifySettings
from daemon.site.servers import MqttSettings, PostgresqlSettings, holds_password
from daemon.site.simulation import SimulationSettings
from drivers.api import DriverSettings
from drivers.registry import driver_class, driver_names

LARGEST_FILE_BYTES = 1_000_000
SHARED = "each_chamber"
_SLIPS = {
    r"= *-?\d+,\d": "Write decimals with a point.",
    r"= *-?[\d.]+ *[A-Za-z%]+ *($|[,}])": "Write the number alone: the key carries its unit.",
    "[\u201c\u201d\u201e]": "Write plain quotes (\"), not a word processor's.",
}

ModelT = TypeVar("ModelT", bound=BaseModel)
Table = dict[str, Any]


class _Outline(Settings):
    site: Table
    mqtt: Table | None = None
    postgresql: Table | None = None
    notify: Table | None = None
    devices: dict[str, Table] = Field(min_length=1)
    lines: dict[str, Table] = Field(min_length=1)
    simulation: Table = Field(default_factory=dict)


def load_site(path: Path) -> Site:
    return parse_site(_read(path), path)


def parse_site(text: str, path: Path) -> Site:
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise BadInput(f"{path}: not valid TOML: {error}{_quoted_line(text, error)}") from None
    except RecursionError:
        raise BadInput(f"{path}: not a site file: its tables are nested too deeply") from None
    reader = _Reader(path.absolute())
    site = reader.site(document, text)
    if faults := list(dict.fromkeys(reader.faults)):
        listed = "".join(f"\n  {key}: {message}" for key, message in faults)
        raise BadInput(f"{path}: {len(faults)} fault{'s' * (len(faults) > 1)}{listed}")
    return site


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE_BYTES + 1)
    except IsADirectoryError:
        raise BadInput(f"{path} is a folder; name the site file, such as {path / 'site.toml'}") from None
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}; `chamberd init` writes a site file") from None
    if len(data) > LARGEST_FILE_BYTES:
        raise BadInput(f"{path} is over {LARGEST_FILE_BYTES:,} bytes, too large for a site file")
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BadInput(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None


def _quoted_line(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1].strip()[:200] if found else ""
    if not line or holds_password(line):
        return ""
    cures = (cure for slip, cure in _SLIPS.items() if re.search(slip, line.partition("#")[0]))
    return "\n  ".join(["", line, *cures])


class _Reader:
    """Validates table by table, so that one faulty table hides no fault of another."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.faults: list[Fault] = []

    def site(self, document: Table, text: str) -> Site:
        self._validate(_Outline, document, "")
        tables = _tables_in(document)
        station = self._optional(Station, tables, "site")
        device_tables = _tables_in(tables.get("devices", {}))
        devices = {name: self._device(name, table) for name, table in device_tables.items()}
        lines = {name: self._line(name, table) for name, table in _tables_in(tables.get("lines", {})).items()}
        simulation = self._validate(SimulationSettings, tables.get("simulation", {}), "simulation")
        site = Site(
            path=self.path,
            text=text,
            station=station or Station(name="unnamed"),
            mqtt=self._optional(MqttSettings, tables, "mqtt"),
            postgresql=self._optional(PostgresqlSettings, tables, "postgresql"),
            notify=self._optional(NotifySettings, tables, "notify"),
            devices={name: device for name, device in devices.items() if device},
            lines={name: line for name, line in lines.items() if line},
            simulation=simulation or SimulationSettings(),
        )
        self.faults += inconsistencies(site, unread_devices=devices.keys() - site.devices.keys())
        if len(lines) == len(site.lines):
            chambers = [chamber for line in site.lines.values() for chamber in line.chambers]
            analysed = [
                gas for line in site.lines.values() if line.needs_laboratory for gas in line.gases or ()
            ]
            self.faults += (Fault(*it) for it in site.simulation.unknown_names(chambers, devices, analysed))
            cylinders = [cylinder for line in site.lines.values() for cylinder in line.cylinders]
            self.faults += (Fault(*fault) for fault in site.simulation.cylinder_faults(cylinders))
        return site

    def _validate(self, model: type[ModelT], table: Table, prefix: str) -> ModelT | None:
        try:
            return model.model_validate(table)
        except ValidationError as error:
            self.faults += explain(error, model, table, prefix)
            return None

    def _optional(self, model: type[ModelT], tables: dict[str, Table], name: str) -> ModelT | None:
        return self._validate(model, tables[name], name) if name in tables else None

    def _choice(self, table: Table, prefix: str, key: str, known: list[str]) -> str | None:
        chosen = table.get(key)
        if chosen in known:
            return str(chosen)
        cause = "is missing" if chosen is None else f'"{chosen}" is no known {key}'
        self.faults.append(Fault(f"{prefix}.{key}", f"{cause}; {nearest(str(chosen or ''), known)}"))
        return None

    def _device(self, name: str, table: Table) -> DriverSettings | None:
        prefix = f"devices.{name}"
        if not (driver := self._choice(table, prefix, "driver", driver_names())):
            return None
        return self._validate(driver_class(driver).settings_model, table, prefix)

    def _line(self, name: str, table: Table) -> LineSettings | None:
        prefix = f"lines.{name}"
        if not (method := self._choice(table, prefix, "method", list(METHODS))):
            return None
        shared, chambers = _tables_in(table).get(SHARED), _tables_in(table).get("chambers")
        if shared is not None:
            table = {key: value for key, value in table.items() if key != SHARED}
        if shared and chambers:
            table["chambers"] = {chamber: _merged(shared, own) for chamber, own in chambers.items()}
        before = len(self.faults)
        line = self._validate(METHODS[method].kind_for(table), table, prefix)
        self.faults[before:] = [
            _where_written(fault, prefix, shared or {}, chambers or {}) for fault in self.faults[before:]
        ]
        return line


def _tables_in(table: Table) -> dict[str, Table]:
    return {key: value for key, value in table.items() if isinstance(value, dict)}


def _merged(shared: Any, own: Any) -> Any:
    if not isinstance(shared, dict) or not isinstance(own, dict):
        return own
    return shared | {key: _merged(shared.get(key), value) for key, value in own.items()}


def _where_written(fault: Fault, prefix: str, shared: Table, chambers: Table) -> Fault:
    """A fault in what the chambers share is reported there, once."""
    key = fault.key.removeprefix(f"{prefix}.")
    if "." not in key and fault.message.startswith("is no known key") and "mean" in nearest(key, [SHARED]):
        return Fault(fault.key, f"should be a table named `{SHARED}`")
    for name, own in chambers.items():
        if key.startswith(f"chambers.{name}."):
            path = key.removeprefix(f"chambers.{name}.")
            if _has(shared, path) and not _has(own, path):
                return Fault(f"{prefix}.{SHARED}.{path}", fault.message)
    return fault


def _has(table: Any, path: str) -> bool:
    key, _, rest = path.partition(".")
    return isinstance(table, dict) and key in table and (not rest or _has(table[key], rest))
