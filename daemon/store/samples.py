"""The continuous record: a journal of recent readings, folded now and then into blocks."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, select

from daemon.store.codec import Columns, pack, unpack
from daemon.store.schema import sample_blocks, sample_journal


class Sample(NamedTuple):
    device: str
    time: float  # UTC, to the millisecond
    values: dict[str, float]


def journal_row(samples: list[Sample]) -> dict[str, str]:
    return {"readings": json.dumps(samples, separators=(",", ":"))}


def journal_as_blocks(connection: Connection) -> list[dict[str, Any]]:
    """Rows for `sample_blocks`, one for each device in the journal."""
    return [
        {
            "device": device,
            "first_time": min(float(times.min()) for times, _ in columns.values()),
            "last_time": max(float(times.max()) for times, _ in columns.values()),
            "block": pack(columns),
        }
        for device, columns in _journal(connection).items()
    ]


def recorded(connection: Connection, device: str) -> Iterator[Columns]:
    """All that a device has sent, stretch by stretch, the journal last."""
    query = (
        select(sample_blocks.c.block).where(sample_blocks.c.device == device).order_by(sample_blocks.c.seq)
    )
    for block in connection.scalars(query):
        yield unpack(block)[0]
    if columns := _journal(connection).get(device):
        yield columns


def _journal(connection: Connection) -> dict[str, Columns]:
    pairs: dict[str, dict[str, list[tuple[float, float]]]] = {}
    for text in connection.scalars(select(sample_journal.c.readings).order_by(sample_journal.c.id)):
        for device, time, values in json.loads(text):
            for channel, value in values.items():
                pairs.setdefault(device, {}).setdefault(channel, []).append((time, value))
    columns: dict[str, Columns] = {}
    for device, channels in pairs.items():
        tables = {channel: np.array(rows, dtype=np.float64) for channel, rows in channels.items()}
        columns[device] = {channel: (table[:, 0], table[:, 1]) for channel, table in tables.items()}
    return columns
