"""Wild-bootstrap thresholds from a series' own past, at a bounded cost for each observation."""

import math
from collections import deque

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.thresholds.curve import Curve
from bubblewatch.core.thresholds.lookup import quantile, tail_chance
from bubblewatch.core.thresholds.simulation import run_maxima, tail_quantiles
from bubblewatch.core.thresholds.table import Key, Table

PATHS = 400
_RENEWALS = 4  # in one control window
_LOOK_BACK = 2  # times min_window


class Wild:
    """Flips the signs of the latest changes at random, which keeps their volatility and removes any bubble.

    The bootstrap looks back a bounded way. The Gaussian table adds what the series' greater age is worth.
    """

    def __init__(self, curve: Curve) -> None:
        self._curve, settings = curve, curve.settings
        self._key, self._run = Key.of(settings), settings.control_window
        self._depth = min(_LOOK_BACK * settings.min_window, settings.longest or 10**9)
        self._every = max(1, self._run // _RENEWALS)
        self._values: deque[float] = deque(maxlen=self._depth + self._run + self._every)
        self._made_at = 0
        self._grid: Floats | None = None

    def restore(self, values: Floats) -> None:
        self._values.extend(values.tolist())

    def extend(self, first: int, values: Floats, statistics: Floats) -> Floats:
        found = np.empty((2, len(values)))
        for i, value in enumerate(values.tolist()):
            self._values.append(value)
            found[:, i] = self._judge(first + i, float(statistics[i]))
        return found

    def _judge(self, age: int, statistic: float) -> tuple[float, float]:
        """The threshold and p-value for the latest value."""
        first, alpha = self._key.min_window, self._curve.settings.series_alpha
        if age < first:
            return math.nan, math.nan
        stale = (age - first) % self._every
        if self._made_at != age - stale:
            self._renew(age - stale, stale)
        if self._grid is None:  # a stalled feed leaves nothing to resample
            return self._curve.threshold(age), self._curve.p_value(age, statistic)
        rise = self._curve.threshold(age) - quantile(self._curve.family, float(self._depth), alpha)
        return quantile(self._grid, float(age), alpha) + rise, tail_chance(self._grid, float(age), statistic - rise)

    def _renew(self, age: int, later: int) -> None:
        length = self._depth + self._run - 1
        changes = np.diff(list(self._values)[: len(self._values) - later])[-length:]
        # A young series lends its changes more than once. The seed is the age, so a restart draws the same signs.
        changes = np.resize(changes[::-1], length)[::-1]
        signs = np.random.default_rng(age).integers(0, 2, (PATHS, length)) * 2.0 - 1
        maxima = run_maxima(self._key, (signs * changes).cumsum(axis=1), np.array([self._depth]))
        self._made_at = age
        self._grid = None
        if np.isfinite(maxima).mean() > 0.5:
            tails, found = tail_quantiles(maxima)
            table = Table(key=self._key, paths=PATHS, seed=age, ages=[age], tails=tails, quantiles=found.tolist())
            self._grid = table.grid
