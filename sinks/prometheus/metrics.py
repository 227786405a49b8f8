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
from bubblewatch.core.records import ALERT_KINDS, NOTICE_KINDS
from bubblewatch.core.records.write_batch import Outcome, Skip, WriteBatch
from bubblewatch.core.wording import DIRECTION_WORDS
from bubblewatch.sinks.prometheus import gauges
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.reads import queries

_STEP_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)  # seconds


class _Collector(NamedTuple):
    """Lets a registry collect from a function."""

    collect: Callable[[], Iterator[Metric]]


class Metrics:
    """All metrics of one service. The service sets its public attributes as they change."""

    def __init__(self, database: Database, receivers: list[str]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._service_registry = CollectorRegistry()  # all metrics but the gauges of series
        self.registry = CollectorRegistry()  # all metrics, for a program that embeds this
        self.sources: queries.SourceFilter | None = None  # None reports every series
        self.lag: dict[str, int] = {}  # messages not yet read, by source
        self.ready: Callable[[], bool] = lambda: False
        self.last_reload_succeeded = True
        self._database = database
        self.receivers = receivers
        self._gauges: list[gauges.Gauge] = []
        self._backlog: list[dict[str, Any]] = []

        self._observations = self._counter("observations", "Observations stored, revisions included.")
        self._duplicates = self._counter("duplicates", "Exact duplicates, which were ignored.")
        self._revisions = self._counter("revisions", "Revised and late observations.")
        self._rejected = self._counter("rejected", "Messages rejected.", "reason")
        self._alerts = self._counter("alerts", "Alerts raised.", "kind", "direction")
        self._notices = self._counter("notices", "Notices raised.", "kind")
        self.deliveries = self._counter("deliveries", "Attempts to deliver an alert.", "receiver", "outcome")
        self._counters_by_name = {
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
            registry=self._service_registry,
            buckets=_STEP_BUCKETS,
        )
        self._start_counters_at_zero()
        ProcessCollector(registry=self._service_registry)
        self._service_registry.register(_Collector(self._collect_service_gauges))
        self.registry.register(_Collector(self._collect_all))

    def add(self, counter: str, amount: int) -> None:
        """Increase the counter with this name, such as `source_resets`."""
        self._counters_by_name[counter].inc(amount)

    def count(self, batch: WriteBatch) -> None:
        """Add a batch to the counters. Pass the batch that `Store.commit` returned, whose notices are all new."""
        for checkpoint in batch.checkpoints:
            outcomes = checkpoint.outcomes
            self._observations.inc(outcomes[Outcome.STORED] + outcomes[Outcome.REVISED])
            self._duplicates.inc(outcomes[Outcome.DUPLICATE])
            for skip in Skip:
                self.add(skip, outcomes[skip])
        self.add("superseded", batch.superseded)
        self._revisions.inc(len(batch.revisions))
        for rejected in batch.rejected:
            self._rejected.labels(rejected.reason).inc()
        for notice in batch.notices:
            self._notices.labels(notice.kind).inc()
        for alert in batch.alerts:
            self._alerts.labels(alert.kind, alert.direction).inc()

    def exposition(self) -> str:
        """Return the text of /metrics."""
        self._read_database()
        service_text = generate_latest(self._service_registry).decode()
        return "".join([service_text, *gauges.exposition(self._gauges)])

    def _counter(self, name: str, documentation: str, *labels: str) -> Counter:
        return Counter(f"bubblewatch_{name}", documentation, labels, registry=self._service_registry)

    def _start_counters_at_zero(self) -> None:
        """Publish every known label, since `increase` misses the first step of a counter never seen at zero."""
        for reason in REASONS:
            self._rejected.labels(reason)
        for kind in NOTICE_KINDS:
            self._notices.labels(kind)
        for direction in DIRECTION_WORDS:
            for kind in ALERT_KINDS:
                self._alerts.labels(kind, direction)

    def _read_database(self) -> None:
        # Through an outage the last snapshot stands, so that Alertmanager does not resolve an open episode.
        # Until it knows its own series, a member that has just started reports them all, for the same reason.
        with suppress(Outage), self._database.reading() as connection:
            self._gauges = gauges.read_gauges(connection, self.sources)
            self._backlog = queries.backlog(connection)

    def _collect_all(self) -> Iterator[Metric]:
        yield from text_string_to_metric_families(self.exposition())

    def _collect_service_gauges(self) -> Iterator[Metric]:
        waiting = dict.fromkeys(self.receivers, 0)
        parked = dict.fromkeys(self.receivers, 0)
        oldest = {}
        for row in self._backlog:
            receiver = row["receiver"]
            waiting[receiver] = row["waiting"]
            parked[receiver] = row["parked"]
            oldest[receiver] = row["oldest"]
        yield _gauge("outbox_backlog", "Alerts not yet delivered.", "receiver", waiting)
        yield _gauge("outbox_parked", "Alerts that their receiver refused for good.", "receiver", parked)
        yield _gauge("outbox_oldest_timestamp_seconds", "When the oldest of them was queued.", "receiver", oldest)
        yield _gauge("consumer_lag", "Messages not yet read.", "source", dict(self.lag))
        yield GaugeMetricFamily("bubblewatch_ready", "1 while /readyz answers 200.", value=self.ready())
        yield GaugeMetricFamily(
            "bubblewatch_last_reload_successful",
            "0 if the configuration was refused at the last SIGHUP.",
            value=self.last_reload_succeeded,
        )


def _gauge(name: str, documentation: str, label: str, samples: Mapping[str, float | None]) -> GaugeMetricFamily:
    """Return a gauge with one label, from its samples by the label's value. A sample of None is left out."""
    family = GaugeMetricFamily(f"bubblewatch_{name}", documentation, labels=[label])
    for label_value, sample in samples.items():
        if sample is not None:
            family.add_metric([label_value], sample)
    return family
