"""One series' statistic and threshold, an observation at a time. The public `Detector` wraps this class."""

import copy
import math

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.search import first_above
from bubblewatch.core.readings import ReadingArrays
from bubblewatch.core.records import Reading, new_tuple
from bubblewatch.core.settings import Settings
from bubblewatch.core.statistics.kinds import ONLINE_STATISTICS
from bubblewatch.core.thresholds.critical_values import CriticalValues
from bubblewatch.core.thresholds.published import RIVALS, OwnThresholds
from bubblewatch.core.thresholds.wild import WildBootstrapThresholds
from bubblewatch.core.windows import filters
from bubblewatch.core.windows.state import LARGEST, AdfWindows

_RECENT = 30  # values from which the search for a trigger takes the size of a typical change


class _NoThresholds:
    def extend(self, first: int, values: Floats, statistics: Floats) -> tuple[Floats, Floats]:
        missing = np.full(len(values), math.nan)
        return missing, missing


class BaseDetector:
    """Its methods trust their input: every value must be finite, and within ±LARGEST."""

    def __init__(self, critical_values: CriticalValues, *, live: bool = True) -> None:
        settings = critical_values.settings
        self.settings = settings
        self._critical_values = critical_values
        self._is_forward = settings.statistic == "forward"
        other_statistic = ONLINE_STATISTICS.get(settings.statistic)
        self._other_statistic = other_statistic(settings.min_window, settings.max_window) if other_statistic else None
        # Those two need the windows only for the forward ADF.
        longest = settings.min_window if self._is_forward or other_statistic else settings.longest
        self._windows = AdfWindows(settings.min_window, longest, settings.lags, settings.lag_rule, live=live)
        self._filter = filters.new_state() if settings.statistic in filters.FILTERED else None
        self._own_thresholds = _own_thresholds(critical_values)
        self._recent_unfiltered = np.empty(0)  # kept only where the windows hold filtered values
        self._total = 0.0  # of the values so far, for the forward window's mean
        self._is_plain = not (self._is_forward or other_statistic or self._own_thresholds) and self._filter is None

    @property
    def age(self) -> int:
        """Observations taken in so far."""
        return self._windows.age

    @property
    def nbytes(self) -> int:
        """The memory that the windows hold."""
        return self._windows.nbytes

    def update(self, value: float) -> Reading:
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
        adf, statistic, window, above_mean = self._windows.extend(self._filtered(values))
        if self._other_statistic:
            statistic, window, above_mean = self._other_statistic.extend(values)
        elif self._is_forward:
            ages = first_age + np.arange(count)
            totals = np.concatenate([[self._total], values]).cumsum()
            statistic = adf
            window = np.where(np.isnan(adf), 0, ages)
            above_mean = values - totals[1:] / ages
            self._total = float(totals[-1])
        if self._own_thresholds:
            threshold, p_value = self._own_thresholds.extend(first_age, values, statistic)
        else:
            threshold = self._critical_values.thresholds_from(first_age, count)
            p_value = self._critical_values.p_values(first_age, statistic)
        estimate = np.empty(count)
        estimate.fill(math.nan)  # twice as fast as `np.full`, and this runs for every live observation
        return ReadingArrays(
            bsadf=statistic,
            threshold=threshold,
            p_value=p_value,
            adf=adf,
            window=window.astype(np.int64),
            rising=above_mean > 0,
            estimate=estimate,
            jumped=np.zeros(count, dtype=bool),
        )

    def restore(self, values: Floats) -> None:
        """Take in a stored history in O(t), without computing its readings."""
        self._windows.restore(self._filtered(values))
        if self._other_statistic:
            self._other_statistic.restore(values)
        if self._is_forward and len(values):
            self._total = float(values.cumsum()[-1])
        if self._own_thresholds:
            self._own_thresholds.restore(values)

    def trigger_above(self, floor: float | None = None) -> float:
        """Return the lowest next value above `floor` that would read above its threshold, or NaN.

        `floor` is by default the last value. No state changes.
        """
        if self.age + 1 < self.settings.min_window:
            return math.nan
        recent = self._windows.recent(_RECENT) if self._filter is None else self._recent_unfiltered
        last = float(recent[-1])
        if floor is None:
            floor = last
        if self._own_thresholds:
            threshold = self._copy(with_thresholds=True).update(last).threshold
        else:
            threshold = self._critical_values.threshold(self.age + 1)
        if math.isnan(threshold):
            return math.nan
        if has_exact_trigger(self.settings) and threshold > 0:
            trigger = last + self._windows.least_change(threshold, floor - last)
            trigger = max(trigger, math.nextafter(floor, math.inf))
            return trigger if trigger <= LARGEST else math.nan

        def excess(value: float) -> float:
            if not value <= LARGEST:
                return -math.inf
            difference = self._copy(with_thresholds=False).update(value).bsadf - threshold
            return -math.inf if math.isnan(difference) else difference

        typical_change = float(np.abs(np.diff(recent)).mean()) if len(recent) > 1 else 0.0
        return first_above(excess, floor, typical_change or 1e-3 * abs(last) or 1.0)

    def _copy(self, *, with_thresholds: bool) -> "BaseDetector":
        """The copy shares the tables. A statistic's own thresholds can be slow to renew, so they may be left out."""
        shared: dict[int, object] = {id(self._critical_values): self._critical_values, id(self.settings): self.settings}
        if self._own_thresholds and not with_thresholds:
            shared[id(self._own_thresholds)] = _NoThresholds()
        return copy.deepcopy(self, shared)

    def _filtered(self, values: Floats) -> Floats:
        """Return what the windows are given: for `sign` and `standardised`, the path with its volatility removed."""
        if self._filter is None:
            return values
        self._recent_unfiltered = np.concatenate([self._recent_unfiltered, values])[-_RECENT:].copy()
        return filters.devolatilise(self._filter, values, self.settings.statistic == "sign")


def _own_thresholds(critical_values: CriticalValues) -> OwnThresholds | None:
    """Return the thresholds that are learned from the series itself, if the settings ask for such."""
    settings = critical_values.settings
    if settings.thresholds == "wild":
        return WildBootstrapThresholds(critical_values)
    if settings.statistic in RIVALS:
        return RIVALS[settings.statistic](settings)
    return None


def has_exact_trigger(settings: Settings) -> bool:
    """Return whether the trigger has a closed form. Otherwise it takes a search, which is far slower."""
    return settings.statistic in ("bsadf", "rolling") and (settings.lag_rule == "fixed" or not settings.lags)
