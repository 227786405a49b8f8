"""How far a series has risen over the last years, and when it first reaches a large rise."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.periods import TimeAxis, years_from
from bubblewatch.core.settings import Settings

# A run-up is a new one only after this long without a large rise. A price that hovers at the limit is then told once.
_QUIET_YEARS = 1.0


class Rise(NamedTuple):
    change: float  # relative; NaN if there is no positive value to measure from
    base: int  # the position that it is measured from


class Rises:
    """Measures a value against the last one that is so many years older. A younger series starts from its first."""

    def __init__(self, settings: Settings, axis: TimeAxis, days: Sequence[int], values: Sequence[float]) -> None:
        self._settings = settings
        self._dated = axis.dated
        self._days = days
        self._values = values

    def at(self, position: int, years: float | None = None) -> Rise:
        """Return the rise over `years`, by default over `rise_years`."""
        since = self._years_before(self._days[position], years or self._settings.rise_years)
        base = max(bisect_right(self._days, since, 0, position) - 1, 0)
        if not self._values[base] > 0:
            return Rise(math.nan, base)
        return Rise(self._values[position] / self._values[base] - 1, base)

    def between(self, begin: int, end: int) -> Floats:
        """Return the change of `at` for each position in that range."""
        since = [self._years_before(day, self._settings.rise_years) for day in self._days[begin:end]]
        first = self.at(begin).base
        values = np.array(self._values[first:end])
        positions = np.arange(begin - first, end - first)
        last_old_enough = np.searchsorted(np.array(self._days[first:end]), since, side="right") - 1
        bases = values[np.maximum(np.minimum(last_old_enough, positions - 1), 0)]
        with np.errstate(all="ignore"):
            return np.where(bases > 0, values[positions] / bases - 1, math.nan)

    def new_run_ups(self, begin: int, end: int) -> list[int]:
        """Return the positions in that range that have a large rise, after a year that had none."""
        large_rise = self._settings.large_rise
        if begin == end or not self._may_reach(large_rise, begin, end):
            return []
        first = max(begin - 1, 0)
        is_large = self.between(first, end) >= large_rise
        was_large = np.concatenate([[begin > 0], is_large[:-1]])
        reaching = (first + np.flatnonzero(is_large & ~was_large)).tolist()
        return [position for position in reaching if not self._had_large_rise_before(position)]

    def _had_large_rise_before(self, position: int) -> bool:
        if position == 0:
            return False
        rises = self.between(self._start_of_quiet_span(position), position)
        return bool((rises >= self._settings.large_rise).any())

    def _may_reach(self, change: float, begin: int, end: int) -> bool:
        """Return False only if no position in that range has such a rise. It compares the extremes, which is quick."""
        lowest_base = min(self._values[self.at(begin).base : self.at(end - 1).base + 1])
        return not (lowest_base > 0 and max(self._values[begin:end]) / lowest_base - 1 < change)

    def _start_of_quiet_span(self, position: int) -> int:
        """The span always holds the observation before, however long ago that was."""
        since = self._years_before(self._days[position], _QUIET_YEARS)
        return max(min(bisect_left(self._days, since, 0, position), position - 1), 0)

    def _years_before(self, day: int, years: float) -> int:
        return years_from(day, -years, self._settings.frequency, dated=self._dated)
