"""What an open episode is worth: how far the price has risen, whether that is explained, and whether it has turned."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import cache
from typing import Protocol

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.notices import NoticeFactory, Point
from bubblewatch.core.periods import DATED, TimeAxis, years_from
from bubblewatch.core.records import Episode, Notice, finite
from bubblewatch.core.settings import Settings
from bubblewatch.core.statistics.robust import RobustStatistic
from bubblewatch.core.thresholds.curve import CriticalValues
from bubblewatch.core.thresholds.table import Table, TableKey, shipped

# A collapse is a fall from the episode's high of this many deviations of the changes that led up to that high.
_COLLAPSE = {"daily": 3.0, "weekly": 2.0, "monthly": 1.5, "quarterly": 1.5, "annual": 1.5}
_LEAD_UP = 24


class SeriesView(Protocol):
    """One series so far."""

    @property
    def days(self) -> Sequence[int]: ...

    @property
    def raw_values(self) -> Sequence[float]: ...

    @property
    def adjusted_values(self) -> Sequence[float]:
        """After `divide_by` and mending."""

    def tested_values(self, begin: int, end: int) -> Floats:
        """As tested."""


def rise_at(days: Sequence[int], levels: Sequence[float], place: int, since: int) -> tuple[float, int]:
    """Over the last level at or before the day `since`, and that level's place. NaN if it is absent or not positive."""
    base = bisect_right(days, since, 0, place) - 1
    return (levels[place] / levels[base] - 1 if base >= 0 and levels[base] > 0 else math.nan), base


class SeverityGrader:
    """Holds nothing that the path and the episode cannot give again. Make a new one when the past changes."""

    def __init__(self, settings: Settings, path: SeriesView, wording: NoticeFactory, axis: TimeAxis = DATED) -> None:
        self._settings = settings
        self._path = path
        self._wording = wording
        self._dated = axis.dated
        self._robust: RobustStatistic | None = None
        self._first, self._p_values = 0, np.empty(0)  # the robust ones that are at hand

    def grade(self, episode: Episode, place: int, p_value: float = math.nan, jumped: bool = False) -> list[Notice]:
        """Take in a time from the onset alert up to the end alert, which is left out. `p_value` is its reading's."""
        settings = self._settings
        path = self._path
        # The robust statistic clips a leap, and would say that the series' own volatility explains a typo.
        doubtful = jumped and settings.jumps == "warn"
        if settings.robust_check and not doubtful:
            own = settings.statistic == "robust"
            found = finite(p_value if own else self._robust_p_value(place))
            if found is not None and (episode.robust_p_value is None or found < episode.robust_p_value):
                episode.robust_p_value = found
        if episode.direction != "up":
            return []
        notices = self.check_collapse(episode, place)
        day = path.days[place]
        since = years_from(day, -settings.rise_years, settings.frequency, self._dated)
        rise, base = rise_at(path.days, path.adjusted_values, place, since)
        if math.isfinite(rise) and (episode.rise is None or rise > episode.rise):
            episode.rise = rise
            episode.rise_since = path.days[base]
        if episode.escalated is None and rise >= settings.large_rise:
            episode.escalated = day
            points = self._point(base), self._point(place)
            notices.append(self._wording.escalation(*points, episode.robust_p_value, doubtful))
        return notices

    def check_collapse(self, episode: Episode, place: int) -> list[Notice]:
        """A new high withdraws the turn, so that a second one is told too."""
        days = self._path.days
        levels = self._path.adjusted_values
        if episode.direction != "up":
            return []
        if episode.high is None:
            high = max(range(bisect_left(days, episode.start, 0, place), place + 1), key=levels.__getitem__)
        else:
            high = bisect_left(days, episode.high)
        if levels[place] > levels[high]:
            high = place
            episode.turned = False
        episode.high = days[high]
        if episode.turned or not levels[place] < levels[high]:
            return []
        scale = math.log if self._settings.transform == "log" else float
        lead_up = np.diff([scale(level) for level in levels[max(0, high - _LEAD_UP) : high + 1]])
        fall = scale(levels[high]) - scale(levels[place])
        episode.turned = len(lead_up) > 1 and bool(fall > _COLLAPSE[self._settings.frequency] * lead_up.std())
        return [self._wording.collapse(self._point(high), self._point(place))] if episode.turned else []

    def _robust_p_value(self, place: int) -> float:
        """Worked out only while an episode asks for it, so a calm series pays nothing."""
        if place >= (done := self._first + len(self._p_values)):
            curve = _robust_curve(self._settings.frequency)
            if self._robust is None:
                self._robust = RobustStatistic(curve.settings.min_window, curve.settings.max_window)
                done = place
                self._robust.restore(self._path.tested_values(0, place))
            statistics = self._robust.extend(self._path.tested_values(done, len(self._path.days)))[0]
            self._first = done
            self._p_values = curve.p_values(done + 1, statistics)
        return float(self._p_values[place - self._first])

    def _point(self, place: int) -> Point:
        return Point(self._path.days[place], self._path.raw_values[place], self._path.adjusted_values[place])


@cache
def _robust_curve(frequency: str) -> CriticalValues:
    """With the frequency's default windows, whose table is shipped: grading never waits for a simulation."""

    def table(key: TableKey) -> Table:
        found = shipped(key)
        assert found is not None, f"the package lacks its table {key.file_name}"
        return found

    return CriticalValues(Settings.of(frequency=frequency, statistic="robust"), table)
