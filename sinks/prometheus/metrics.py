"""Prometheus metrics. Counters belong to this process; gauges of series are read from the database at each scrape."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    Metric,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.parser import text_string_to_metric_families

from bubblewatch.core.errors import REASONS, Outage
from bubblewatch.core.records import DIRECTION_WORDS, NOTICE_KINDS
from bubblewatch.core.write_batch import Skip, WriteBatch
from bubblewatch.sinks.prometheus import gauges
from bubblewatch.sinks.store import queries
from bubblewatch.sinks.store.database import Database


def _gauge(name: str, documentation: str, labels: list[str], samples: Mapping[Any, float | None]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"bubblewatch_{name}", documentation, labels=labels)
    for key, value in samples.items():
        if value is not None:
            family.add_metric(key if isinstance(key, tuple) else (key,), value)
    return family


class _Collector(NamedTuple):
    collect: Callable[[], Iterator[Metric]]


class Metrics:
    """The service sets `sources`, `lag` and `ready` as they change."""

    def __init__(self, database: Database, receivers: list[str]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._small = CollectorRegistry()  # all but the gauges of series
        self.registry = CollectorRegistry()  # all of them, for a program that embeds this
        self.sources: queries.SourceFilter | None = None
        self.lag: dict[str, int] = {}
        self.ready: Callable[[], bool] = bool
        self._database = database
        self._receivers = receivers
        self._gauges: list[gauges.Gauge] = []
        self._backlog: list[dict[str, Any]] = []

        self._observations = self._counter("observations", "Observations stored, revisions included.")
        self._duplicates = self._counter("duplicates", "Exact duplicates, which were ignored.")
        self._revisions = self._counter("revisions", "Revised and late observations.")
        self._rejected = self._counter("rejected", "Messages rejected.", "reason")
        self._alerts = self._counter("alerts", "Alerts raised.", "kind", "direction")
        self._notices = self._counter("notices", "Notices raised.", "kind")
        self.deliveries = self._counter("deliveries", "Attempts to deliver an alert.", "receiver", "outcome")
        self._others = {
            "source_resets": self._counter("source_resets", "Recreated topics and expired offsets."),
            "skipped_offsets": self._counter("skipped_offsets", "Offsets that compaction may have dropped unread."),
            "tombstones": self._counter("tombstones", "Tombstones and deletes, which were skipped."),
            "filtered": self._counter("filtered", "Messages that `where` left out."),
            "failed_polls": self._counter("failed_polls", "Polls of a URL that brought nothing to read."),
            "superseded": self._counter("superseded", "Messages ignored for being older than the stored value."),
        }
        self.step = Histogram(
            "bubblewatch_step_seconds",
            "Time from a batch's arrival to its commit.",
            registry=self._small,
            buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
        )
        # `increase` misses the first step of a counter that was never seen at zero.
        for reason in REASONS:
            self._rejected.labels(reason)
        for kind in NOTICE_KINDS:
            self._notices.labels(kind)
        for direction in DIRECTION_WORDS:
            for kind in ("onset", "end"):
                self._alerts.labels(kind, direction)
        ProcessCollector(registry=self._small)
        self._small.register(_Collector(self._of_service))
        self.registry.register(_Collector(self._everything))

    def _counter(self, name: str, documentation: str, *labels: str) -> Counter:
        return Counter(f"bubblewatch_{name}", documentation, labels, registry=self._small)

    def add(self, counter: str, amount: int) -> None:
        self._others[counter].inc(amount)

    def count(self, changes: WriteBatch) -> None:
        """Call it once they are committed."""
        for checkpoint in changes.checkpoints:
            self._observations.inc(checkpoint.outcomes["stored"] + checkpoint.outcomes["revised"])
            self._duplicates.inc(checkpoint.outcomes["duplicate"])
            for name in Skip:
                self.add(name, checkpoint.outcomes[name])
        self.add("superseded", changes.superseded)
        self._revisions.inc(len(changes.revisions))
        for rejected in changes.rejected:
            self._rejected.labels(rejected.reason).inc()
        for notice in changes.notices:
            self._notices.labels(notice.kind).inc()
        for alert in changes.alerts:
            self._alerts.labels(alert.kind, alert.direction).inc()

    def exposition(self) -> str:
        """The text of /metrics."""
        self._read()
        return "".join([generate_latest(self._small).decode(), *gauges.exposition(self._gauges)])

    def _read(self) -> None:
        # Through an outage the last snapshot stands, so that Alertmanager does not resolve an open episode.
        # Until it knows its own series, a member that has just started reports them all, for the same reason.
        with suppress(Outage), self._database.reading() as connection:
            self._gauges = gauges.read_gauges(connection, self.sources)
            self._backlog = queries.backlog(connection)

    def _everything(self) -> Iterator[Metric]:
        yield from text_string_to_metric_families(self.exposition())

    def _of_service(self) -> Iterator[Metric]:
        backlog = self._backlog
        waiting = dict.fromkeys(self._receivers, 0) | {row["receiver"]: row["waiting"] for row in backlog}
        yield _gauge("outbox_backlog", "Alerts not yet delivered.", ["receiver"], waiting)
        parked = dict.fromkeys(self._receivers, 0) | {row["receiver"]: row["parked"] for row in backlog}
        yield _gauge("outbox_parked", "Alerts that their receiver refused for good.", ["receiver"], parked)
        oldest = {row["receiver"]: row["oldest"] for row in backlog}
        yield _gauge("outbox_oldest_timestamp_seconds", "When the oldest of them was queued.", ["receiver"], oldest)
        yield _gauge("consumer_lag", "Messages not yet read.", ["source"], dict(self.lag))
        yield _gauge("ready", "1 while /readyz answers 200.", [], {(): self.ready()})
