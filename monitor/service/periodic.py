"""The work that no message prompts: closing periods by the clock, joining inputs, and provisional readings."""

import time
from collections.abc import Callable, Iterable
from itertools import chain

from bubblewatch.core.joins import JoinedSeries
from bubblewatch.core.write_batch import Rejected, WriteBatch
from bubblewatch.engine.buffer import PendingBuffer
from bubblewatch.engine.engine import Engine
from bubblewatch.service import pipeline
from bubblewatch.sinks.store import buffers, queries
from bubblewatch.sinks.store.store import Store

_LONGEST_WAIT = 30.0  # seconds for which a join waits for its providers to settle
_PREVIEW_SECONDS = 0.03  # of each round


class PeriodicTasks:
    def __init__(self, engine: Engine, store: Store) -> None:
        self._engine = engine
        self._store = store
        self._providers: dict[str, tuple[int, JoinedSeries]] = {}  # by name, with its version
        self._due: dict[str, tuple[str, float]] = {}  # joins put off: the versions last seen, and since when
        self._previewed: dict[str, float] = {}

    def tend(
        self,
        owned: queries.SourceFilter,
        read_up_to: Callable[[str], float],
        behind: bool,
        patient: bool = True,
        streams: bool = True,
    ) -> WriteBatch | None:
        """A join waits while a source is `behind` or a provider is changing: half of its history would mislead."""
        with self._store.database.reading() as connection:
            stored = buffers.buffer_states(connection, sources=owned)
        if not (held := self._engine.load_buffers(stored)):
            return None
        versions = self._versions(held)
        rejected = []
        for stage, source in held:
            settings = stage.series.settings
            name = stage.series.name
            changed = stage.close_by_clock(
                read_up_to(source), wait_for_grace=patient, history_arrives_gradually=streams
            )
            stamp = repr([settings.join_delay_days, [(key, versions.get(other)) for key, other in settings.join]])
            if stage.needs_join(stamp) and (not patient or not settings.join or self._settled(name, stamp, behind)):
                if why := stage.join(self._inputs(stage, versions), stamp):
                    rejected.append(Rejected.of(why, name, source, None, time.time()))
                changed = True
            if changed:
                self._engine.drain_buffer(stage, source)
        began = time.monotonic()
        for stage, source in sorted(held, key=lambda pair: self._previewed.get(pair[0].series.name, 0)):
            if stage.provisional_is_stale and (
                not patient or (not behind and time.monotonic() - began < _PREVIEW_SECONDS)
            ):
                stage.update_provisional(self._inputs(stage, versions))
                self._previewed[stage.series.name] = began
                self._engine.drain_buffer(stage, source)
        return (
            pipeline.process_and_commit(self._engine, self._store, [], rejected=rejected)
            if self._engine.has_dirty_buffers
            else None
        )

    def _settled(self, name: str, stamp: str, behind: bool) -> bool:
        seen, since = self._due.pop(name, ("", time.monotonic()))
        if (seen == stamp and not behind) or time.monotonic() - since > _LONGEST_WAIT:
            return True
        self._due[name] = stamp, since
        return False

    def _versions(self, held: Iterable[tuple[PendingBuffer, str]]) -> dict[str, int]:
        names = {other for _, other in chain.from_iterable(stage.series.settings.join for stage, _ in held)}
        if not names:
            return {}
        with self._store.database.reading() as connection:
            return {summary.name: summary.version for summary in queries.series_states(connection, sorted(names))}

    def _inputs(self, stage: PendingBuffer, versions: dict[str, int]) -> dict[str, JoinedSeries]:
        for _, other in stage.series.settings.join:
            if other not in self._providers or self._providers[other][0] != versions.get(other, 0):
                with self._store.database.reading() as connection:
                    history = queries.history(connection, other)
                self._providers[other] = versions.get(other, 0), JoinedSeries(history.days, history.values)
        return {key: self._providers[other][1] for key, other in stage.series.settings.join}
