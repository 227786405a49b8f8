"""Starts the delivery workers, and decides when an onset from backfilled history is news after all."""

import logging
import math
import threading
import time

from bubblewatch.core.errors import Outage
from bubblewatch.service.config import Config
from bubblewatch.sinks.delivery.receivers import KafkaTopic, Receiver, Webhook
from bubblewatch.sinks.delivery.worker import DeliveryWorker
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store import outbox, queries
from bubblewatch.sinks.store.database import Database

log = logging.getLogger(__name__)
# A backfill is over once its series has been quiet this long: with nothing left to read, or behind other series.
_QUIET_SECONDS = 2
_QUIET_BEHIND_SECONDS = 60
# Or once it has been held this long, since a series may never fall quiet.
_HELD_SECONDS = 5
_HELD_BEHIND_SECONDS = 120
_TRIES = 3  # for one receiver, before `run --once` leaves the rest to the next run


def receivers_of(config: Config) -> list[Receiver]:
    found: list[Receiver] = [Webhook(*pair) for pair in zip(config.webhook_names, config.webhooks, strict=True)]
    if alerts := config.kafka_alerts:
        shared = None if alerts.bootstrap_servers else config.kafka
        options = alerts.options or (shared.options if shared else {})
        found.append(
            KafkaTopic(shared.bootstrap_servers if shared else str(alerts.bootstrap_servers), alerts.topic, options)
        )
    return found


class DeliveryManager:
    def __init__(self, database: Database, config: Config, metrics: Metrics) -> None:
        self._database = database
        self._subscriptions = config.subscriptions
        self._workers = [
            DeliveryWorker(database, r, lambda *labels: metrics.deliveries.labels(*labels).inc())
            for r in receivers_of(config)
        ]

    def start(self) -> None:
        outbox.register(self._database, self._subscriptions)
        for name, waiting in self._backlog().items():
            if name not in self._subscriptions:
                log.warning("%d alerts wait for the receiver %r, which is not in this configuration", waiting, name)
        for worker in self._workers:
            if worker.ident is None:
                worker.start()

    def wake(self) -> None:
        for worker in self._workers:
            worker.wake()

    def release(self, sources: queries.SourceFilter, behind: bool) -> None:
        quiet, held = (_QUIET_BEHIND_SECONDS, _HELD_BEHIND_SECONDS) if behind else (_QUIET_SECONDS, _HELD_SECONDS)
        if outbox.release(self._database, sources, time.time() - quiet, time.time() - held, self._subscriptions):
            self.wake()

    def finish(self, sources: queries.SourceFilter, stopping: threading.Event, deadline: float) -> None:
        """Deliver all that can be delivered now. Raises `Outage` if some must wait for the next run."""
        outbox.release(self._database, sources, math.inf, math.inf, self._subscriptions)
        self.wake()
        moved_at = time.monotonic()
        left = None
        while backlog := {name: n for name, n in self._backlog().items() if name in self._subscriptions}:
            if backlog != left:
                moved_at = time.monotonic()
                left = backlog
            if time.monotonic() > deadline or all(
                _is_hopeless(c, time.monotonic() - moved_at) for c in self._workers if c.receiver.name in backlog
            ):
                counts = ", ".join(f"{count} for {name}" for name, count in backlog.items())
                raise Outage("delivery", f"all is stored, but alerts wait in the outbox for the next run: {counts}")
            if stopping.wait(0.05):
                return
        if parked := sum(worker.parked for worker in self._workers):
            raise Outage(
                "delivery", f"all is stored, but {parked} alerts were refused and are parked: see `bubblewatch retry`"
            )

    def close(self) -> None:
        """A request under way gets a moment to finish. If it does not, its alert stays in the outbox."""
        deadline = time.monotonic() + 3
        for worker in self._workers:
            worker.stop()
        for worker in self._workers:
            if worker.is_alive():
                worker.join(max(0.0, deadline - time.monotonic()))

    def _backlog(self) -> dict[str, int]:
        with self._database.reading() as connection:
            return {row["receiver"]: row["waiting"] for row in queries.backlog(connection) if row["waiting"]}


def _is_hopeless(worker: DeliveryWorker, seconds_without_progress: float) -> bool:
    """One that has not failed yet may be waiting out a killed run's lease, or an earlier run's backoff."""
    patience = worker.receiver.timeout + (2 if worker.failures else 62)
    return worker.failures >= _TRIES or seconds_without_progress > patience
