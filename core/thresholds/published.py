"""The thresholds that were published with the MAX and CUSUM statistics. They need no table."""

import math
from collections.abc import Callable

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.settings import Settings
from bubblewatch.core.statistics.max_cusum import MAX_CHANGES, MaxStatistic
from bubblewatch.core.thresholds.interface import SeriesThresholds, ThresholdArrays

_CUSUM_AT_5_PERCENT = 4.6  # the boundary's b


class TrainingMaximum:
    """The largest earlier statistic that shares no change with this one.

    A new record falls in a control window with chance window ÷ (window + training). So training takes as many of the
    latest readings as make that `alpha`, and a series with fewer alarms more often, as its p-values show.
    """

    def __init__(self, settings: Settings) -> None:
        self._control_window = settings.control_window
        self._min_window = settings.min_window
        self._statistic = MaxStatistic(min_window=1)  # training also uses the statistics of the warm-up
        self._training = math.ceil(self._control_window * (1 / settings.series_alpha - 1))
        self._past = np.empty(0)  # the latest statistics

    def restore(self, values: Floats) -> None:
        self._keep_latest(self._statistic.extend(values).statistic)

    def extend(self, first_age: int, values: Floats, statistics: Floats) -> ThresholdArrays:
        history = np.concatenate([self._past, self._statistic.extend(values).statistic])
        threshold, p_value = _compare_with_training(history, len(self._past), self._training, self._control_window)
        warm_up_left = self._min_window - first_age
        if warm_up_left > 0:
            threshold[:warm_up_left] = math.nan
            p_value[:warm_up_left] = math.nan
        self._keep_latest(history)
        return ThresholdArrays(threshold=threshold, p_value=p_value)

    def _keep_latest(self, history: Floats) -> None:
        self._past = history[-self._training - MAX_CHANGES :]


@jit
def _compare_with_training(history: Floats, begin: int, training: int, control_window: int) -> tuple[Floats, Floats]:
    """Return the threshold and the p-value of each statistic from history[begin] on."""
    threshold = np.full(len(history) - begin, math.nan)
    p_value = np.full(len(history) - begin, math.nan)
    for t in range(begin, len(history)):
        training_end = t - MAX_CHANGES + 1
        largest = -math.inf
        count = 0
        as_high = 0
        for earlier in history[max(0, training_end - training) : max(0, training_end)]:
            if not math.isnan(earlier):
                largest = max(largest, earlier)
                count += 1
                as_high += int(earlier >= history[t])
        if count:
            threshold[t - begin] = largest
            if not math.isnan(history[t]):
                p_value[t - begin] = min(1.0, control_window * (1 + as_high) / (control_window + count))
    return threshold, p_value


class CusumBoundary:
    """√(t·(b + log(t/T))), which a random walk ever crosses with chance at most exp(−b/2)/2. T is the training."""

    def __init__(self, settings: Settings) -> None:
        self._training = settings.min_window
        self._b = _CUSUM_AT_5_PERCENT - 2 * math.log(settings.series_alpha / 0.05)

    def restore(self, values: Floats) -> None:
        """Do nothing: the boundary depends on the age alone."""

    def extend(self, first_age: int, values: Floats, statistics: Floats) -> ThresholdArrays:
        ages = first_age + np.arange(len(values), dtype=float)
        log_ratio = np.where(ages > self._training, np.log(ages / self._training), math.nan)
        b_reached = np.maximum(statistics, 0) ** 2 / ages - log_ratio
        return ThresholdArrays(
            threshold=np.sqrt(ages * np.maximum(self._b + log_ratio, 0)),
            p_value=np.minimum(0.05 * np.exp((_CUSUM_AT_5_PERCENT - b_reached) / 2), 1),
        )


# By the name of the statistic.
PUBLISHED_THRESHOLDS: dict[str, Callable[[Settings], SeriesThresholds]] = {
    "max": TrainingMaximum,
    "cusum": CusumBoundary,
}
