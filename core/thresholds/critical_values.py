"""The threshold and the family-wise p-value at each age, for one series' settings."""

import math
from collections.abc import Callable

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.settings import Settings
from bubblewatch.core.thresholds.lookup import quantile, quantiles, tail_chance, tail_chances
from bubblewatch.core.thresholds.published import RIVALS
from bubblewatch.core.thresholds.table import Table, TableKey

Tables = Callable[[TableKey], Table]
# A forward ADF's largest value in a run depends on little but the run's length over the age. So where the threshold is
# a formula, this shipped table serves the p-values of any settings, and nothing needs simulating.
_FORWARD = TableKey.of(Settings.of(statistic="forward", frequency="daily"))


def keys(settings: Settings) -> tuple[TableKey, TableKey]:
    """The tables behind the p-value and behind the threshold, which for most kinds are the same."""
    if settings.thresholds == "pwy":
        return _FORWARD, _FORWARD
    family = TableKey.of(settings)
    if settings.thresholds == "pointwise":
        return family, TableKey.of(settings, 1)
    return family, TableKey.of(settings, "sadf") if settings.thresholds == "sadf" else family


class CriticalValues:
    """Holds no state of a series, so that any number of series can share it."""

    def __init__(self, settings: Settings, tables: Tables) -> None:
        self.settings = settings
        if settings.statistic not in RIVALS:  # they bring their own thresholds, and use nothing below
            self.family, self._own = (_checked(tables, key).grid for key in keys(settings))
        self._first = settings.min_window
        self._half = settings.control_window // 2
        self._stretch = int(_FORWARD.run) / settings.control_window if settings.thresholds == "pwy" else 1.0
        self._known: Floats = np.empty(0)

    def threshold(self, age: int) -> float:
        return (self._known if age < len(self._known) else self._learn(age)).item(age)

    def thresholds_from(self, first: int, count: int) -> Floats:
        known = self._known
        return (known if first + count <= len(known) else self._learn(first + count))[first : first + count]

    def _learn(self, age: int) -> Floats:
        self._known = known = self.thresholds(np.arange(2 * age + 64))
        return known

    def thresholds(self, ages: np.ndarray | list[int]) -> Floats:
        kind = self.settings.thresholds
        alpha = self.settings.series_alpha
        ages = np.asarray(ages)
        ready = np.maximum(ages, self._first).astype(float)
        if kind == "pwy":
            found = np.log(np.log(ready)) / 100
        elif kind == "multiple":
            found = np.full(len(ages), quantile(self._own, float(self._first), alpha))
        else:
            found = quantiles(self._own, ready if kind in ("pointwise", "sadf") else self._run_starts(ages), alpha)
        return np.where(ages < self._first, math.nan, found)

    def p_value(self, age: int, statistic: float) -> float:
        """The chance that a random walk's statistic passes this one within a control window centred on this age."""
        start = age - self._half
        return tail_chance(self.family, (start if start > self._first else self._first) * self._stretch, statistic)

    def p_values(self, first: int, statistics: Floats) -> Floats:
        """At the ages from `first` on."""
        return tail_chances(self.family, first - self._half, self._first, self._stretch, statistics)

    def _run_starts(self, ages: np.ndarray) -> Floats:
        return np.asarray(np.maximum(ages - self._half, self._first), dtype=float)


def _checked(tables: Tables, key: TableKey) -> Table:
    table = tables(key)
    if table.key != key:
        raise SettingsError(f"the threshold table was made for other settings ({table.key}); these need ({key})")
    return table
