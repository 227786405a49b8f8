"""The work that no message prompts: closing periods by the clock, joining inputs, and provisional readings.

A provider is a series whose values are joined to another series as an input.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

from bubblewatch.core.records.joins import JoinedSeries
from bubblewatch.core.records.write_batch import Rejected, WriteBatch
from bubblewatch.core.settings import Settings
from bubblewatch.engine.buffering.buffer import PendingBuffer
from bubblewatch.engine.engine import Engine
from bubblewatch.service import pipeline
from bubblewatch.sinks.store import buffers
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.store import Store

_LONGEST_JOIN_WAIT_SECONDS = 30.0  # for the providers to stop changing
_PROVISIONAL_SECONDS = 0.03  # of each round


class _LoadedBuffer(NamedTuple):
    buffer: PendingBuffer
    source: str


class _CachedProvider(NamedTuple):
    version: int
    series: JoinedSeries


class _PostponedJoin(NamedTuple):
    stamp: str  # of the providers' versions that were last seen
    since: float


class PeriodicTasks:
    def __init__(self, engine: Engine, store: Store) -> None:
        self._engine = engine
        self._store = store
        # All three are by series name.
        self._providers: dict[str, _CachedProvider] = {}
        self._postponed_joins: dict[str, _PostponedJoin] = {}
        self._provisional_updated_at: dict[str, float] = {}

    def run(
        self,
        owned: queries.SourceFilter,
        watermark: Callable[[str], float],
        *,
        lagging: bool,
        wait_for_grace: bool = True,
        history_arrives_gradually: bool = True,
    ) -> WriteBatch | None:
        """Bring the buffers of the owned sources up to date, and return what was committed, if anything.

        A join waits while a source is lagging or a provider is changing, since half of a history would mislead.
        Without `wait_for_grace`, nothing is put off.
        """
        with self._store.database.reading() as connection:
            stored = buffers.buffer_states(connection, sources=owned)
        loaded = [_LoadedBuffer(buffer, source) for buffer, source in self._engine.load_buffers(stored)]
        if not loaded:
            return None
        versions = self._provider_versions(loaded)

        rejected = []
        for buffer, source in loaded:
            name = buffer.series.name
            settings = buffer.series.settings
            changed = buffer.close_by_clock(
                watermark(source), wait_for_grace=wait_for_grace, history_arrives_gradually=history_arrives_gradually
            )
            stamp = _join_stamp(settings, versions)
            join_now = buffer.needs_join(stamp)
            if join_now and wait_for_grace and settings.join:
                join_now = self._providers_are_stable(name, stamp, lagging=lagging)
            if join_now:
                if rejection := buffer.join(self._joined_inputs(buffer, versions), stamp):
                    rejected.append(Rejected.of(rejection, name, source, None, time.time()))
                changed = True
            if changed:
                self._engine.drain_buffer(buffer, source)

        self._update_provisional_readings(loaded, versions, lagging=lagging, may_postpone=wait_for_grace)
        if not self._engine.has_dirty_buffers:
            return None
        return pipeline.process_and_commit(self._engine, self._store, [], rejected=rejected)

    def _update_provisional_readings(
        self, loaded: list[_LoadedBuffer], versions: dict[str, int], *, lagging: bool, may_postpone: bool
    ) -> None:
        """Update the stale readings of open periods, the oldest first, for as long as the round's time lasts."""
        began = time.monotonic()
        updated_at = self._provisional_updated_at
        for buffer, source in sorted(loaded, key=lambda entry: updated_at.get(entry.buffer.series.name, 0)):
            if not buffer.provisional_is_stale:
                continue
            if may_postpone and (lagging or time.monotonic() - began >= _PROVISIONAL_SECONDS):
                continue
            buffer.update_provisional(self._joined_inputs(buffer, versions))
            updated_at[buffer.series.name] = began
            self._engine.drain_buffer(buffer, source)

    def _providers_are_stable(self, name: str, stamp: str, *, lagging: bool) -> bool:
        """Return whether a series' providers are as in the last round, or its join has waited long enough."""
        postponed = self._postponed_joins.pop(name, _PostponedJoin(stamp="", since=time.monotonic()))
        if postponed.stamp == stamp and not lagging:
            return True
        if time.monotonic() - postponed.since > _LONGEST_JOIN_WAIT_SECONDS:
            return True
        self._postponed_joins[name] = _PostponedJoin(stamp, postponed.since)
        return False

    def _provider_versions(self, loaded: list[_LoadedBuffer]) -> dict[str, int]:
        names = {provider for entry in loaded for _, provider in entry.buffer.series.settings.join}
        if not names:
            return {}
        with self._store.database.reading() as connection:
            return {state.name: state.version for state in queries.series_states(connection, sorted(names))}

    def _joined_inputs(self, buffer: PendingBuffer, versions: dict[str, int]) -> dict[str, JoinedSeries]:
        """Return the history of each of the buffer's providers, by the name of the input that it gives."""
        join = buffer.series.settings.join
        return {input_name: self._history_of(provider, versions.get(provider, 0)) for input_name, provider in join}

    def _history_of(self, provider: str, version: int) -> JoinedSeries:
        cached = self._providers.get(provider)
        if cached is None or cached.version != version:
            with self._store.database.reading() as connection:
                history = queries.history(connection, provider)
            cached = _CachedProvider(version, JoinedSeries(history.days, history.values))
            self._providers[provider] = cached
        return cached.series


def _join_stamp(settings: Settings, versions: dict[str, int]) -> str:
    """Return text that changes whenever a join could give another result. It is stored, so its form is fixed."""
    provider_versions = [(input_name, versions.get(provider)) for input_name, provider in settings.join]
    return repr([settings.join_delay_days, provider_versions])
