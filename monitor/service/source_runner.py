"""One source's thread. `SourceRunner._poll_loop` is the service's whole loop.

To follow a message to its alert, read these files in order:

1. this one;
2. `sources/kafka/partition.py`, which decodes polled records into a batch of observations;
3. `service/pipeline.py`, which gives batches to the engine, and commits the results with the source's position;
4. `engine/series.py`, which turns a series' observations into readings and alerts;
5. `sinks/delivery/worker.py`, which sends the committed alerts from the outbox.
"""

import logging
import threading
import time
from contextlib import closing

from bubblewatch.core.errors import Outage
from bubblewatch.core.records.write_batch import WriteBatch
from bubblewatch.service import pipeline
from bubblewatch.service.delivery import DeliveryManager
from bubblewatch.service.health import Health
from bubblewatch.service.shared_engine import SharedEngine
from bubblewatch.service.source_tracker import SourceTracker
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.store import Fenced
from bubblewatch.sources.interface import Batch, Source

log = logging.getLogger(__name__)
# Between two rounds of periodic tasks lies a pause of five times the last round's length, within these bounds.
_SHORTEST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 5
_TRIGGER_PRICE_SECONDS = 0.02  # of each round


class SourceRunner:
    def __init__(
        self,
        source: Source,
        *,
        shared: SharedEngine,
        tracker: SourceTracker,
        delivery: DeliveryManager,
        metrics: Metrics,
        health: Health,
        stopping: threading.Event,
        once: bool,
    ) -> None:
        self.source = source
        self.conflict: str | None = None  # the latest
        self._shared = shared
        self._tracker = tracker
        self._delivery = delivery
        self._metrics = metrics
        self._health = health
        self._stopping = stopping
        self._once = once
        self._periodic_tasks_due_at = 0.0

    def run(self) -> None:
        """Follow the source until the service stops or, with `once`, it is drained. Reopen it after an outage."""
        while not self._stopping.is_set():
            self._health.heartbeat(self.source.name)
            try:
                self._shared.prepare()
                self.source.open()
                self._periodic_tasks_due_at = 0.0
                with closing(self.source):
                    self._poll_loop()
                return
            except Fenced as error:
                log.warning("%s: reading on from the stored position", error)
                self._shared.invalidate_cache()
                self._stopping.wait(0.5)
            except Outage as error:
                if self._once:
                    raise
                self._health.fail(error.part, error.detail)
                if error.part == "database":
                    self._shared.invalidate_cache()
                self._stopping.wait(1)

    def _poll_loop(self) -> None:
        """Poll, decode, process, commit and deliver, over and over."""
        source = self.source
        shared = self._shared
        while not self._stopping.is_set():
            # Poll and decode: the source fetches messages, and returns them as batches of observations.
            batches = source.poll()
            self._update_ownership()
            if batches:
                # Process and commit: readings, alerts and the source's position go into one transaction.
                with shared.lock, self._metrics.step.time():
                    shared.prepare()
                    committed = pipeline.process_and_commit(shared.engine, shared.store, batches, self._poll_more)
                self._tracker.record_progress()
                # Deliver: wake the workers that send the committed alerts. Then the source may move on.
                self._after_commit(committed)
                source.acknowledge(committed.checkpoints if committed else [])
            self._tracker.record_lag(source)
            if not self._once:
                self._run_periodic_tasks_if_due()
            elif source.drained and source.owned:
                return
            elif failure := source.failure():
                raise failure

    def finish_pending_work(self, stopping: threading.Event) -> None:
        """Close periods, join inputs and find trigger prices without waiting, since `run --once` is about to end."""
        self._update_buffers(wait_for_grace=False)
        while self._update_trigger_prices():
            if stopping.is_set():
                break

    def _poll_more(self) -> list[Batch] | None:
        return None if self._stopping.is_set() else self.source.poll_more()

    def _after_commit(self, committed: WriteBatch | None) -> None:
        if not committed:
            return
        self._health.recover("database")
        self._metrics.count(committed)
        self.conflict = next(filter(None, committed.conflicts.values()), self.conflict)
        if committed.alerts or committed.notices:
            self._delivery.wake()

    def _update_ownership(self) -> None:
        """Record what the source owns now, and drop from memory the series of whatever it has lost."""
        previous = self._tracker.owned.get(self.source)
        current = self.source.owned
        if current is None or current == previous:
            return
        with self._shared.lock:
            self._tracker.record_ownership(self.source, current)
            if previous:
                lost = set(previous.names) - set(current.names)
                engine = self._shared.engine
                engine.evict(engine.series_from(lost))

    def _run_periodic_tasks_if_due(self) -> None:
        if time.monotonic() <= self._periodic_tasks_due_at:
            return
        began = time.monotonic()
        self._run_periodic_tasks()
        self._health.heartbeat(self.source.name)
        pause = max(_SHORTEST_PAUSE_SECONDS, 5 * (time.monotonic() - began))
        self._periodic_tasks_due_at = time.monotonic() + min(pause, _LONGEST_PAUSE_SECONDS)

    def _run_periodic_tasks(self) -> None:
        source = self.source
        if not source.owned:
            return
        # This also finds out, while no message comes, that the database is down.
        self._shared.store.verify(source.owned)
        self._update_buffers(wait_for_grace=True)

        deadline = time.monotonic() + _TRIGGER_PRICE_SECONDS
        while not self._tracker.is_lagging(source):
            made_progress = self._update_trigger_prices()
            if not made_progress or time.monotonic() >= deadline:
                break

        self._delivery.release_held(source.owned, lagging=self._tracker.is_lagging(source))
        if source.drained and not any(source.lag.values()):  # otherwise only a commit shows that it can be written
            self._health.recover("database")

    def _update_buffers(self, *, wait_for_grace: bool) -> None:
        """Close the periods whose time is up, join inputs, and commit what follows from that."""
        shared = self._shared
        with shared.lock:
            shared.prepare()
            try:
                committed = shared.periodic_tasks.run(
                    self._tracker.owned[self.source],
                    self.source.watermark,
                    lagging=self._tracker.is_any_lagging(),
                    wait_for_grace=wait_for_grace,
                    history_arrives_gradually=self.source.history_arrives_gradually,
                )
                self._after_commit(committed)
            except BaseException:
                shared.engine.evict()
                raise

    def _update_trigger_prices(self) -> bool:
        """Find some of the missing trigger prices, and return whether another call may find more."""
        shared = self._shared
        with shared.lock:
            return pipeline.update_trigger_prices(shared.engine, shared.store, self._tracker.owned[self.source])
