"""Takes a batch of observations to their series, and gathers the changes that one transaction will store."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

from bubblewatch.core.errors import Rejection
from bubblewatch.core.joins import joined
from bubblewatch.core.periods import DATES_TO_INFER, EPOCH_DAY, NEWS_FOR, PERIOD_OF, first_day, iso
from bubblewatch.core.records import EPISODE_NOTICES, Observation
from bubblewatch.core.settings import Settings
from bubblewatch.core.ticks import day_in_zone
from bubblewatch.core.write_batch import BufferState, History, PendingObservation, Rejected, SeriesState, WriteBatch
from bubblewatch.engine.buffer import PendingBuffer
from bubblewatch.engine.readings import ReadingCalculator
from bubblewatch.engine.series import MakeCalculator, Series, is_outdated
from bubblewatch.engine.series_config import SeriesConfig

_DAYS_AHEAD = 7  # allows for time zones, weekends and a wrong clock
_APPRAISING_SECONDS = 0.01  # of a step, for trigger prices


class StoredSeries(Protocol):
    def load(self, names: Iterable[str]) -> Iterable[tuple[SeriesState, History]]:
        """Those of the series that exist."""

    def load_buffers(self, names: Iterable[str]) -> Iterable[tuple[BufferState, Sequence[PendingObservation]]]: ...

    def count(self) -> int: ...


class ProcessResult(NamedTuple):
    outcomes: Counter[str]  # one for each item
    rejections: list[tuple[int, Rejection]]  # by the item's index
    new: int  # items that left their series' past alone
    previous_sources: dict[str, str]  # of the series that last came from another source


class Engine:
    """`config_for` gives a series its settings, from its name and the frequency that it has shown, if any.

    An engine that is not `live` stores a backtest: it takes any time, and counts all of it as history.
    """

    def __init__(
        self,
        config_for: Callable[[str, str | None], SeriesConfig],
        store: StoredSeries,
        max_series: int = sys.maxsize,
        live: bool = True,
        calculator: MakeCalculator = ReadingCalculator,
    ) -> None:
        self._config_for, self._store, self._max_series, self._live = config_for, store, max_series, live
        self._calculator = calculator
        self._series: dict[str, Series] = {}
        self._sources: dict[str, str] = {}  # where each series was last heard from
        self._touched: dict[str, Series] = {}
        self._stages: dict[str, PendingBuffer] = {}
        self._touched_stages: dict[str, PendingBuffer] = {}
        self._unfit: dict[str, Rejection] = {}
        self._new: set[str] = set()
        self._room = 0
        self._changes = WriteBatch()

    def take(
        self, source: str, items: Sequence[Observation | Rejection], frequencies: Mapping[str, str] | None = None
    ) -> ProcessResult:
        """A file comes with the `frequencies` that its dates show.

        A series' revisions count as one edit, until its next new observation or the next `flush`.
        """
        names = {item.series for item in items if type(item) is Observation}
        self.load(names, frequencies or {})
        previous_sources = {name: self._sources[name] for name in names if self._sources.get(name, source) != source}
        now, outcomes, rejections = time.time(), Counter[str](), []
        today, new = self._today(now), 0
        for index, item in enumerate(items):
            try:
                if isinstance(item, Rejection):
                    raise item
                stage = self._stages.get(item.series)
                series = (
                    stage.series if stage else self._series.get(item.series) or self._start(item.series, frequencies)
                )
                settings = series.settings
                if item.moment and settings.zone != "UTC":
                    item = item._replace(day=day_in_zone(item, settings))
                if item.day > today + _DAYS_AHEAD:
                    _check_future(item.day, settings.frequency, today)
                if stage or settings.ticks or settings.join:
                    outcome = self._stage(stage or PendingBuffer(series), item, source, now, frequencies is not None)
                    new += outcome == "stored" or (settings.ticks and outcome != "revised")
                else:
                    outcome, news = self._enter(series, item, source, now, today)
                    new += news
            except Rejection as rejection:
                rejections.append((index, rejection))
                outcome = "rejected"
            outcomes[outcome] += 1
        return ProcessResult(outcomes, rejections, new, previous_sources)

    @property
    def has_pending_revisions(self) -> bool:
        return any(series.has_pending_revisions for series in self._touched.values())

    @property
    def has_dirty_buffers(self) -> bool:
        """Whether a stage has changed since the last `flush`."""
        return bool(self._touched_stages)

    def stages(self, stored: Sequence[BufferState]) -> list[tuple[PendingBuffer, str]]:
        """These stages as they are stored, each with its source."""
        if outdated := [s.name for s in stored if s.name in self._stages and self._stages[s.name].stored != s]:
            self.evict(outdated)
        self.load([summary.name for summary in stored], {})
        return [(self._stages[s.name], s.source) for s in stored if s.name in self._stages]

    def release(self, stage: PendingBuffer, source: str) -> None:
        """Put a stage into the next changes, and enter what it has let go."""
        name = stage.series.name
        self._touched_stages[name], self._sources[name] = stage, source
        if stage.released:
            now, released, stage.released = time.time(), stage.released, []
            for observation in released:
                try:
                    self._enter(stage.series, observation, source, now, self._today(now))
                except Rejection as why:  # the settings have changed while it waited
                    self._changes.rejected.append(Rejected.of(why, observation.as_text(), source, None, now))

    def load(self, names: Iterable[str], frequencies: Mapping[str, str]) -> None:
        """Rebuild those of the series that are stored and not yet in memory."""
        for name in frequencies:
            series = self._stages[name].series if name in self._stages else self._series.get(name)
            idle = name not in self._touched and name not in self._touched_stages
            if series and idle and len(series.observations) < DATES_TO_INFER:
                self._drop(name)  # its first few dates may have suggested another frequency
        missing = {n for n in names if n not in self._series and n not in self._stages and n not in self._unfit}
        if not missing:
            return
        staged = list(self._store.load_buffers(missing))  # first, so that its version covers the series too
        for summary, history in self._store.load(missing):
            missing.discard(summary.name)
            hint = frequencies.get(summary.name) if summary.observations < DATES_TO_INFER else None
            hint = hint or summary.settings.frequency
            config = self._config_for(summary.name, hint)
            if config.settings.join and is_outdated(summary, config):
                history = self._rejoined(summary.name, history, config.settings)
            try:
                self._series[summary.name] = Series.restore(config, summary, history, self._calculator)
                self._sources[summary.name] = summary.source
            except Rejection as rejection:
                self._unfit[summary.name] = rejection
        for stored, pending in staged:
            if (name := stored.name) not in self._unfit:
                missing.discard(name)
                shown = frequencies.get(name) or stored.frequency
                series = self._series.get(name) or Series(
                    name, self._config_for(name, shown), calculator=self._calculator
                )
                self._stages[name], self._sources[name] = PendingBuffer(series, stored, pending), stored.source
        if missing:
            self._room = self._max_series - self._store.count()

    def mark_dirty(self, name: str) -> None:
        """Put a stored series into the next changes, so that its changed settings take effect without a message."""
        self.load([name], {})
        if name in self._unfit:
            raise self._unfit[name]
        self._touched[name] = self._series[name]

    def is_loaded(self, name: str) -> bool:
        return name in self._series

    def flush(self) -> WriteBatch:
        """The batch's changes. If they fail to commit, call `forget`."""
        changes, now, spent = self._changes, time.time(), 0.0
        for name, series in self._touched.items():
            series.flush(self._sources[name], now, changes)
            if spent < _APPRAISING_SECONDS or not self._live:
                began = time.perf_counter()
                series.update_trigger_price(changes)
                spent += time.perf_counter() - began
        for name, stage in self._touched_stages.items():
            stage.flush(self._sources[name], changes)
        today = self._today(now)
        for notice in changes.notices:
            series = self._touched[notice.series]
            episode = series.alert_generator.tracker.open
            current = episode and notice.kind in EPISODE_NOTICES and notice.time >= episode.start
            if today - notice.time > NEWS_FOR[series.settings.frequency] and not current:
                changes.old_notices.add(notice.id)
        self._changes, self._touched, self._touched_stages, self._new = WriteBatch(), {}, {}, set()
        return changes

    def evict(self, names: Iterable[str] | None = None) -> None:
        """Drop series from memory, by default all, and the batch in hand. The database has the truth."""
        for name in [
            *({**self._series, **self._stages} if names is None else names),
            *self._touched,
            *self._touched_stages,
        ]:
            self._drop(name)
        self._changes, self._touched, self._touched_stages, self._new, self._unfit = WriteBatch(), {}, {}, set(), {}

    def series_from(self, sources: Iterable[str]) -> list[str]:
        wanted = set(sources)
        return [name for name, source in self._sources.items() if source in wanted]

    def _rejoined(self, name: str, history: History, settings: Settings) -> History:
        """With the inputs that changed settings take from the providers that are stored."""
        stored = {s.name: (own.days, own.values) for s, own in self._store.load(dict(settings.join).values())}
        providers = {key: stored[other] for key, other in settings.join if other in stored}
        rows = (Observation(name, day, 0.0, history.inputs.get(day)) for day in history.days)
        whole = (joined(row, providers, settings.join_delay_days) for row in rows)
        return history._replace(inputs={row.day: row.inputs for row in whole if row.inputs})

    def _drop(self, name: str) -> None:
        for kept in (self._series, self._stages, self._sources):
            kept.pop(name, None)

    def _today(self, now: float) -> int:
        return EPOCH_DAY + int(now // 86_400) if self._live else sys.maxsize

    def _start(self, name: str, frequencies: Mapping[str, str] | None) -> Series:
        if name in self._unfit:
            raise Rejection(*self._unfit[name].args)
        if len(self._new) >= self._room:
            raise Rejection(
                "too_many_series", f"the limit of {self._max_series:,} series is reached: see [limits] series"
            )
        # Until a file's dates show their frequency, daily is the one that merges no observations.
        config = self._config_for(name, None if frequencies is None else frequencies.get(name, "daily"))
        return Series(name, config, calculator=self._calculator)

    def _enter(self, series: Series, item: Observation, source: str, now: float, today: int) -> tuple[str, bool]:
        """What it was, and whether it extends the series."""
        name, news = series.name, series.observations.is_new(item.day)
        outcome = series.take(item, now, self._changes)
        # A series is kept only once it has an observation, so that rejected messages cannot use up the limit.
        if name not in self._series:
            self._series[name] = series
            if name not in self._stages:
                self._new.add(name)
        self._touched[name], self._sources[name] = series, source
        if news and today - item.day > NEWS_FOR[series.settings.frequency]:
            self._changes.backfilled.add(name)
        return outcome, news

    def _stage(self, stage: PendingBuffer, item: Observation, source: str, now: float, from_file: bool) -> str:
        outcome = stage.take(item, now, from_file)
        if item.series not in self._stages:
            self._stages[item.series] = stage
            if item.series not in self._series:
                self._new.add(item.series)
        self.release(stage, source)
        return outcome


def _check_future(day: int, frequency: str, today: int) -> None:
    """The current period may be dated by its last day."""
    if first_day(PERIOD_OF[frequency](day), frequency) > today + _DAYS_AHEAD:
        raise Rejection("future", f"the time {iso(day)} lies in the future")
