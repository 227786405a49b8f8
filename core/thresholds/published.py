"""The published monitors' own thresholds, which need no table."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.settings import Settings
from bubblewatch.core.statistics.max_cusum import MAX_CHANGES, MaxScan

_CUSUM_AT_5_PERCENT = 4.6


class OwnThresholds(Protocol):
    def restore(self, values: Floats) -> None: ...

    def extend(self, first: int, values: Floats, statistics: Floats) -> Floats:
        """Rows of thresholds and p-values, for the ages from `first` on."""


class TrainingMaximum:
    """The largest earlier statistic that shares no change with this one.

    A new record falls in a control window with chance window ÷ (window + training). So training takes as many of the
    latest readings as make that `alpha`, and a series with fewer alarms more often, as its p-values show.
    """

    def __init__(self, settings: Settings) -> None:
        self._run = settings.control_window
        self._first = settings.min_window
        self._scan = MaxScan(1)
        self._length = math.ceil(self._run * (1 / settings.series_alpha - 1))
        self._past = np.empty(0)

    def restore(self, values: Floats) -> None:
        self._past = self._scan.extend(values)[0, -self._length - MAX_CHANGES :]

    def extend(self, first: int, values: Floats, statistics: Floats) -> Floats:
        known = np.concatenate([self._past, self._scan.extend(values)[0]])
        found = _records(known, len(self._past), self._length, self._run)
        found[:, : max(0, self._first - first)] = math.nan
        self._past = known[-self._length - MAX_CHANGES :]
        return found


@jit
def _records(known: Floats, begin: int, length: int, run: int) -> Floats:
    out = np.full((2, len(known) - begin), math.nan)
    for t in range(begin, len(known)):
        largest = -math.inf
        count = 0
        higher = 0
        for earlier in known[max(0, t - MAX_CHANGES + 1 - length) : max(0, t - MAX_CHANGES + 1)]:
            if not math.isnan(earlier):
                largest = max(largest, earlier)
                count = count + 1
                higher = higher + int(earlier >= known[t])
        if count:
            out[0, t - begin] = largest
            if not math.isnan(known[t]):
                out[1, t - begin] = min(1.0, run * (1 + higher) / (run + count))
    return out


class CusumBoundary:
    """√(t·(b + log(t/T))), which a random walk ever crosses with chance at most exp(−b/2)/2."""

    def __init__(self, settings: Settings) -> None:
        self._training = settings.min_window
        self._b = _CUSUM_AT_5_PERCENT - 2 * math.log(settings.series_alpha / 0.05)

    def restore(self, values: Floats) -> None:
        pass

    def extend(self, first: int, values: Floats, statistics: Floats) -> Floats:
        ages = first + np.arange(len(values), dtype=float)
        stretch = np.where(ages > self._training, np.log(ages / self._training), math.nan)
        reached = np.maximum(statistics, 0) ** 2 / ages - stretch
        chances = np.minimum(0.05 * np.exp((_CUSUM_AT_5_PERCENT - reached) / 2), 1)
        return np.array([np.sqrt(ages * np.maximum(self._b + stretch, 0)), chances])


RIVALS: dict[str, Callable[[Settings], OwnThresholds]] = {"max": TrainingMaximum, "cusum": CusumBoundary}
