"""One series' statistic and threshold, an observation at a time."""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.search import first_above
from bubblewatch.core.detection.sequence import as_values
from bubblewatch.core.errors import InputError
from bubblewatch.core.records import Reading, new_tuple
from bubblewatch.core.settings import Settings
from bubblewatch.core.statistics.kinds import ONLINE_STATISTICS
from bubblewatch.core.thresholds.curve import CriticalValues
from bubblewatch.core.thresholds.rivals import RIVALS, OwnThresholds
from bubblewatch.core.thresholds.wild import WildBootstrapThresholds
from bubblewatch.core.windows import filters
from bubblewatch.core.windows.state import LARGEST, AdfWindows

_RECENT = 30


class _NoThresholds:
    def extend(self, first: int, values: Floats, statistics: Floats) -> float:
        return math.nan


class BaseDetector:
    """Methods with an underscore serve the engine and the simulations, and are not public."""

    def __init__(self, curve: CriticalValues, live: bool = True) -> None:
        self.settings = settings = curve.settings
        self._curve = curve
        self._forward = settings.statistic == "forward"
        scan = ONLINE_STATISTICS.get(settings.statistic)
        self._scan = scan(settings.min_window, settings.max_window) if scan else None
        # These two need the windows for the forward ADF alone.
        longest = settings.min_window if self._forward or scan else settings.longest
        self._windows = AdfWindows(settings.min_window, longest, settings.lags, settings.lag_rule, live=live)
        self._filter = filters.new_state() if settings.statistic in filters.FILTERED else None
        rival = RIVALS.get(settings.statistic)
        self._own: OwnThresholds | None = (
            WildBootstrapThresholds(curve) if settings.thresholds == "wild" else rival(settings) if rival else None
        )
        self._raw = np.empty(0)  # the latest values, where the windows hold filtered ones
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
        return new_tuple(Reading, (best, curve.threshold(age), curve.p_value(age, best), adf, int(window), gap > 0))

    def extend(self, values: ArrayLike) -> list[Reading]:
        """`update` for each value in turn, with the same results to the last bit, but faster."""
        return self._readings(self._sweep(_checked(values)))

    def trigger(self) -> float:
        """The lowest next value, above the last one, whose reading would lie above its threshold; or NaN.

        A far higher value may lie below it again, since one great leap looks like noise. No state changes.
        """
        return self._trigger()

    def _trigger(self, above_value: float | None = None) -> float:
        if self.age + 1 < self.settings.min_window:
            return math.nan
        recent = self._windows.recent(_RECENT) if self._filter is None else self._raw
        last, typical = float(recent[-1]), float(np.abs(np.diff(recent)).mean()) if len(recent) > 1 else 0.0
        floor = last if above_value is None else above_value
        threshold = self._copy(True).update(last).threshold if self._own else self._curve.threshold(self.age + 1)
        if has_exact_trigger(self.settings) and threshold > 0:
            found = max(last + self._windows.least_change(threshold, floor - last), math.nextafter(floor, math.inf))
            return found if found <= LARGEST else math.nan

        def excess(x: float) -> float:
            above = self._copy(False).update(x).bsadf - threshold if x <= LARGEST else math.nan
            return above if above == above else -math.inf

        return first_above(excess, floor, typical or 1e-3 * abs(last) or 1.0) if threshold == threshold else math.nan

    def _copy(self, with_thresholds: bool) -> "BaseDetector":
        """It shares the tables. Thresholds of the statistic's own can be slow to renew, and may be left out."""
        shared: dict[int, object] = {id(self._curve): self._curve, id(self.settings): self.settings}
        if self._own and not with_thresholds:
            shared[id(self._own)] = _NoThresholds()
        return copy.deepcopy(self, shared)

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
        if self._filter is None:
            return values
        self._raw = np.concatenate([self._raw, values])[-_RECENT:].copy()
        return filters.devolatilise(self._filter, values, self.settings.statistic == "sign")

    @staticmethod
    def _readings(rows: Floats) -> list[Reading]:
        columns = [*rows[:4].tolist(), rows[4].astype(int).tolist(), (rows[5] > 0).tolist()]
        return [new_tuple(Reading, fields) for fields in zip(*columns, strict=True)]


def has_exact_trigger(settings: Settings) -> bool:
    return settings.statistic in ("bsadf", "rolling") and (settings.lag_rule == "fixed" or not settings.lags)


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
