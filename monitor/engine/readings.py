"""The readings of one series: its observations, prepared and put through the detector and any model."""

import copy
import math
from array import array

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.detection.jumps import logarithms
from bubblewatch.core.detection.preparation import Prepared, Preparer
from bubblewatch.core.records import Reading
from bubblewatch.core.windows.state import LARGEST
from bubblewatch.core.write_batch import COLUMNS, ESTIMATE, JUMPED
from bubblewatch.engine.model import ModelRunner
from bubblewatch.engine.observations import ObservationLog
from bubblewatch.engine.series_config import SeriesConfig
from bubblewatch.threshold_cache import critical_values_for


class ReadingCalculator:
    """A cache: whatever it holds can be rebuilt from the ledger in O(t)."""

    def __init__(self, name: str, config: SeriesConfig, ledger: ObservationLog, live: bool = True) -> None:
        self._name, self._config, self._ledger, self._live = name, config, ledger, live
        self._needs_inputs = bool(config.settings.inputs or config.fit)
        self._start()

    def seek(self, age: int) -> None:
        """Stand as it did after the ledger's first `age` observations."""
        if self._detector.age:
            self._start()
        if age:
            self._detector._restore(self._prepare(0, age)[0].numbers)

    def compute_pending(self) -> Floats:
        """The rows of `changes.COLUMNS`, for the observations from where it stands to the ledger's end."""
        prepared, estimates = self._prepare(self._detector.age, len(self._ledger.days))
        columns = np.empty((len(COLUMNS), len(prepared.numbers)))
        columns[: len(Reading._fields)] = self._detector._sweep(prepared.numbers)
        columns[ESTIMATE], columns[JUMPED] = estimates, prepared.jumped
        if not self._config.settings.alerts:
            columns[COLUMNS.index("threshold")] = math.nan
        return columns

    def trigger(self) -> float:
        """`Detector.trigger` as a value of the series, with the inputs as they last were; or NaN."""
        settings, ledger = self._config.settings, self._ledger
        if not settings.alerts:
            return math.nan
        scale, unscale = (math.log, _exp) if settings.transform == "log" else (float, float)
        if not (settings.inputs or settings.jumps == "mend"):
            return unscale(self._detector.trigger())
        if len(ledger) + 1 < settings.min_window:
            return math.nan
        inputs = [ledger.inputs.get(ledger.days[-1])]

        def prepared(value: float) -> float:
            with np.errstate(all="ignore"):
                return float(copy.deepcopy(self._preparer, {id(settings): settings}).extend([value], inputs).numbers[0])

        # Preparing is linear on that scale, short of a jump that would be mended away.
        here = scale(ledger.values[-1])
        low, high = (here + share * (abs(here) or 1) for share in (1e-4, 2e-3))
        start = prepared(unscale(low))
        slope = (prepared(unscale(high)) - start) / (high - low)
        if not slope > 0:
            return math.nan
        number = self._detector._trigger(start - slope * (low - here) * (1 - 1e-6))
        value = unscale(low + (number - start) / slope)
        return (
            value
            if 0 < abs(value) < LARGEST and math.isclose(prepared(value), number, rel_tol=1e-7, abs_tol=1e-9)
            else math.nan
        )

    @property
    def days(self) -> "array[int]":
        return self._ledger.days

    @property
    def values(self) -> "array[float]":
        return self._ledger.values

    @property
    def levels(self) -> "array[float]":
        """The values so far, after `divide_by` and mending."""
        return self._ledger.values if self._levels is None else self._levels

    def numbers(self, begin: int, end: int) -> Floats:
        """Part of the path that the detector was given."""
        if self._residuals is not None:
            return np.array(self._residuals[begin:end])
        levels = np.array(self.levels[begin:end])
        return logarithms(levels) if self._config.settings.transform == "log" else levels

    def _start(self) -> None:
        settings, fit, _ = self._config
        self._detector, self._preparer = BaseDetector(critical_values_for(settings), self._live), Preparer(settings)
        self._model = ModelRunner(self._name, fit) if fit else None
        self._levels = array("d") if settings.divide_by or settings.jumps == "mend" else None
        self._residuals = array("d") if settings.fundamentals else None

    def _prepare(self, begin: int, end: int) -> tuple[Prepared, Floats | float]:
        values = self._ledger.values[begin:end]
        inputs = self._ledger.inputs_in(begin, end) if self._needs_inputs else ()
        prepared = self._preparer.extend(values, inputs)
        for kept, new in ((self._levels, prepared.levels), (self._residuals, prepared.numbers)):
            if kept is not None:
                kept.frombytes(new.tobytes())
        return prepared, np.array(self._model.extend(values, inputs), dtype=float) if self._model else np.nan


def _exp(number: float) -> float:
    return math.exp(number) if number < 700 else math.nan
