"""Grades an open episode: how far the price has risen, whether that is explained, and whether it has collapsed."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.notices import NoticeFactory, Point
from bubblewatch.core.detection.rises import Rises
from bubblewatch.core.periods import DATED, TimeAxis
from bubblewatch.core.records import Episode, Notice
from bubblewatch.core.settings import Settings
from bubblewatch.core.statistics.robust import RobustStatistic
from bubblewatch.core.thresholds.critical_values import CriticalValues
from bubblewatch.core.thresholds.table import Table, TableKey, shipped_table
from bubblewatch.core.track_records import TrackRecord
from bubblewatch.core.wording import SideState

# A collapse is a fall from the episode's high of this many standard deviations of the changes that led up to that high.
_COLLAPSE_DEVIATIONS = {"daily": 3.0, "weekly": 2.0, "monthly": 1.5, "quarterly": 1.5, "annual": 1.5}
_LEAD_UP = 24  # changes


class SeriesView(Protocol):
    """One series so far."""

    @property
    def days(self) -> Sequence[int]: ...

    @property
    def raw_values(self) -> Sequence[float]: ...

    @property
    def adjusted_values(self) -> Sequence[float]:
        """The values after `splits`, `divide_by` and mending."""

    @property
    def deseasoned_values(self) -> Sequence[float]:
        """The adjusted values less their seasonal pattern, if `seasonal` is on."""

    def tested_until(self, position: int) -> int:
        """Return the first position from there on that is not tested, or the series' length."""

    def tested_values(self, begin: int, end: int) -> Floats:
        """Return those values in that range that the detector held after the observation before `end`."""


class SideTests(NamedTuple):
    """The tests that run beside an episode. Each is given the first and the last day, and returns what it found."""

    against: Callable[[int, int], SideState] | None = None
    residual: Callable[[int, int], SideState] | None = None


_NO_SIDE_TESTS = SideTests()


class SeverityGrader:
    """Holds nothing that the series and the episode cannot give again. Make a new one when the past changes."""

    def __init__(
        self,
        settings: Settings,
        series: SeriesView,
        notices: NoticeFactory,
        axis: TimeAxis = DATED,
        side_tests: SideTests = _NO_SIDE_TESTS,
    ) -> None:
        self._settings = settings
        self._series = series
        self._notices = notices
        self._axis = axis
        self._side_tests = side_tests
        self._robust_check = _RobustCheck(settings.frequency, series)

    @property
    def rises(self) -> Rises:
        return Rises(self._settings, self._axis, self._series.days, self._series.adjusted_values)

    def grade(
        self, episode: Episode, position: int, p_value: float = math.nan, *, jumped: bool = False
    ) -> list[Notice]:
        """Update the episode with one observation, and return its notices. `p_value` is that observation's.

        Call it for each observation from the onset alert on, up to but not including the end alert.
        """
        settings = self._settings
        # The robust statistic clips a leap, and would say that the series' own volatility explains a typo.
        doubtful = jumped and settings.jumps == "warn"
        day = self._series.days[position]
        episode.robust_p_latest = None
        if settings.robust_check and not doubtful:
            robust_p_value = p_value if settings.statistic == "robust" else self._robust_check.p_value(position)
            _note_robust_p_value(episode, day, robust_p_value)
        if self._side_tests.against:
            episode.against_state = self._side_tests.against(episode.revised_start or episode.start, day)
        if self._side_tests.residual:
            episode.residual_state = self._side_tests.residual(episode.revised_start or episode.start, day)
        if episode.direction != "up":
            return []

        notices = self.check_collapse(episode, position)
        rise = self.rises.at(position)
        if _is_new_high(rise.change, episode.rise):
            episode.rise = rise.change
            episode.rise_since = self._series.days[rise.base]
        record_rise = self._record_rise(position)
        if _is_new_high(record_rise, episode.record_rise):
            episode.record_rise = record_rise
        if episode.escalated is None and rise.change >= settings.large_rise:
            episode.escalated = day
            base = self._point(rise.base, self._series.adjusted_values)
            now = self._point(position, self._series.adjusted_values)
            track_record = self.track_record(episode.record_rise)
            notices.append(self._notices.escalation(base, now, episode, track_record, jumped=doubtful))
        return notices

    def run_up(self, position: int, *, jumped: bool) -> Notice:
        """Return the notice of a large rise outside any episode."""
        base = self._point(self.rises.at(position).base, self._series.adjusted_values)
        now = self._point(position, self._series.adjusted_values)
        track_record = self.track_record(self._record_rise(position))
        return self._notices.run_up(base, now, track_record, jumped=jumped and self._settings.jumps == "warn")

    def track_record(self, record_rise: float | None) -> TrackRecord | None:
        counts = self._settings.panel_counts
        return counts.record_for(record_rise) if counts else None

    def check_collapse(self, episode: Episode, position: int) -> list[Notice]:
        """Return a notice if a rise has just turned into a fall. After a new high, a second collapse is told too."""
        if episode.direction != "up":
            return []
        days = self._series.days
        values = self._series.deseasoned_values  # or every winter would be a collapse
        if episode.high is None:
            start = bisect_left(days, episode.start, 0, position)
            high = max(range(start, position + 1), key=values.__getitem__)
        else:
            high = bisect_left(days, episode.high)
        if values[position] > values[high]:
            high = position
            episode.turned = False
        episode.high = days[high]
        if episode.turned or not values[position] < values[high]:
            return []

        transform = math.log if self._settings.transform == "log" else float
        lead_up = np.diff([transform(value) for value in values[max(0, high - _LEAD_UP) : high + 1]])
        fall = transform(values[high]) - transform(values[position])
        if len(lead_up) > 1 and fall > _COLLAPSE_DEVIATIONS[self._settings.frequency] * lead_up.std():
            episode.turned = True
            return [self._notices.collapse(self._point(high, values), self._point(position, values))]
        return []

    def _record_rise(self, position: int) -> float:
        """Return the rise as the track record measures it, which may be over other years, or NaN without a record."""
        counts = self._settings.panel_counts
        return self.rises.at(position, counts.rise_years).change if counts else math.nan

    def _point(self, position: int, values: Sequence[float]) -> Point:
        series = self._series
        return Point(series.days[position], series.raw_values[position], values[position])


def _is_new_high(rise: float, highest: float | None) -> bool:
    return math.isfinite(rise) and (highest is None or rise > highest)


def _note_robust_p_value(episode: Episode, day: int, p_value: float) -> None:
    if math.isnan(p_value):
        return
    episode.robust_p_latest = p_value
    if episode.robust_p_value is None or p_value < episode.robust_p_value:
        episode.robust_p_value = p_value
        episode.robust_p_time = day


class _RobustCheck:
    """The robust statistic's p-values. They are computed only once an episode asks, so a calm series pays nothing."""

    def __init__(self, frequency: str, series: SeriesView) -> None:
        self._frequency = frequency
        self._series = series
        self._statistic: RobustStatistic | None = None
        self._first_position = 0  # of `_p_values`
        self._p_values = np.empty(0)
        self._age = 0  # values that the statistic holds

    def p_value(self, position: int) -> float:
        """Return NaN for an observation that is not tested. Positions must not go back."""
        computed = self._first_position + len(self._p_values)
        if position >= computed:
            end = self._series.tested_until(position)
            if end == position:
                return math.nan
            critical_values = _robust_critical_values(self._frequency)
            if self._statistic is None or self._series.tested_until(computed) <= position:  # a halt came between
                past = self._series.tested_values(0, position)
                windows = critical_values.settings
                self._statistic = RobustStatistic(windows.min_window, windows.max_window)
                self._statistic.restore(past)
                self._age = len(past)
                computed = position
            statistics = self._statistic.extend(self._series.tested_values(computed, end)).statistic
            self._first_position = computed
            self._p_values = critical_values.p_values(self._age + 1, statistics)
            self._age += len(statistics)
        return float(self._p_values[position - self._first_position])


def warm_up_robust_check(frequency: str) -> None:
    """Load its table and its compiled code, which would otherwise delay the first alert by a second."""
    critical_values = _robust_critical_values(frequency)
    statistic = RobustStatistic(critical_values.settings.min_window, critical_values.settings.max_window)
    statistic.restore(np.arange(2.0))
    critical_values.p_values(3, statistic.extend(np.ones(1)).statistic)


@cache
def _robust_critical_values(frequency: str) -> CriticalValues:
    """These use the frequency's default windows, whose table is shipped, so grading never waits for a simulation."""
    return CriticalValues(Settings.of(frequency=frequency, statistic="robust"), _required_table)


def _required_table(key: TableKey) -> Table:
    table = shipped_table(key)
    assert table is not None, f"the package lacks its table {key.file_name}"
    return table
