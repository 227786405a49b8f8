"""Starts the delivery workers, and decides when an onset from backfilled history is news after all."""

import logging
import math
import threading
import time

from bubblewatch.core.errors import Outage
from bubblewatch.service.config import Config
from bubblewatch.sinks.delivery.interface import Receiver
from bubblewatch.sinks.delivery.kafka import KafkaTopic
from bubblewatch.sinks.delivery.webhook import Webhook
from bubblewatch.sinks.delivery.worker import DeliveryWorker
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store import outbox, routing
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.reads import queries

log = logging.getLogger(__name__)
# A backfill is over once its series has been quiet this long: with nothing left to read, or behind other series.
_QUIET_SECONDS = 2
_QUIET_LAGGING_SECONDS = 60
# Or once it has been held this long, since a series may never fall quiet.
_HELD_SECONDS = 5
_HELD_LAGGING_SECONDS = 120
_TRIES = 3  # for one receiver, before `run --once` leaves the rest to the next run


def receivers_of(config: Config) -> list[Receiver]:
    receivers: list[Receiver] = []
    for name, webhook in zip(config.webhook_names, config.webhooks, strict=True):
        receivers.append(Webhook(name, webhook))
    if alerts := config.kafka_alerts:
        if config.kafka and not alerts.bootstrap_servers:  # the alerts go to the cluster that the observations are on
            servers = config.kafka.bootstrap_servers
            options = alerts.options or config.kafka.options
        else:
            servers = str(alerts.bootstrap_servers)
            options = alerts.options or {}
        receivers.append(KafkaTopic(servers, alerts.topic, options))
    return receivers


class DeliveryManager:
    """Has one worker for each receiver. A worker sends what commits have put into the outbox."""

    def __init__(self, database: Database, config: Config, metrics: Metrics) -> None:
        self._database = database
        self._metrics = metrics
        self._public_url = config.http.public_url
        self._workers: list[DeliveryWorker] = []
        self.replace_receivers(receivers_of(config), config.subscriptions)

    def replace_receivers(self, receivers: list[Receiver], subscriptions: routing.Subscriptions) -> None:
        """Stop the workers, and make new ones for `start`. A request under way is finished, and not repeated."""
        for worker in self._workers:
            worker.stop()
        self._subscriptions = subscriptions
        self._workers = [
            DeliveryWorker(self._database, receiver, self._count, self._public_url) for receiver in receivers
        ]
        self._metrics.receivers = list(subscriptions)

    def start(self) -> None:
        """Register the receivers, and start the workers that have not been started yet."""
        routing.register(self._database, self._subscriptions)
        for name, waiting in self._backlog().items():
            if name not in self._subscriptions:
                log.warning("%d alerts wait for the receiver %r, which is not in this configuration", waiting, name)
        for worker in self._workers:
            if worker.ident is None:
                worker.start()

    def wake(self) -> None:
        for worker in self._workers:
            worker.wake()

    def release_held(self, sources: queries.SourceFilter, *, lagging: bool) -> None:
        """Send the held alerts of the series whose backfill or mute is over."""
        quiet_since = time.time() - (_QUIET_LAGGING_SECONDS if lagging else _QUIET_SECONDS)
        held_since = time.time() - (_HELD_LAGGING_SECONDS if lagging else _HELD_SECONDS)
        released = outbox.release(self._database, sources, quiet_since, held_since, self._subscriptions)
        released += routing.release_unmuted(self._database, self._subscriptions)
        if released:
            self.wake()

    def finish(self, sources: queries.SourceFilter, stopping: threading.Event, deadline: float) -> None:
        """Deliver all that can be delivered now. Raises `Outage` if some alerts must wait for the next run."""
        outbox.release(self._database, sources, math.inf, math.inf, self._subscriptions)
        routing.release_unmuted(self._database, self._subscriptions)
        self.wake()
        last_progress_at = time.monotonic()
        previous_backlog = None
        while backlog := self._deliverable_backlog():
            if backlog != previous_backlog:
                last_progress_at = time.monotonic()
                previous_backlog = backlog
            now = time.monotonic()
            busy_workers = [worker for worker in self._workers if worker.receiver.name in backlog]
            if now > deadline or all(_should_give_up(worker, now - last_progress_at) for worker in busy_workers):
                counts = ", ".join(f"{count} for {name}" for name, count in backlog.items())
                raise Outage("delivery", f"all is stored, but alerts wait in the outbox for the next run: {counts}")
            if stopping.wait(0.05):
                return
        if parked := sum(worker.parked for worker in self._workers):
            raise Outage(
                "delivery", f"all is stored, but {parked} alerts were refused and are parked: see `bubblewatch retry`"
            )

    def close(self) -> None:
        """Stop the workers. A request under way gets a moment to finish, or else its alert stays in the outbox."""
        deadline = time.monotonic() + 3
        for worker in self._workers:
            worker.stop()
        for worker in self._workers:
            if worker.is_alive():
                worker.join(max(0.0, deadline - time.monotonic()))

    def _count(self, receiver: str, outcome: str) -> None:
        self._metrics.deliveries.labels(receiver, outcome).inc()

    def _deliverable_backlog(self) -> dict[str, int]:
        return {name: waiting for name, waiting in self._backlog().items() if name in self._subscriptions}

    def _backlog(self) -> dict[str, int]:
        """Return how many alerts wait for each receiver that has any, whether it is configured or not."""
        with self._database.reading() as connection:
            return {row["receiver"]: row["waiting"] for row in queries.backlog(connection) if row["waiting"]}


def _should_give_up(worker: DeliveryWorker, seconds_without_progress: float) -> bool:
    """Return whether `run --once` should stop waiting for this worker."""
    # A worker that has not failed yet may be waiting out a killed run's lease, or an earlier run's backoff.
    patience = worker.receiver.timeout + (2 if worker.failures else 62)
    return worker.failures >= _TRIES or seconds_without_progress > patience
