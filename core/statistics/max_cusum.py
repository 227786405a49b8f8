"""The statistics of two published monitors. Both look for rises only; `thresholds.published` has their thresholds."""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.statistics.interface import StatisticArrays

MAX_CHANGES = 10  # in the window of the MAX statistic

# The slots of the CUSUM statistic's state.
_AGE = 0
_PREVIOUS = 1
_SQUARES = 2  # the sum of all squared changes
_ORIGIN = 3  # the last value of the training period
_STATE_SIZE = 4


class MaxStatistic:
    """Astill, Harvey, Leybourne, Sollis and Taylor (2018): Σ w·Δy / √Σ(w·Δy)² over the last ten changes, w = 1…10."""

    def __init__(self, min_window: int, max_window: int | None = None) -> None:
        self._warm_up_left = min_window - 1
        self._recent = np.empty(0)

    def extend(self, values: Floats) -> StatisticArrays:
        with_recent = np.concatenate([self._recent, values])
        ratios = _weighted_ratios(with_recent)[len(self._recent) :]
        ratios[: self._warm_up_left] = math.nan
        self._warm_up_left = max(0, self._warm_up_left - len(values))
        self._recent = with_recent[-MAX_CHANGES:].copy()
        window = np.where(np.isnan(ratios), 0.0, MAX_CHANGES + 1.0)
        return StatisticArrays(statistic=ratios, window=window, direction=ratios)

    def restore(self, values: Floats) -> None:
        self.extend(values)


@jit
def _weighted_ratios(values: Floats) -> Floats:
    ratios = np.full(len(values), math.nan)
    for t in range(MAX_CHANGES, len(values)):
        start = t - MAX_CHANGES
        total = 0.0
        squares = 0.0
        for weight in range(1, MAX_CHANGES + 1):
            term = weight * (values[start + weight] - values[start + weight - 1])
            total += term
            squares += term * term
        ratios[t] = total / math.sqrt(squares)
    return ratios


class CusumStatistic:
    """Homm and Breitung (2012): the change since the first `min_window` values, over the deviation of all changes."""

    def __init__(self, min_window: int, max_window: int | None = None) -> None:
        self._training = min_window
        self._state = np.zeros(_STATE_SIZE)

    def extend(self, values: Floats) -> StatisticArrays:
        statistic, window = _cusum(self._state, self._training, values)
        return StatisticArrays(statistic=statistic, window=window, direction=statistic)

    def restore(self, values: Floats) -> None:
        self.extend(values)


@jit
def _cusum(state: Floats, training: int, values: Floats) -> tuple[Floats, Floats]:
    """Return each value's statistic and window."""
    statistic = np.full(len(values), math.nan)
    window = np.zeros(len(values))
    for i, value in enumerate(values):
        if state[_AGE]:
            state[_SQUARES] += (value - state[_PREVIOUS]) ** 2
        state[_PREVIOUS] = value
        state[_AGE] += 1
        age = state[_AGE]
        if age <= training:
            state[_ORIGIN] = value
        elif state[_SQUARES] > 0:
            statistic[i] = (value - state[_ORIGIN]) / math.sqrt(state[_SQUARES] / (age - 1))
            window[i] = age - training + 1
    return statistic, window
