"""Takes observations to their series, and gathers what one transaction will store."""

import sys
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import EPOCH_DAY, NEWS_FOR, PERIOD_OF, first_day, iso
from bubblewatch.core.records import EPISODE_NOTICES, SETTING_NOTICES, Episode, Notice, Observation
from bubblewatch.core.records.write_batch import BufferState, Outcome, Rejected, WriteBatch
from bubblewatch.core.ticks import day_in_zone
from bubblewatch.engine import takeover
from bubblewatch.engine.buffering.buffer import PendingBuffer
from bubblewatch.engine.cache import Entry, SeriesCache, StoredSeries
from bubblewatch.engine.series_config import Configs

_DAYS_AHEAD = 7  # how far a time may lie in the future: this allows for time zones, weekends and a wrong clock
_TRIGGER_SECONDS = 0.01  # of each flush that may be spent on trigger prices


class ProcessResult(NamedTuple):
    outcomes: Counter[str]  # an `Outcome` for each item
    rejections: list[tuple[int, Rejection]]  # with the item's index
    new: int  # items that left their series' past alone
    previous_sources: dict[str, str]  # of the series that last came from another source


@dataclass
class _Unflushed:
    """What has changed since the last flush."""

    batch: WriteBatch = field(default_factory=WriteBatch)
    series: dict[str, Entry] = field(default_factory=dict)
    buffers: dict[str, PendingBuffer] = field(default_factory=dict)

    @property
    def names(self) -> set[str]:
        return self.series.keys() | self.buffers.keys()


class Engine:
    """Call `process` for each batch of observations, then `flush`, and commit what that returns.

    An engine that is not `live` stores a backtest: it accepts any time, and counts all of it as history.
    """

    def __init__(
        self, configs: Configs, store: StoredSeries, max_series: int = sys.maxsize, *, live: bool = True
    ) -> None:
        self._cache = SeriesCache(configs, store, max_series)
        self._live = live
        self._unflushed = _Unflushed()

    def process(
        self,
        source: str,
        items: Sequence[Observation | Rejection],
        frequencies: Mapping[str, str] | None = None,
        evidence: takeover.Items | None = None,
    ) -> ProcessResult:
        """Add observations to their series. Only a file comes with `frequencies`: those that its dates show.

        A series' revisions count as one edit, until its next new observation or the next `flush`.
        `evidence` is all that the source is known to hold, by default the items. It shows whether the source has
        the same series as the one that fed a name before.
        """
        names = {item.series for item in items if type(item) is Observation}
        self.load(names, frequencies or {})
        previous_sources = self._other_sources(names, source)
        if refusals := self._take_over(names, source, items if evidence is None else evidence, frequencies):
            items = [refusals.get(item.series, item) if type(item) is Observation else item for item in items]
        now = time.time()
        today = self._today(now)
        outcomes = []
        rejections = []
        new = 0
        for index, item in enumerate(items):
            try:
                if isinstance(item, Rejection):
                    raise item.with_traceback(None)  # many items may share it
                outcome, is_new = self._add(item, source, frequencies, now, today)
                outcomes.append(outcome)
                new += is_new
            except Rejection as rejection:
                outcomes.append(Outcome.REJECTED)
                rejections.append((index, rejection))
        return ProcessResult(Counter(outcomes), rejections, new, previous_sources)

    def needs_more_evidence(self, source: str, items: Sequence[Observation | Rejection]) -> bool:
        """Return whether further messages should be awaited, to tell if the source may rewrite another's series."""
        names = {item.series for item in items if type(item) is Observation}
        self.load(names, {})
        contested = takeover.contested(self._cache.entries, names, source)
        if not contested or self._cache.configs.may_overwrite(source):
            return False
        offered = takeover.by_series(items, contested)
        return any(takeover.needs_more_evidence(entry, offered[name], source) for name, entry in contested.items())

    def configure(self, configs: Configs) -> None:
        """Use another configuration from now on. Nothing may be waiting for a flush."""
        self._cache.configs = configs
        self.evict()

    def flush(self) -> WriteBatch:
        """Compute the readings and alerts, and return all that is to be stored. If the commit fails, call `evict`.

        It also finds trigger prices while time allows, and marks the alerts and notices that are history.
        """
        unflushed = self._unflushed
        batch = unflushed.batch
        now = time.time()
        trigger_seconds = 0.0
        for entry in unflushed.series.values():
            entry.series.flush(entry.source, now, batch)
            if trigger_seconds < _TRIGGER_SECONDS or not self._live:
                began = time.perf_counter()
                batch.states[-1] = entry.series.update_trigger_price()  # in place of the state just appended
                trigger_seconds += time.perf_counter() - began
        for name, buffer in unflushed.buffers.items():
            buffer.flush(self._cache.entries[name].source, batch)
        today = self._today(now)
        for alert in batch.alerts:
            frequency = unflushed.series[alert.series].series.settings.frequency
            if alert.cause == "reading" and today - alert.time > NEWS_FOR[frequency]:
                batch.old_alerts.add(alert.id)
        for notice in batch.notices:
            series = unflushed.series[notice.series].series
            if notice.kind in SETTING_NOTICES and self._live:
                continue
            is_old = today - notice.time > NEWS_FOR[series.settings.frequency]
            if is_old and not concerns_episode(notice, series.open_episode):
                batch.old_notices.add(notice.id)
        self._unflushed = _Unflushed()
        self._cache.mark_saved()
        return batch

    @property
    def has_pending_revisions(self) -> bool:
        return any(entry.series.has_pending_revisions for entry in self._unflushed.series.values())

    @property
    def has_dirty_buffers(self) -> bool:
        return bool(self._unflushed.buffers)

    def load(self, names: Iterable[str], frequencies: Mapping[str, str]) -> None:
        """Rebuild those of the series that are stored and not yet in memory."""
        if frequencies:
            self._cache.evict_young(frequencies, keep=self._unflushed.names)
        self._cache.load(names, frequencies)

    def is_loaded(self, name: str) -> bool:
        entry = self._cache.entries.get(name)
        return entry is not None and len(entry.series.observations) > 0

    def mark_dirty(self, name: str) -> None:
        """Put a stored series into the next flush, so that its changed settings take effect without a message."""
        self.load([name], {})
        self._cache.check_settings(name)
        if self.is_loaded(name):  # it may just have been dropped
            self._unflushed.series[name] = self._cache.entries[name]

    def evict(self, names: Iterable[str] | None = None) -> None:
        """Drop these series from memory, by default all, and discard whatever is not yet flushed."""
        chosen = self._cache.entries if names is None else names
        self._cache.evict({*chosen, *self._unflushed.names})
        self._unflushed = _Unflushed()

    def series_from(self, sources: Iterable[str]) -> list[str]:
        """Return the names of the series in memory that were last heard from these sources."""
        wanted = set(sources)
        return [name for name, entry in self._cache.entries.items() if entry.source in wanted]

    def load_buffers(self, stored: Sequence[BufferState]) -> list[tuple[PendingBuffer, str]]:
        """Return these buffers as they are now stored, each with its source."""
        outdated = [state.name for state in stored if (buffer := self._buffer(state.name)) and buffer.stored != state]
        if outdated:
            self.evict(outdated)
        self.load([state.name for state in stored], {})
        return [(buffer, state.source) for state in stored if (buffer := self._buffer(state.name))]

    def drain_buffer(self, buffer: PendingBuffer, source: str) -> None:
        """Put a buffer into the next flush, and move the observations that it has released into their series."""
        name = buffer.series.name
        entry = self._cache.entries[name]
        entry.source = source
        self._unflushed.buffers[name] = buffer
        for observation in buffer.take_released():
            now = time.time()
            try:
                self._add_to_series(entry, observation, now, self._today(now))
            except Rejection as why:  # the settings have changed while it waited
                self._unflushed.batch.rejected.append(Rejected.of(why, observation.as_text(), source, None, now))

    def _take_over(
        self, names: set[str], source: str, evidence: takeover.Items, frequencies: Mapping[str, str] | None
    ) -> dict[str, Rejection]:
        """Give the source those of other sources' series that it may have, and return why not for the rest."""
        entries = self._cache.entries
        contested = takeover.contested(entries, names, source)
        if not self._live:  # all backtests share one source, whatever their files
            contested = {name: entries[name] for name in names if name in entries}
        if not contested:
            return {}
        offered = takeover.by_series(evidence, contested)
        may_overwrite = self._cache.configs.may_overwrite(source)
        refusals = {}
        for name, entry in contested.items():
            refusal = takeover.refusal(
                entry, offered[name], source, is_whole_file=frequencies is not None, may_overwrite=may_overwrite
            )
            if refusal:
                refusals[name] = refusal
                self.mark_dirty(name)  # the store must check that this copy of the series was up to date
            elif name not in self._unflushed.series and name not in self._unflushed.buffers:
                try:
                    if self._cache.adopt_settings(name, source):
                        self.mark_dirty(name)
                except Rejection as rejection:
                    refusals[name] = rejection
        return refusals

    def _add(
        self, item: Observation, source: str, frequencies: Mapping[str, str] | None, now: float, today: int
    ) -> tuple[Outcome, bool]:
        """Return the observation's outcome, and whether it left its series' past alone."""
        known = self._cache.entries.get(item.series)
        entry = known or self._cache.new_entry(item.series, source, _first_frequency(item.series, frequencies))
        settings = entry.series.settings
        if item.moment and settings.zone != "UTC":
            item = item._replace(day=day_in_zone(item, settings))
        if item.day > today + _DAYS_AHEAD:
            _check_not_future(item.day, settings.frequency, today)

        if entry.buffer or settings.ticks or settings.join:
            buffer = entry.buffer or PendingBuffer(entry.series)
            outcome = buffer.add(item, now, from_file=frequencies is not None)
            entry.buffer = buffer
            if not known:
                self._cache.keep(entry)
            self.drain_buffer(buffer, source)
            return outcome, outcome is Outcome.STORED or (settings.ticks and outcome is Outcome.DUPLICATE)

        result = self._add_to_series(entry, item, now, today)
        entry.source = source
        if not known:
            self._cache.keep(entry)
        return result

    def _add_to_series(self, entry: Entry, item: Observation, now: float, today: int) -> tuple[Outcome, bool]:
        """Return the observation's outcome, and whether it extends the series."""
        series = entry.series
        is_new = series.observations.is_new(item.day)
        outcome = series.add(item, now, self._unflushed.batch)
        self._unflushed.series[series.name] = entry
        if is_new and today - item.day > NEWS_FOR[series.settings.frequency]:
            self._unflushed.batch.backfilled.add(series.name)
        return outcome, is_new

    def _buffer(self, name: str) -> PendingBuffer | None:
        entry = self._cache.entries.get(name)
        return entry.buffer if entry else None

    def _other_sources(self, names: Iterable[str], source: str) -> dict[str, str]:
        entries = self._cache.entries
        return {name: entries[name].source for name in names if name in entries and entries[name].source != source}

    def _today(self, now: float) -> int:
        return EPOCH_DAY + int(now // 86_400) if self._live else sys.maxsize


def concerns_episode(notice: Notice, episode: Episode | None) -> bool:
    """Return whether the notice belongs to that open episode. Such a notice is news, however old it is."""
    return episode is not None and notice.kind in EPISODE_NOTICES and notice.time >= episode.start


def _first_frequency(name: str, frequencies: Mapping[str, str] | None) -> str | None:
    """Until a file's dates show their frequency, assume daily: that one merges no observations."""
    return None if frequencies is None else frequencies.get(name, "daily")


def _check_not_future(day: int, frequency: str, today: int) -> None:
    """The current period may be dated by its last day, so only the period's start counts."""
    if first_day(PERIOD_OF[frequency](day), frequency) > today + _DAYS_AHEAD:
        raise Rejection("future", f"the time {iso(day)} lies in the future")
