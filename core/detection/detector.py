"""One series' statistic and threshold, an observation at a time. The public `Detector` wraps this class."""

import copy
import math

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.search import first_above
from bubblewatch.core.records import Reading, new_tuple
from bubblewatch.core.records.readings import ReadingArrays
from bubblewatch.core.settings import Settings
from bubblewatch.core.statistics.interface import OnlineStatistic, StatisticArrays
from bubblewatch.core.statistics.kinds import ONLINE_STATISTICS
from bubblewatch.core.thresholds.critical_values import CriticalValues
from bubblewatch.core.thresholds.interface import SeriesThresholds, ThresholdArrays
from bubblewatch.core.thresholds.published import PUBLISHED_THRESHOLDS
from bubblewatch.core.thresholds.wild import WildBootstrapThresholds
from bubblewatch.core.windows import filters
from bubblewatch.core.windows.state import LARGEST, AdfWindows

_RECENT = 30  # values from which the search for a trigger takes the size of a typical change


class _NoThresholds:
    """Stands in for a series' thresholds in a copy of which only the statistic is wanted."""

    def extend(self, first_age: int, values: Floats, statistics: Floats) -> ThresholdArrays:
        missing = np.full(len(values), math.nan)
        return ThresholdArrays(threshold=missing, p_value=missing)


class BaseDetector:
    """Its methods trust their input: every value must be finite, and within ±LARGEST."""

    def __init__(self, critical_values: CriticalValues, *, live: bool = True) -> None:
        settings = critical_values.settings
        self.settings = settings
        self._critical_values = critical_values
        self._is_forward = settings.statistic == "forward"
        self._online_statistic = _online_statistic(settings)
        uses_bsadf = not self._is_forward and self._online_statistic is None
        # The other statistics need the windows only for the forward ADF, so they keep as few as possible.
        longest = settings.longest if uses_bsadf else settings.min_window
        self._windows = AdfWindows(settings.min_window, longest, settings.lags, settings.lag_rule, live=live)
        self._filter = filters.new_state() if settings.statistic in filters.FILTERED else None
        self._series_thresholds = _series_thresholds(critical_values)
        self._recent_unfiltered = np.empty(0)  # kept only where the windows hold filtered values
        self._total = 0.0  # of the values so far, for the forward window's mean
        self._is_plain = uses_bsadf and self._filter is None and self._series_thresholds is None

    @property
    def age(self) -> int:
        """Observations taken in so far."""
        return self._windows.age

    @property
    def nbytes(self) -> int:
        """The memory that the windows hold."""
        return self._windows.nbytes

    def update(self, value: float) -> Reading:
        """Take in one value, and return its reading. Plain BSADF takes a faster way than `compute`."""
        if not self._is_plain:
            return self.compute(np.array([value])).reading(0)
        adf, bsadf, window, above_mean = self._windows.push(value)
        age = self._windows.age
        threshold = self._critical_values.threshold(age)
        p_value = self._critical_values.p_value(age, bsadf)
        return new_tuple(Reading, (bsadf, threshold, p_value, adf, int(window), above_mean > 0))

    def compute(self, values: Floats) -> ReadingArrays:
        """Take in the next values, and return their readings."""
        count = len(values)
        first_age = self.age + 1
        adfs = self._windows.extend(self._filtered(values))
        if self._online_statistic:
            statistic, window, direction = self._online_statistic.extend(values)
        elif self._is_forward:
            statistic, window, direction = self._forward_statistic(first_age, values, adfs.adf)
        else:
            statistic = adfs.bsadf
            window = adfs.window
            direction = adfs.above_mean
        if self._series_thresholds:
            threshold, p_value = self._series_thresholds.extend(first_age, values, statistic)
        else:
            threshold = self._critical_values.thresholds_from(first_age, count)
            p_value = self._critical_values.p_values(first_age, statistic)
        estimate = np.empty(count)
        estimate.fill(math.nan)  # twice as fast as `np.full`, and this runs for every live observation
        return ReadingArrays(
            bsadf=statistic,
            threshold=threshold,
            p_value=p_value,
            adf=adfs.adf,
            window=window.astype(np.int64),
            rising=direction > 0,
            estimate=estimate,
            flags=np.zeros(count, dtype=np.uint8),
        )

    def restore(self, values: Floats) -> None:
        """Take in a stored history in O(t), without computing its readings."""
        self._windows.restore(self._filtered(values))
        if self._online_statistic:
            self._online_statistic.restore(values)
        if self._is_forward and len(values):
            self._total = float(values.cumsum()[-1])
        if self._series_thresholds:
            self._series_thresholds.restore(values)

    def next_threshold(self) -> float:
        """Return the threshold that the next value will meet, or NaN if it will still be warming up."""
        if self.age + 1 < self.settings.min_window:
            return math.nan
        if self._series_thresholds:  # these depend on the next value too, which is taken to stay put
            return self._copy(with_thresholds=True).update(float(self._recent_values()[-1])).threshold
        return self._critical_values.threshold(self.age + 1)

    def trigger_above(self, floor: float | None = None) -> float:
        """Return the lowest next value above `floor` that would read above its threshold, or NaN.

        `floor` is by default the last value. No state changes.
        """
        if self.age + 1 < self.settings.min_window:
            return math.nan
        recent = self._recent_values()
        last = float(recent[-1])
        if floor is None:
            floor = last
        threshold = self.next_threshold()
        if math.isnan(threshold):
            return math.nan
        if has_exact_trigger(self.settings) and threshold > 0:
            trigger = last + self._windows.least_change(threshold, floor - last)
            trigger = max(trigger, math.nextafter(floor, math.inf))
            return trigger if trigger <= LARGEST else math.nan

        def excess(value: float) -> float:
            """Return how far above the threshold this next value would read."""
            if not value <= LARGEST:
                return -math.inf
            difference = self._copy(with_thresholds=False).update(value).bsadf - threshold
            return -math.inf if math.isnan(difference) else difference

        return first_above(excess, floor, _typical_change(recent))

    def _forward_statistic(self, first_age: int, values: Floats, adf: Floats) -> StatisticArrays:
        """Add the values to the running total, and return the results of the window that starts with the series."""
        ages = first_age + np.arange(len(values))
        totals = np.concatenate([[self._total], values]).cumsum()
        self._total = float(totals[-1])
        means = totals[1:] / ages
        return StatisticArrays(statistic=adf, window=np.where(np.isnan(adf), 0, ages), direction=values - means)

    def _recent_values(self) -> Floats:
        return self._windows.recent(_RECENT) if self._filter is None else self._recent_unfiltered

    def _copy(self, *, with_thresholds: bool) -> "BaseDetector":
        """Return a copy that shares the tables. A series' thresholds can be slow to renew, so they may be left out."""
        shared: dict[int, object] = {id(self._critical_values): self._critical_values, id(self.settings): self.settings}
        if self._series_thresholds and not with_thresholds:
            shared[id(self._series_thresholds)] = _NoThresholds()
        return copy.deepcopy(self, shared)

    def _filtered(self, values: Floats) -> Floats:
        """Return what the windows are given: for `sign` and `standardised`, the path with its volatility removed."""
        if self._filter is None:
            return values
        self._recent_unfiltered = np.concatenate([self._recent_unfiltered, values])[-_RECENT:].copy()
        return filters.devolatilise(self._filter, values, self.settings.statistic == "sign")


def _typical_change(recent: Floats) -> float:
    """Return the mean size of the recent changes, or some other positive step if there were none."""
    if len(recent) > 1:
        mean_change = float(np.abs(np.diff(recent)).mean())
        if mean_change:
            return mean_change
    return 1e-3 * abs(float(recent[-1])) or 1.0


def _online_statistic(settings: Settings) -> OnlineStatistic | None:
    if settings.statistic not in ONLINE_STATISTICS:
        return None
    return ONLINE_STATISTICS[settings.statistic](settings.min_window, settings.max_window)


def _series_thresholds(critical_values: CriticalValues) -> SeriesThresholds | None:
    """Return thresholds for this series alone, or None if it uses the shared tables."""
    settings = critical_values.settings
    if settings.thresholds == "wild":
        return WildBootstrapThresholds(critical_values)
    if settings.statistic in PUBLISHED_THRESHOLDS:
        return PUBLISHED_THRESHOLDS[settings.statistic](settings)
    return None


def has_exact_trigger(settings: Settings) -> bool:
    """Return whether the trigger has a closed form. Otherwise it takes a search, which is far slower."""
    return settings.statistic in ("bsadf", "rolling") and (settings.lag_rule == "fixed" or not settings.lags)
