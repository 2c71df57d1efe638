"""The daemon's status as plain text."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

Fields = dict[str, Any]


def status_text(status: Fields) -> str:
    now = datetime.fromisoformat(status["time"])
    title = f"{status['site']}{' (simulated)' * status['simulated']}  {now:%Y-%m-%d %H:%M:%S %z}"
    parts = [
        [title],
        [text for line in status["lines"] for text in _line(line, now)],
        _table([_flux(flux, now) for flux in status["fluxes"]]) or ["no flux yet"],
        _table([_device(device) for device in status["devices"]]),
        [_store(status["store"]), _mqtt(status["mqtt"])],
    ]
    return "\n\n".join("\n".join(part) for part in parts)


def _line(line: Fields, now: datetime) -> Iterator[str]:
    text = f"line {line['line']}: {line['step']}"
    if line["chamber"]:
        text += f", chamber {line['chamber']}"
        if line["until"]:
            text += f", {_span(now, datetime.fromisoformat(line['until']))} left"
    if line["next_chamber"]:
        wait = _span(now, datetime.fromisoformat(line["next_time"]))
        text += f"; next chamber {line['next_chamber']} in {wait}"
    yield text
    if line.get("experiment"):
        yield f"  {line['experiment']}"
    if line["problem"]:
        yield f"  PROBLEM: {line['problem']}"


def _flux(flux: Fields, now: datetime) -> list[str]:
    amount = "-" if flux["flux"] is None else f"{flux['flux']: .4g} {flux['unit']}"
    age = f"{_span(datetime.fromisoformat(flux['start']), now)} ago"
    if flux["moisture_kg_kg"] is not None:
        amount += f" at {flux['moisture_kg_kg']:.3f} kg water/kg"
    return [f"chamber {flux['chamber']}", flux["gas"], amount, age, flux["qc"], flux["flags"]]


def _device(device: Fields) -> list[str]:
    counts = f"{device['failed_reads']} failed, {device['garbled']} garbled"
    return [f"device {device['device']}", device["state"], counts, device["error"] or ""]


def _store(store: Fields) -> str:
    state = f"FAILING ({store['error']}), {store['waiting']} writes waiting" if store["error"] else "ok"
    lost = f", {store['dropped']} writes lost" if store["dropped"] else ""
    return f"store: {state}{lost}, {store['free_bytes'] / 1e9:.1f} GB free"


def _mqtt(mqtt: Fields | None) -> str:
    if not mqtt:
        return "MQTT: not configured"
    state = "connected" if mqtt["connected"] else f"NOT CONNECTED ({mqtt['error'] or 'connecting'})"
    return f"MQTT: {state}, {mqtt['backlog']} messages waiting"


def _span(earlier: datetime, later: datetime) -> str:
    seconds = max(0.0, (later - earlier).total_seconds())
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def _table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
