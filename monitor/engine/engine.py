"""Takes a batch of observations to their series, and gathers the changes that one transaction will store."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

from bubblewatch.core.changes import Changes, History, Summary
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import DATES_TO_INFER, EPOCH_DAY, PERIOD_OF, first_day, iso
from bubblewatch.core.records import EPISODE_NOTICES, Observation
from bubblewatch.engine.calculator import Calculator
from bubblewatch.engine.plan import SeriesConfig
from bubblewatch.engine.series import MakeCalculator, Series

_DAYS_AHEAD = 7  # allows for time zones, weekends and a wrong clock
# An observation older than this, in days, is history rather than news. Statistical offices publish late.
NEWS_FOR = {"daily": 7, "weekly": 21, "monthly": 93, "quarterly": 280, "annual": 730}


class StoredSeries(Protocol):
    def load(self, names: Iterable[str]) -> Iterable[tuple[Summary, History]]:
        """Those of the series that exist."""

    def count(self) -> int: ...


class Taken(NamedTuple):
    outcomes: Counter[str]  # one for each item
    rejections: list[tuple[int, Rejection]]  # by the item's index
    new: int  # items that extended their series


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
        calculator: MakeCalculator = Calculator,
    ) -> None:
        self._config_for, self._store, self._max_series, self._live = config_for, store, max_series, live
        self._calculator = calculator
        self._series: dict[str, Series] = {}
        self._sources: dict[str, str] = {}  # where each series was last heard from
        self._touched: dict[str, Series] = {}
        self._unfit: dict[str, Rejection] = {}
        self._new: set[str] = set()
        self._room = 0
        self._changes = Changes()

    def take(
        self, source: str, items: Sequence[Observation | Rejection], frequencies: Mapping[str, str] | None = None
    ) -> Taken:
        """A file comes with the `frequencies` that its dates show.

        A series' revisions count as one edit, until its next new observation or the next `flush`.
        """
        self.load({item.series for item in items if type(item) is Observation}, frequencies or {})
        now, changes, outcomes, rejections = time.time(), self._changes, Counter[str](), []
        today, new = self._today(now), 0
        for index, item in enumerate(items):
            try:
                if isinstance(item, Rejection):
                    raise item
                series = self._series.get(item.series) or self._start(item.series, frequencies)
                if item.day > today + _DAYS_AHEAD:
                    _check_future(item.day, series.settings.frequency, today)
                news = series.ledger.is_new(item.day)
                outcome = series.take(item, now, changes)
            except Rejection as rejection:
                rejections.append((index, rejection))
                outcomes["rejected"] += 1
                continue
            outcomes[outcome] += 1
            self._note(series, source)
            new += news
            if news and today - item.day > NEWS_FOR[series.settings.frequency]:
                changes.backfilled.add(item.series)
        return Taken(outcomes, rejections, new)

    @property
    def editing(self) -> bool:
        return any(series.editing for series in self._touched.values())

    def load(self, names: Iterable[str], frequencies: Mapping[str, str]) -> None:
        """Rebuild those of the series that are stored and not yet in memory."""
        for name in frequencies:
            if name in self._series and name not in self._touched and len(self._series[name].ledger) < DATES_TO_INFER:
                del self._series[name]  # its first few dates may have suggested another frequency
        missing = {name for name in names if name not in self._series and name not in self._unfit}
        if not missing:
            return
        for summary, history in self._store.load(missing):
            missing.discard(summary.name)
            hint = frequencies.get(summary.name) if summary.observations < DATES_TO_INFER else None
            hint = hint or summary.settings.frequency
            try:
                self._series[summary.name] = Series.restore(
                    self._config_for(summary.name, hint), summary, history, self._calculator
                )
                self._sources[summary.name] = summary.source
            except Rejection as rejection:
                self._unfit[summary.name] = rejection
        if missing:
            self._room = self._max_series - self._store.count()

    def refresh(self, name: str) -> None:
        """Put a stored series into the next changes, so that its changed settings take effect without a message."""
        self.load([name], {})
        if name in self._unfit:
            raise self._unfit[name]
        self._touched[name] = self._series[name]

    def flush(self) -> Changes:
        """The batch's changes. If they fail to commit, call `forget`."""
        changes, now = self._changes, time.time()
        for name, series in self._touched.items():
            series.flush(self._sources[name], now, changes)
        today = self._today(now)
        for notice in changes.notices:
            series = self._touched[notice.series]
            episode = series.announcer.tracker.open
            current = episode and notice.kind in EPISODE_NOTICES and notice.time >= episode.start
            if today - notice.time > NEWS_FOR[series.settings.frequency] and not current:
                changes.old_notices.add(notice.id)
        self._changes, self._touched, self._new = Changes(), {}, set()
        return changes

    def forget(self, names: Iterable[str] | None = None) -> None:
        """Drop series from memory, by default all, and the batch in hand. The database has the truth."""
        for name in [*(self._series if names is None else names), *self._touched]:
            self._series.pop(name, None)
            self._sources.pop(name, None)
        self._changes, self._touched, self._new, self._unfit = Changes(), {}, set(), {}

    def names_from(self, sources: Iterable[str]) -> list[str]:
        wanted = set(sources)
        return [name for name, source in self._sources.items() if source in wanted]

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

    def _note(self, series: Series, source: str) -> None:
        # A series is kept only once it has an observation, so that rejected messages cannot use up the limit.
        name = series.name
        if name not in self._series:
            self._series[name] = series
            self._new.add(name)
        self._touched[name], self._sources[name] = series, source


def _check_future(day: int, frequency: str, today: int) -> None:
    """The current period may be dated by its last day."""
    if first_day(PERIOD_OF[frequency](day), frequency) > today + _DAYS_AHEAD:
        raise Rejection("future", f"the time {iso(day)} lies in the future")
