"""The series that are in memory. The database has the truth, so any of them may be dropped and loaded again."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import DATES_TO_INFER
from bubblewatch.core.records import Observation
from bubblewatch.core.records.joins import JoinedSeries, joined
from bubblewatch.core.records.write_batch import BufferState, History, PendingObservation, SeriesState
from bubblewatch.core.settings import Settings
from bubblewatch.engine.buffering.buffer import PendingBuffer
from bubblewatch.engine.series import Series, is_outdated
from bubblewatch.engine.series_config import Configs


class StoredSeries(Protocol):
    """What the engine reads from the store. Names that are not stored are passed over."""

    def load(self, names: Iterable[str]) -> Iterable[tuple[SeriesState, History]]: ...

    def load_buffers(self, names: Iterable[str]) -> Iterable[tuple[BufferState, Sequence[PendingObservation]]]: ...

    def count(self) -> int: ...

    def fresh_identities(self, names: Iterable[str]) -> dict[str, str]:
        """Return an unused identity for each of these names that a dropped or renamed series has had."""


@dataclass(slots=True)
class Entry:
    series: Series
    source: str  # where it was last heard from
    buffer: PendingBuffer | None = None  # only a series with ticks or joined inputs has one

    def value_in(self, period: int) -> float | None:
        """Return the period's value, even if that is still pending."""
        if self.buffer:
            return self.buffer.value_in(period)
        observations = self.series.observations
        position, exists = observations.find_period(period)
        return observations.values[position] if exists else None


class SeriesCache:
    def __init__(self, configs: Configs, store: StoredSeries, max_series: int) -> None:
        self.configs = configs
        self._store = store
        self._max_series = max_series
        self.entries: dict[str, Entry] = {}
        self._invalid_settings: dict[str, Rejection] = {}  # stored series whose past does not fit their settings
        self._identities: dict[str, str] = {}  # for new series whose names have been used before
        self._capacity = 0  # how many more series the store had room for, when it was last asked
        self._unsaved_count = 0  # new series that the store does not know of yet

    def load(self, names: Iterable[str], frequencies: Mapping[str, str], source: str | None = None) -> None:
        """Rebuild those of the series that are stored and not yet in memory, with the settings of `source` if given."""
        missing = {name for name in names if name not in self.entries and name not in self._invalid_settings}
        if not missing:
            return
        buffers = list(self._store.load_buffers(missing))  # first, so that a buffer's version covers its series too
        for stored, history in self._store.load(missing):
            missing.discard(stored.name)
            self._restore_series(stored, history, frequencies.get(stored.name), source)
        if missing:
            self._identities |= self._store.fresh_identities(missing)
        for buffer_state, pending in buffers:
            name = buffer_state.name
            missing.discard(name)
            if name not in self._invalid_settings:
                self._restore_buffer(buffer_state, pending, frequencies.get(name), source)
        if missing:
            self._capacity = self._max_series - self._store.count()

    def adopt_settings(self, name: str, source: str) -> bool:
        """Load a series again if the source that takes it over gives it other settings, and return whether it does.

        The series must have no unsaved change. Raises `Rejection` if its past does not fit those settings.
        """
        entry = self.entries[name]
        wanted = self.configs.config_for(name, entry.series.settings.frequency, source)
        if wanted.matches(entry.series.settings, entry.series.config.fit_digest):
            return False
        del self.entries[name]
        self.load([name], {}, source)
        if rejection := self._invalid_settings.pop(name, None):
            self.entries[name] = entry
            raise rejection
        if adopted := self.entries.get(name):
            adopted.source = source
            adopted.series.disputes = entry.series.disputes
        return True

    def check_settings(self, name: str) -> None:
        """Raises `Rejection` if the series could not be loaded under its present settings."""
        if rejection := self._invalid_settings.get(name):
            raise Rejection(rejection.reason, rejection.detail)

    def new_entry(self, name: str, source: str, frequency: str | None) -> Entry:
        """Start a series. The cache holds it only after `keep`, so that rejected messages cannot use up the limit."""
        self.check_settings(name)
        if self._unsaved_count >= self._capacity:
            detail = f"the limit of {self._max_series:,} series is reached: see [limits] series"
            raise Rejection("too_many_series", detail)
        return Entry(self._new_series(name, frequency, source), source)

    def keep(self, entry: Entry) -> None:
        self.entries[entry.series.name] = entry
        self._unsaved_count += 1

    def mark_saved(self) -> None:
        self._unsaved_count = 0

    def evict(self, names: Iterable[str]) -> None:
        for name in names:
            self.entries.pop(name, None)
        self._invalid_settings = {}
        self._unsaved_count = 0

    def evict_young(self, names: Iterable[str], keep: Collection[str]) -> None:
        """Drop those of the series whose first few dates may have suggested the wrong frequency."""
        for name in names:
            entry = self.entries.get(name)
            if entry and name not in keep and len(entry.series.observations) < DATES_TO_INFER:
                del self.entries[name]

    def _new_series(self, name: str, frequency: str | None, source: str) -> Series:
        config = self.configs.config_for(name, frequency, source)
        return Series(name, config, identity=self._identities.get(name, name))

    def _restore_series(
        self, stored: SeriesState, history: History, shown_frequency: str | None, source: str | None
    ) -> None:
        is_young = stored.observations < DATES_TO_INFER
        frequency = shown_frequency if shown_frequency and is_young else stored.settings.frequency
        if source:
            config = self.configs.config_for(stored.name, frequency, source)
        else:
            config = self.configs.config_for_stored(stored, frequency)
        if config.settings.join and is_outdated(stored, config):
            history = self._join_again(stored.name, history, config.settings)
        try:
            self.entries[stored.name] = Entry(Series.restore(config, stored, history), stored.source)
        except Rejection as rejection:
            self._invalid_settings[stored.name] = rejection

    def _restore_buffer(
        self,
        stored: BufferState,
        pending: Sequence[PendingObservation],
        shown_frequency: str | None,
        source: str | None,
    ) -> None:
        if entry := self.entries.get(stored.name):
            series = entry.series
        else:  # all its observations are still pending
            series = self._new_series(stored.name, shown_frequency or stored.frequency, source or stored.source)
        self.entries[stored.name] = Entry(series, stored.source, PendingBuffer(series, stored, pending))

    def _join_again(self, name: str, history: History, settings: Settings) -> History:
        """Return the history with the inputs that its changed settings take from other stored series."""
        others = {}
        for other, other_history in self._store.load(dict(settings.join).values()):
            others[other.name] = JoinedSeries(other_history.days, other_history.values)
        by_input = {input_name: others[other] for input_name, other in settings.join if other in others}
        inputs = {}
        for day in history.days:
            row = joined(Observation(name, day, 0.0, history.inputs.get(day)), by_input, settings.join_delay_days)
            if row.inputs:
                inputs[day] = row.inputs
        return history._replace(inputs=inputs)
