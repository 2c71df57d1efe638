"""Writes to the store. Each method is one short transaction, and all run on one thread."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import Connection, Table, func, select

from daemon import __version__
from daemon.model.closure import Measurement
from daemon.model.errors import BadInput
from daemon.model.facts import Fact
from daemon.model.logbook import Entry
from daemon.model.result import Result
from daemon.model.trace import Trace
from daemon.publish.messages import Message
from daemon.store import schema
from daemon.store.codec import pack_trace
from daemon.store.database import connect_writer, errors_explained
from daemon.store.samples import Sample, journal_as_blocks, journal_text

T = TypeVar("T")


class Store:
    def __init__(self, path: Path, *, simulated: bool, durable: bool, new_id: str, now: float) -> None:
        """`new_id` becomes the store's id if the file is new."""
        self.path = path
        self._connection = connect_writer(path, durable)
        self._configurations: dict[str, int] = {}
        with errors_explained(path), self._connection.begin():
            if not self._connection.execute(schema.stores.select()).first():
                new = {"store_id": new_id, "simulated": simulated, "created": now, "last_seq": 0}
                self._connection.execute(schema.stores.insert(), new)
            row = self._connection.execute(schema.stores.select()).one()
        self.id: str = row.store_id
        if row.simulated != simulated:
            self.close()
            kind = "simulated" if row.simulated else "real"
            raise BadInput(f"{path} holds {kind} data, which this site must not add to; use another data_dir")

    def close(self) -> None:
        self._connection.close()

    def read(self, query: Callable[[Connection], T]) -> T:
        with self._connection.begin():
            return query(self._connection)

    def add_configuration(self, text: str, now: float) -> None:
        """An unchanged one is not stored again."""
        table = schema.configurations
        with self._connection.begin():
            last = self._connection.execute(table.select().order_by(table.c.seq.desc()).limit(1)).first()
            if last and (last.text, last.software) == (text, __version__):
                self._configurations[text] = last.seq
            else:
                row = {"time": now, "software": __version__, "text": text}
                self._configurations[text] = self._append(table, [row])

    def add_entry(self, entry: Entry) -> None:
        row = {"time": entry.time, "user_name": entry.user, "action": entry.action, "subject": entry.subject}
        with self._connection.begin():
            self._append(schema.logbook, [row | {"details": json.dumps(entry.details)}])

    def add_facts(
        self, facts: Sequence[Fact], announce: Callable[[Fact], Message] | None = None
    ) -> list[Fact]:
        """A fact's id is its place in the sequence. `announce` gives each one's message for the outbox."""
        rows = [
            {key: getattr(it, key) for key in schema.FACT_COLUMNS}
            | {"user_name": it.user, "details": json.dumps(it.details)}
            for it in facts
        ]
        with self._connection.begin():
            last = self._append(schema.facts, rows)
            stored = [replace(fact, id=seq) for seq, fact in enumerate(facts, last - len(facts) + 1)]
            if announce:
                self._connection.execute(schema.outbox.insert(), [announce(it)._asdict() for it in stored])
        return stored

    def add_closure(self, plan: Measurement, planned: float, configuration: str) -> None:
        closure = plan.closure
        row = {
            "closure": closure.id,
            "site": closure.site,
            "line": closure.line,
            "chamber": closure.chamber,
            "method": closure.method,
            "planned": planned,
            "configuration_seq": self._configurations[configuration],
            "gases": json.dumps(dict(plan.trace.gases)),
            "facts": json.dumps(asdict(plan.facts)),
            "recipe": plan.recipe.model_dump_json(),
        }
        with self._connection.begin():
            self._append(schema.closures, [row])

    def add_outcome(self, closure_id: str, trace: Trace, awaits_tail: bool = False) -> None:
        self._add_trace(schema.outcomes, closure_id, trace, awaits_tail=awaits_tail)

    def add_tail(self, closure_id: str, tail: Trace) -> None:
        self._add_trace(schema.trace_tails, closure_id, tail)

    def _add_trace(self, table: Table, closure_id: str, trace: Trace, **more: Any) -> None:
        """Harmless to repeat."""
        with self._connection.begin():
            if not self._connection.scalar(select(table.c.seq).where(table.c.closure == closure_id)):
                self._append(table, [{"closure": closure_id, "trace": pack_trace(trace), **more}])

    def add_results(self, results: Sequence[Result], messages: Sequence[Message]) -> None:
        rows = [
            asdict(it) | {"flags": ";".join(it.flags), "sensors": json.dumps(it.sensors)} for it in results
        ]
        with self._connection.begin():
            self._append(schema.results, rows)
            if messages:
                self._connection.execute(schema.outbox.insert(), [it._asdict() for it in messages])

    def add_samples(self, samples: list[Sample]) -> None:
        with self._connection.begin():
            # The most frequent write by far, so it skips the building of a statement.
            self._connection.exec_driver_sql(
                "INSERT INTO sample_journal (readings) VALUES (?)", (journal_text(samples),)
            )

    def fold_journal(self) -> None:
        with self._connection.begin():
            if blocks := journal_as_blocks(self._connection):
                self._append(schema.sample_blocks, blocks)
            self._connection.execute(schema.sample_journal.delete())

    def outbox_size(self) -> int:
        return self.read(lambda it: it.scalar(select(func.count()).select_from(schema.outbox))) or 0

    def oldest_messages(self, count: int) -> list[tuple[int, Message]]:
        query = schema.outbox.select().order_by(schema.outbox.c.id).limit(count)
        return self.read(lambda it: [(row.id, Message(row.topic, row.payload)) for row in it.execute(query)])

    def drop_messages(self, last_id: int) -> None:
        with self._connection.begin():
            self._connection.execute(schema.outbox.delete().where(schema.outbox.c.id <= last_id))

    def _append(self, table: Table, rows: Sequence[dict[str, Any]]) -> int:
        """Number the rows from the one sequence, which other processes share. Returns the last number."""
        before: int = self._connection.execute(select(schema.stores.c.last_seq)).scalar_one()
        numbered = [row | {"store_id": self.id, "seq": seq} for seq, row in enumerate(rows, before + 1)]
        self._connection.execute(table.insert(), numbered)
        self._connection.execute(schema.stores.update(), {"last_seq": before + len(rows)})
        return before + len(rows)
