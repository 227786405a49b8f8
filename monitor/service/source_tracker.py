"""What each source owns and how far it lags, as its thread last reported."""

import time
from collections.abc import Sequence

from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.reads.queries import SourceFilter
from bubblewatch.sources.interface import Source

_TOLERATED_LAG = 100  # messages


class SourceTracker:
    """All threads share one tracker. It also keeps the metrics of ownership and lag up to date."""

    def __init__(self, metrics: Metrics) -> None:
        self.owned: dict[Source, SourceFilter] = {}  # a source is missing until it knows what it owns
        self.last_progress_at = time.monotonic()
        self._sources: list[Source] = []
        self._metrics = metrics
        self._lags: dict[str, dict[str, int]] = {}  # by source, and then by partition

    def replace(self, old: Sequence[Source], new: Sequence[Source]) -> None:
        """The old sources' threads must have ended, and the caller must hold the engine's lock."""
        self._sources = [source for source in self._sources if source not in old] + list(new)
        for source in old:
            self.owned.pop(source, None)
            self._lags.pop(source.name, None)

    def record_progress(self) -> None:
        self.last_progress_at = time.monotonic()

    def record_ownership(self, source: Source, owned: SourceFilter) -> None:
        """The caller must hold the engine's lock."""
        self.owned[source] = owned
        self._metrics.sources = self.all_owned()

    def record_lag(self, source: Source) -> None:
        self._lags[source.name] = source.lag
        all_lags = list(self._lags.values())  # a copy, since another thread may add its source meanwhile
        self._metrics.lag = {partition: lag for lags in all_lags for partition, lag in lags.items()}

    def all_owned(self) -> SourceFilter:
        return SourceFilter.union(self.owned.values())

    def is_lagging(self, source: Source) -> bool:
        if source not in self.owned or not source.drained:
            return True
        return sum(self._lags.get(source.name, {}).values()) > _TOLERATED_LAG

    def is_any_lagging(self) -> bool:
        return any(self.is_lagging(source) for source in self._sources)
