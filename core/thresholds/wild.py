"""Wild-bootstrap thresholds from a series' own past, at a bounded cost for each observation."""

import math
from collections import deque

import numpy as np

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.parallel import in_threads
from bubblewatch.core.thresholds.critical_values import CriticalValues
from bubblewatch.core.thresholds.interface import ThresholdArrays
from bubblewatch.core.thresholds.lookup import quantile, tail_chance
from bubblewatch.core.thresholds.simulation import run_maxima, tail_quantiles
from bubblewatch.core.thresholds.table import Table, TableKey

PATHS = 400
_PATHS_AT_ONCE = 50  # more would be fresh memory each time
_RENEWALS = 4  # bootstraps in one control window
_LOOK_BACK = 2  # times min_window
_WARM_UP = 0  # stands for the renewal age before the first bootstrap


class WildBootstrapThresholds:
    """Flips the signs of the latest changes at random, which keeps their volatility and removes any bubble.

    The bootstrap looks back a bounded way, and is renewed at fixed ages. The Gaussian table adds what the series'
    greater age is worth.
    """

    def __init__(self, gaussian: CriticalValues) -> None:
        settings = gaussian.settings
        self._gaussian = gaussian
        self._key = TableKey.of(settings)
        self._control_window = settings.control_window
        self._look_back = min(_LOOK_BACK * settings.min_window, settings.longest or 10**9)
        self._renewal_interval = max(1, self._control_window // _RENEWALS)
        self._values: deque[float] = deque(maxlen=self._look_back + self._control_window + self._renewal_interval)
        self._grids: dict[int, Floats | None] = {_WARM_UP: None}  # and the latest bootstrap, by its renewal age

    def restore(self, values: Floats) -> None:
        self._values.extend(values.tolist())

    def extend(self, first_age: int, values: Floats, statistics: Floats) -> ThresholdArrays:
        history = np.concatenate([self._values, values])
        self._values.extend(values.tolist())
        ages = range(first_age, first_age + len(values))
        grids = self._grids_for(ages, history)
        thresholds = []
        p_values = []
        for age, statistic, grid in zip(ages, statistics.tolist(), grids, strict=True):
            threshold, p_value = self._threshold_and_p_value(age, statistic, grid)
            thresholds.append(threshold)
            p_values.append(p_value)
        return ThresholdArrays(threshold=np.array(thresholds), p_value=np.array(p_values))

    def _grids_for(self, ages: range, history: Floats) -> list[Floats | None]:
        """Return the grid in force at each age, and run the bootstraps that are due. `history` ends at the last age."""

        def bootstrap(renewal_age: int) -> Floats | None:
            later_count = ages[-1] - renewal_age
            return self._bootstrap(renewal_age, history[: len(history) - later_count])

        renewal_ages = [self._renewal_age(age) for age in ages]
        due = sorted(set(renewal_ages) - self._grids.keys())
        grids = self._grids | dict(zip(due, in_threads(bootstrap, due), strict=True))
        self._grids = {_WARM_UP: None}
        if renewal_ages:
            latest = renewal_ages[-1]
            self._grids[latest] = grids[latest]
        return [grids[renewal_age] for renewal_age in renewal_ages]

    def _renewal_age(self, age: int) -> int:
        """Return the age at which the bootstrap that serves `age` is run."""
        if age < self._key.min_window:
            return _WARM_UP
        return age - (age - self._key.min_window) % self._renewal_interval

    def _threshold_and_p_value(self, age: int, statistic: float, grid: Floats | None) -> tuple[float, float]:
        gaussian = self._gaussian
        alpha = gaussian.settings.series_alpha
        if age < self._key.min_window:
            return math.nan, math.nan
        if grid is None:
            return gaussian.threshold(age), gaussian.p_value(age, statistic)
        age_allowance = gaussian.threshold(age) - quantile(gaussian.p_value_grid, float(self._look_back), alpha)
        threshold = quantile(grid, float(age), alpha) + age_allowance
        return threshold, tail_chance(grid, float(age), statistic - age_allowance)

    def _bootstrap(self, age: int, history: Floats) -> Floats | None:
        """Return a grid with one row of quantiles, or None if a stalled feed leaves nothing to resample."""
        length = self._look_back + self._control_window - 1
        changes = np.diff(history[-length - 1 :])
        changes = np.resize(changes[::-1], length)[::-1]  # a young series lends its changes more than once
        generator = np.random.default_rng(age)  # so that a restart draws the same signs
        ages = np.array([self._look_back])
        batches = []
        for _ in range(PATHS // _PATHS_AT_ONCE):
            paths = _flipped_paths(changes, generator.integers(0, 2, (_PATHS_AT_ONCE, length)))
            batches.append(run_maxima(self._key, paths, ages))
        maxima = np.concatenate(batches)
        if np.isfinite(maxima).mean() <= 0.5:
            return None
        tails, quantiles = tail_quantiles(maxima)
        return Table(key=self._key, paths=PATHS, seed=age, ages=[age], tails=tails, quantiles=quantiles.tolist()).grid


@jit
def _flipped_paths(changes: Floats, keeps_sign: Ints) -> Floats:
    """Return the running sum of the changes for each row of `keeps_sign`, flipping those where the row has a 0."""
    paths = np.empty(keeps_sign.shape)
    for p in range(len(keeps_sign)):
        total = 0.0
        for t in range(len(changes)):
            sign = 2 * keeps_sign[p, t] - 1
            total += sign * changes[t]
            paths[p, t] = total
    return paths
