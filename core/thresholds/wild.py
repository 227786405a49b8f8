"""Wild-bootstrap thresholds from a series' own past, at a bounded cost for each observation."""

import math
from collections import deque

import numpy as np

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.parallel import in_threads
from bubblewatch.core.thresholds.critical_values import CriticalValues
from bubblewatch.core.thresholds.lookup import quantile, tail_chance
from bubblewatch.core.thresholds.simulation import run_maxima, tail_quantiles
from bubblewatch.core.thresholds.table import Table, TableKey

PATHS = 400
_AT_ONCE = 50  # paths; more would be fresh memory each time
_RENEWALS = 4  # in one control window
_LOOK_BACK = 2  # times min_window


@jit
def _flipped(changes: Floats, kept: Ints) -> Floats:
    paths = np.empty(kept.shape)
    for p in range(len(kept)):
        total = 0.0
        for t in range(len(changes)):
            paths[p, t] = total = total + (2 * kept[p, t] - 1) * changes[t]
    return paths


class WildBootstrapThresholds:
    """Flips the signs of the latest changes at random, which keeps their volatility and removes any bubble.

    The bootstrap looks back a bounded way. The Gaussian table adds what the series' greater age is worth.
    """

    def __init__(self, curve: CriticalValues) -> None:
        self._curve = curve
        settings = curve.settings
        self._key = TableKey.of(settings)
        self._run = settings.control_window
        self._depth = min(_LOOK_BACK * settings.min_window, settings.longest or 10**9)
        self._every = max(1, self._run // _RENEWALS)
        self._values: deque[float] = deque(maxlen=self._depth + self._run + self._every)
        self._grids: dict[int, Floats | None] = {0: None}  # the latest, by the age at which it was made

    def restore(self, values: Floats) -> None:
        self._values.extend(values.tolist())

    def extend(self, first: int, values: Floats, statistics: Floats) -> Floats:
        past = np.concatenate([self._values, values])
        shortest = self._key.min_window
        self._values.extend(values.tolist())
        ages = range(first, first + len(values))
        renewals = [age - (age - shortest) % self._every if age >= shortest else 0 for age in ages]
        due = sorted(set(renewals) - self._grids.keys())
        made = in_threads(lambda age: self._grid_at(age, past[: len(past) - (ages[-1] - age)]), due)
        grids = self._grids | dict(zip(due, made, strict=True))
        self._grids = {0: None} | {age: grids[age] for age in renewals[-1:]}
        rows = zip(ages, statistics.tolist(), map(grids.get, renewals), strict=True)
        return np.array([self._judge(*row) for row in rows]).reshape(-1, 2).T

    def _judge(self, age: int, statistic: float, grid: Floats | None) -> tuple[float, float]:
        """The threshold and p-value."""
        alpha = self._curve.settings.series_alpha
        if age < self._key.min_window:
            return math.nan, math.nan
        if grid is None:  # a stalled feed leaves nothing to resample
            return self._curve.threshold(age), self._curve.p_value(age, statistic)
        rise = self._curve.threshold(age) - quantile(self._curve.family, float(self._depth), alpha)
        return quantile(grid, float(age), alpha) + rise, tail_chance(grid, float(age), statistic - rise)

    def _grid_at(self, age: int, past: Floats) -> Floats | None:
        length = self._depth + self._run - 1
        changes = np.diff(past[-length - 1 :])
        # A young series lends its changes more than once. The seed is the age, so a restart draws the same signs.
        changes = np.resize(changes[::-1], length)[::-1]
        random = np.random.default_rng(age)
        ages = np.array([self._depth])
        paths = (_flipped(changes, random.integers(0, 2, (_AT_ONCE, length))) for _ in range(PATHS // _AT_ONCE))
        maxima = np.concatenate([run_maxima(self._key, some, ages) for some in paths])
        if np.isfinite(maxima).mean() <= 0.5:
            return None
        tails, found = tail_quantiles(maxima)
        return Table(key=self._key, paths=PATHS, seed=age, ages=[age], tails=tails, quantiles=found.tolist()).grid
