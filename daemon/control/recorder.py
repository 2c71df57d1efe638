"""The daemon's way to the store: work is queued and done on the store's thread, so no lid waits."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TypeVar

from sqlalchemy.exc import OperationalError

from daemon.methods.registry import METHODS
from daemon.model.closure import Measurement
from daemon.model.errors import WorkFailed
from daemon.model.facts import Fact, FactBook
from daemon.model.flags import Flag
from daemon.model.logbook import Entry
from daemon.model.result import Result
from daemon.model.trace import Trace
from daemon.publish.messages import Message, flux_message
from daemon.site.gases import line_gases
from daemon.site.model import Site
from daemon.store import queries
from daemon.store.samples import Sample
from daemon.store.writer import Store

log = logging.getLogger(__name__)

T = TypeVar("T")

# While the store refuses writes, the continuous record is given up long before any closure.
MOST_JOBS_FOR_SAMPLES = 2_000
MOST_JOBS = 20_000
RETRY_S = 1.0
COMMAND_WAIT_S = 8.0
MESSAGES_AT_ONCE = 100


class Recorder:
    def __init__(self, site: Site, store: Store, executor: Executor) -> None:
        self.error: str | None = None
        self.backlog = 0  # messages in the outbox
        self.dropped = 0  # jobs that found the queue full
        self.last_results: dict[tuple[str, str], Result] = {}
        self.last_planned: dict[str, float | None] = {}
        self.entries: list[Entry] = []
        self.listeners: list[Callable[[list[Result]], None]] = []
        self.site = site
        self.facts = FactBook()
        self._store, self._executor = store, executor
        self._jobs: asyncio.Queue[Callable[[], list[Result] | None]] = asyncio.Queue()
        self._closure_count = 0

    @property
    def waiting(self) -> int:
        return self._jobs.qsize()

    async def recover(self, now: float) -> None:
        """Pick up where the last run ended, however it ended."""
        for measurement in await self._call(partial(self._look_back, now)):
            self.add_outcome(measurement.closure.id, measurement.trace)
            self.add_fit(measurement)
        self.fold_samples()

    async def run(self) -> None:
        while True:
            if results := await self._call(await self._jobs.get()):
                self.backlog += len(results) if self.site.mqtt else 0
                self.last_results |= {(result.chamber, result.gas): result for result in results}
                for listener in self.listeners:
                    listener(results)
            self._jobs.task_done()

    async def drained(self) -> None:
        await self._jobs.join()

    def new_closure_id(self) -> str:
        self._closure_count += 1
        return f"{self._store.id}-{self._closure_count}"

    def add_entry(self, entry: Entry) -> None:
        self.entries.append(entry)
        self._submit(partial(self._store.add_entry, entry))

    def add_closure(self, plan: Measurement, planned: float, site: Site) -> None:
        self._submit(partial(self._store.add_closure, plan, planned, site.text))

    def add_outcome(self, closure_id: str, trace: Trace, awaits_tail: bool = False) -> None:
        self._submit(partial(self._store.add_outcome, closure_id, trace, awaits_tail))

    def add_tail(self, closure_id: str, tail: Trace) -> None:
        self._submit(partial(self._store.add_tail, closure_id, tail))

    def add_fit(self, measurement: Measurement) -> None:
        self._submit(partial(self._fit, measurement))

    async def add_facts(
        self, facts: Sequence[Fact], announce: Callable[[Fact], Message] | None = None
    ) -> list[Fact]:
        """Returns them with their ids, once they are stored."""
        announce = announce if self.site.mqtt else None
        stored = await self.use_store(lambda store: store.add_facts(facts, announce)) if facts else []
        self.backlog += len(stored) if announce else 0
        for fact in stored:
            self.facts.add(fact)
        return stored

    async def off_the_loop(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._executor, work)

    async def use_store(self, work: Callable[[Store], T]) -> T:
        """Do `work` on the store's thread, after all that was queued before it."""
        try:
            async with asyncio.timeout(COMMAND_WAIT_S):
                await self.drained()
                return await self._call(partial(work, self._store))
        except TimeoutError:
            raise WorkFailed(f"the store is not taking work: {self.error or 'it is busy'}") from None

    def add_samples(self, samples: list[Sample]) -> None:
        self._submit(partial(self._store.add_samples, samples), MOST_JOBS_FOR_SAMPLES)

    def fold_samples(self) -> None:
        self._submit(self._store.fold_journal, MOST_JOBS_FOR_SAMPLES)

    async def oldest(self) -> list[tuple[int, Message]]:
        return await self._call(partial(self._store.oldest_messages, MESSAGES_AT_ONCE))

    async def confirm(self, last_id: int, count: int) -> None:
        await self._call(partial(self._store.drop_messages, last_id))
        self.backlog -= count

    def _submit(self, job: Callable[[], list[Result] | None], room: int = MOST_JOBS) -> None:
        if self.waiting < room:
            self._jobs.put_nowait(job)
            return
        if not self.dropped:
            log.error("the store has refused writes for too long; new data is being lost")
        self.dropped += 1

    async def _call(self, job: Callable[[], T]) -> T:
        """A locked or full store is tried again for as long as it takes."""
        while True:
            try:
                outcome = await self.off_the_loop(job)
            except OperationalError as error:
                if not self.error:
                    log.error(
                        "cannot write to %s: %s; keeping the data in memory", self._store.path, error.orig
                    )
                self.error = str(error.orig)
                await asyncio.sleep(RETRY_S)
                continue
            if self.error:
                log.info("the store takes writes again")
            self.error = None
            return outcome

    def _look_back(self, now: float) -> list[Measurement]:
        store = self._store
        store.add_configuration(self.site.text, now)
        self._closure_count = store.read(queries.last_closure_number)
        self.backlog = store.outbox_size()
        self.entries = store.read(queries.entries)
        self.facts = store.read(queries.fact_book)
        for name, line in self.site.lines.items():
            self.last_planned[name] = store.read(partial(queries.last_planned, line=name))
            for chamber in line.chambers:
                for gas in line_gases(self.site, line):
                    if result := store.read(partial(queries.last_result, chamber=chamber, gas=gas)):
                        self.last_results[chamber, gas] = result
        return store.read(queries.unfitted)

    def _fit(self, measurement: Measurement) -> list[Result]:
        fit = METHODS[measurement.closure.method].fit
        try:
            results = fit([measurement])
        except Exception:
            # The trace is stored. Stopping here would stop the station again at each restart.
            log.exception("a bug in the fit of closure %s; please report it", measurement.closure.id)
            bare = replace(measurement.trace, series={}, flags=frozenset({Flag.FIT_FAILED}))
            results = fit([replace(measurement, trace=bare)])
        messages = [flux_message(result, self.site.zone) for result in results] if self.site.mqtt else []
        self._store.add_results(results, messages)
        return results
