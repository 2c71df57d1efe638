"""Topics and payloads."""

import json
from collections.abc import Mapping
from datetime import UTC, tzinfo
from typing import Any, NamedTuple

from daemon.files.csv_out import iso_time
from daemon.files.flux_table import flux_row
from daemon.model.result import Result


class Message(NamedTuple):
    topic: str
    payload: str


def message(site: str, topic: str, time: float, fields: Mapping[str, Any]) -> Message:
    # allow_nan: a bare NaN is no JSON, and makes Telegraf drop the whole message.
    payload = json.dumps({"time": iso_time(time, UTC), **fields}, allow_nan=False, ensure_ascii=False)
    return Message(f"chamberd/{site}/{topic}", payload)


def flux_message(result: Result, zone: tzinfo) -> Message:
    return message(result.site, f"flux/{result.chamber}/{result.gas}", result.start, flux_row(result, zone))
