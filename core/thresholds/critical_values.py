"""The threshold and the family-wise p-value at each age, for one series' settings."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.settings import Settings
from bubblewatch.core.thresholds.lookup import quantile, quantiles, tail_chance, tail_chances
from bubblewatch.core.thresholds.published import PUBLISHED_THRESHOLDS
from bubblewatch.core.thresholds.table import Table, TableKey

FindTable = Callable[[TableKey], Table]
# A forward ADF's largest value in a run depends on little but the run's length over the age. So where the threshold is
# a formula, this shipped table serves the p-values of any settings, and nothing needs simulating.
_FORWARD_KEY = TableKey.of(Settings.of(statistic="forward", frequency="daily"))


class TableKeys(NamedTuple):
    p_value: TableKey
    threshold: TableKey


def table_keys(settings: Settings) -> TableKeys:
    """Return the keys of the tables behind the p-value and the threshold. For most kinds they are the same."""
    if settings.thresholds == "pwy":
        return TableKeys(p_value=_FORWARD_KEY, threshold=_FORWARD_KEY)
    family_wise = TableKey.of(settings)
    if settings.thresholds == "pointwise":
        return TableKeys(p_value=family_wise, threshold=TableKey.of(settings, run=1))
    if settings.thresholds == "sadf":
        return TableKeys(p_value=family_wise, threshold=TableKey.of(settings, run="sadf"))
    return TableKeys(p_value=family_wise, threshold=family_wise)


class CriticalValues:
    """Holds no state of a series, so that any number of series can share it."""

    def __init__(self, settings: Settings, tables: FindTable) -> None:
        self.settings = settings
        if settings.statistic not in PUBLISHED_THRESHOLDS:  # those have no tables, and call none of the methods
            keys = table_keys(settings)
            self.p_value_grid = _checked_table(tables, keys.p_value).grid
            self._threshold_grid = _checked_table(tables, keys.threshold).grid
        self._min_window = settings.min_window
        self._half_run = settings.control_window // 2
        # The borrowed table is read at the age that has the same ratio to its own run.
        self._age_scale = int(_FORWARD_KEY.run) / settings.control_window if settings.thresholds == "pwy" else 1.0
        self._cache: Floats = np.empty(0)  # the thresholds by age

    def threshold(self, age: int) -> float:
        cache = self._cache  # read once, since another thread may replace it
        if age >= len(cache):
            cache = self._grow_cache(age)
        return cache.item(age)

    def thresholds_from(self, first_age: int, count: int) -> Floats:
        """Return the thresholds of `count` consecutive ages."""
        stop_age = first_age + count
        cache = self._cache
        if stop_age > len(cache):
            cache = self._grow_cache(stop_age)
        return cache[first_age:stop_age]

    def thresholds(self, ages: np.ndarray | list[int]) -> Floats:
        """Compute the thresholds at any ages. They are NaN during warm-up."""
        kind = self.settings.thresholds
        alpha = self.settings.series_alpha
        ages = np.asarray(ages)
        warm_ages = np.maximum(ages, self._min_window).astype(float)
        if kind == "pwy":
            thresholds = np.log(np.log(warm_ages)) / 100
        elif kind == "multiple":
            thresholds = np.full(len(ages), quantile(self._threshold_grid, float(self._min_window), alpha))
        elif kind in ("pointwise", "sadf"):
            thresholds = quantiles(self._threshold_grid, warm_ages, alpha)
        else:
            run_starts = np.maximum(ages - self._half_run, self._min_window).astype(float)
            thresholds = quantiles(self._threshold_grid, run_starts, alpha)
        return np.where(ages < self._min_window, math.nan, thresholds)

    def p_value(self, age: int, statistic: float) -> float:
        """Return the chance that a random walk's statistic passes this one in a control window centred on this age."""
        run_start = age - self._half_run
        if run_start < self._min_window:  # faster than `max`, and this runs for every live observation
            run_start = self._min_window
        return tail_chance(self.p_value_grid, run_start * self._age_scale, statistic)

    def p_values(self, first_age: int, statistics: Floats) -> Floats:
        """Return `p_value` for the statistics of consecutive ages."""
        first_start = first_age - self._half_run
        return tail_chances(self.p_value_grid, first_start, self._min_window, self._age_scale, statistics)

    def _grow_cache(self, age: int) -> Floats:
        cache = self.thresholds(np.arange(2 * age + 64))
        self._cache = cache
        return cache


def _checked_table(tables: FindTable, key: TableKey) -> Table:
    table = tables(key)
    if table.key != key:
        raise SettingsError(f"the threshold table was made for other settings ({table.key}); these need ({key})")
    return table
