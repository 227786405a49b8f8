"""Prometheus metrics. Counters belong to this process; gauges of series are read from the database at each scrape."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily

from bubblewatch.core.changes import SKIPS, Changes, StageSummary, Summary
from bubblewatch.core.errors import REASONS, Outage
from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.core.records import DIRECTION_WORDS, NOTICE_KINDS
from bubblewatch.sinks.store import queries, stages
from bubblewatch.sinks.store.database import Database

_BY_SERIES: dict[str, tuple[str, Callable[[Summary], float | None]]] = {
    "bsadf": ("The latest statistic.", lambda s: s.bsadf),
    "threshold": ("The latest threshold.", lambda s: s.threshold),
    "p_value": ("The latest family-wise p-value.", lambda s: s.p_value),
    "trigger_price": ("The lowest next value that would lie above the threshold.", lambda s: s.trigger_price),
    "episode_warning": (
        "1 while the open episode is a warning, and not only a watch.",
        lambda s: s.severity == "warning",
    ),
    "episode_rise": ("The open episode's largest rise; 1 is a doubling.", lambda s: s.rise),
    "episode_robust_p_value": ("The open episode's smallest robust p-value.", lambda s: s.robust_p_value),
    "gaps": ("Places where periods are missing.", lambda s: s.gaps),
    "last_observation_timestamp_seconds": (
        "The time that the latest observation carries.",
        lambda s: 86_400 * (date.fromisoformat(s.time).toordinal() - EPOCH_DAY),
    ),
    "last_received_timestamp_seconds": ("When the series last changed.", lambda s: s.received_at),
    "silent_after_timestamp_seconds": ("When the feed counts as silent if nothing more comes.", lambda s: s.silent_at),
}


def _gauge(name: str, documentation: str, labels: list[str], samples: Mapping[Any, float | None]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"bubblewatch_{name}", documentation, labels=labels)
    for key, value in samples.items():
        if value is not None:
            family.add_metric(key if isinstance(key, tuple) else (key,), value)
    return family


class Metrics:
    """The service sets `sources`, `lag` and `ready` as they change."""

    def __init__(self, database: Database, receivers: list[str]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self.sources: queries.Sources | None = None
        self.lag: dict[str, int] = {}
        self.ready: Callable[[], bool] = bool
        self._database, self._receivers = database, receivers
        self._snapshot: tuple[list[Summary], set[str], list[dict[str, Any]]] = ([], set(), [])
        self._stages: list[StageSummary] = []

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
            registry=self.registry,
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
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def _counter(self, name: str, documentation: str, *labels: str) -> Counter:
        return Counter(f"bubblewatch_{name}", documentation, labels, registry=self.registry)

    def add(self, counter: str, amount: int) -> None:
        self._others[counter].inc(amount)

    def count(self, changes: Changes) -> None:
        """Call it once they are committed."""
        for checkpoint in changes.checkpoints:
            self._observations.inc(checkpoint.outcomes["stored"] + checkpoint.outcomes["revised"])
            self._duplicates.inc(checkpoint.outcomes["duplicate"])
            for name in SKIPS:
                self.add(name, checkpoint.outcomes[name])
        self.add("superseded", changes.superseded)
        self._revisions.inc(len(changes.revisions))
        for rejected in changes.rejected:
            self._rejected.labels(rejected.reason).inc()
        for notice in changes.notices:
            self._notices.labels(notice.kind).inc()
        for alert in changes.alerts:
            self._alerts.labels(alert.kind, alert.direction).inc()

    def collect(self) -> Iterator[GaugeMetricFamily]:
        # Through an outage the last snapshot stands, so that Alertmanager does not resolve an open episode.
        # Until it knows its own series, a member that has just started reports them all, for the same reason.
        with suppress(Outage), self._database.reading() as connection:
            owned = queries.summaries(connection, sources=self.sources)
            self._snapshot = owned, queries.held(connection), queries.backlog(connection)
            self._stages = stages.summaries(connection, sources=self.sources)
        summaries, held, backlog = self._snapshot
        provisional = {s.name: s.provisional and s.provisional.bsadf for s in self._stages}
        yield _gauge("provisional_bsadf", "The statistic of a period that is still open.", ["series"], provisional)
        unjoined = {s.name: s.waiting for s in self._stages}
        yield _gauge("unjoined_observations", "Observations that wait for a joined input.", ["series"], unjoined)

        for name, (documentation, pick) in _BY_SERIES.items():
            yield _gauge(name, documentation, ["series"], {s.name: pick(s) for s in summaries})
        active = {(s.name, direction): s.direction == direction for s in summaries for direction in DIRECTION_WORDS}
        yield _gauge("episode_active", "1 while an episode is open.", ["series", "direction"], active)
        backfilling = {s.name: 1 for s in summaries if s.name in held}
        yield _gauge("backfilling", "1 while the open episode may yet prove to be history.", ["series"], backfilling)
        for measure in sorted({s.measure for s in summaries if s.measure}):
            estimates = {s.name: s.estimate for s in summaries if s.measure == measure}
            yield _gauge(measure, "The attached model's latest estimate.", ["series"], estimates)

        waiting = dict.fromkeys(self._receivers, 0) | {row["receiver"]: row["waiting"] for row in backlog}
        yield _gauge("outbox_backlog", "Alerts not yet delivered.", ["receiver"], waiting)
        parked = dict.fromkeys(self._receivers, 0) | {row["receiver"]: row["parked"] for row in backlog}
        yield _gauge("outbox_parked", "Alerts that their receiver refused for good.", ["receiver"], parked)
        oldest = {row["receiver"]: row["oldest"] for row in backlog}
        yield _gauge("outbox_oldest_timestamp_seconds", "When the oldest of them was queued.", ["receiver"], oldest)
        yield _gauge("consumer_lag", "Messages not yet read.", ["source"], dict(self.lag))
        yield _gauge("ready", "1 while /readyz answers 200.", [], {(): self.ready()})
