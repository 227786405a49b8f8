"""One series' statistic and threshold, an observation at a time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.sequence import as_values
from bubblewatch.core.errors import InputError
from bubblewatch.core.records import Reading
from bubblewatch.core.scans.kinds import SCANS
from bubblewatch.core.thresholds.curve import Curve
from bubblewatch.core.thresholds.rivals import RIVALS, OwnThresholds
from bubblewatch.core.thresholds.wild import Wild
from bubblewatch.core.windows import filters
from bubblewatch.core.windows.state import LARGEST, Windows

_new = tuple.__new__  # skips the named tuple's Python-level constructor


class BaseDetector:
    """Methods with an underscore serve the engine and the simulations, and are not public."""

    def __init__(self, curve: Curve) -> None:
        self.settings = settings = curve.settings
        self._curve = curve
        self._forward = settings.statistic == "forward"
        scan = SCANS.get(settings.statistic)
        self._scan = scan(settings.min_window, settings.max_window) if scan else None
        # These two need the windows for the forward ADF alone.
        longest = settings.min_window if self._forward or scan else settings.longest
        self._windows = Windows(settings.min_window, longest, settings.lags, settings.lag_rule)
        self._filter = filters.new_state() if settings.statistic in filters.FILTERED else None
        rival = RIVALS.get(settings.statistic)
        self._own: OwnThresholds | None = (
            Wild(curve) if settings.thresholds == "wild" else rival(settings) if rival else None
        )
        self._total = 0.0  # of the values so far, for the forward window's mean
        self._plain = not (self._forward or scan or self._own) and self._filter is None

    @property
    def age(self) -> int:
        """Observations taken in so far."""
        return self._windows.age

    def update(self, x: float) -> Reading:
        """Take in the next value. One that is not a finite number raises `InputError` and changes nothing."""
        if type(x) is not float:
            x = _as_float(x)
        if not -LARGEST <= x <= LARGEST:
            raise InputError(f"cannot test the value {x}: it must be finite, and within ±{LARGEST:g}")
        if not self._plain:
            return self._readings(self._sweep(np.array([x])))[0]
        adf, best, window, gap = self._windows.push(x)
        age, curve = self._windows.age, self._curve
        return _new(Reading, (best, curve.threshold(age), curve.p_value(age, best), adf, int(window), gap > 0))

    def extend(self, values: ArrayLike) -> list[Reading]:
        """`update` for each value in turn, with the same results to the last bit, but faster."""
        return self._readings(self._sweep(_checked(values)))

    def _restore(self, values: Floats) -> None:
        """Take in a stored history in O(t), without its readings."""
        self._windows.restore(self._tamed(values))
        if self._scan:
            self._scan.restore(values)
        if self._forward and len(values):
            self._total = float(values.cumsum()[-1])
        if self._own:
            self._own.restore(values)

    def _sweep(self, values: Floats) -> Floats:
        """A row for each field of `Reading`."""
        first = self.age + 1
        found = self._windows.extend(self._tamed(values))
        if self._scan:
            found[1:] = self._scan.extend(values)
        elif self._forward:
            ages, totals = first + np.arange(len(values)), np.concatenate([[self._total], values]).cumsum()
            found[1:] = found[0], np.where(np.isnan(found[0]), 0, ages), values - totals[1:] / ages
            self._total = float(totals[-1])
        rows = np.empty((6, len(values)))
        rows[0], rows[3], rows[4:] = found[1], found[0], found[2:]
        if self._own:
            rows[1:3] = self._own.extend(first, values, found[1])
        else:
            rows[1], rows[2] = self._curve.thresholds_from(first, len(values)), self._curve.p_values(first, found[1])
        return rows

    def _tamed(self, values: Floats) -> Floats:
        return values if self._filter is None else filters.tame(self._filter, values, self.settings.statistic == "sign")

    @staticmethod
    def _readings(rows: Floats) -> list[Reading]:
        columns = [*rows[:4].tolist(), rows[4].astype(int).tolist(), (rows[5] > 0).tolist()]
        return [_new(Reading, fields) for fields in zip(*columns, strict=True)]


def _as_float(x: object) -> float:
    try:
        if isinstance(x, (str, bytes, bool, complex)):
            raise TypeError
        return float(x)  # type: ignore[arg-type]
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        raise InputError(f"cannot test a value of type {type(x).__name__}: pass one number") from None


def _checked(values: ArrayLike) -> Floats:
    array = as_values(values)
    if len(array) and np.abs(array).max() > LARGEST:
        raise InputError(f"cannot test values beyond ±{LARGEST:g}: rescale them")
    return array
