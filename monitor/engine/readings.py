"""Computes the readings of one series: prepares its observations, and runs the detector and any model on them."""

import copy
import math
from array import array

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.detection.jumps import logarithms
from bubblewatch.core.detection.preparation import Prepared, Preparer
from bubblewatch.core.readings import ReadingArrays
from bubblewatch.core.windows.state import LARGEST
from bubblewatch.engine.model import ModelRunner
from bubblewatch.engine.observations import ObservationLog
from bubblewatch.engine.series_config import SeriesConfig
from bubblewatch.threshold_cache import critical_values_for


class ReadingCalculator:
    """Everything that it holds is a cache, which `seek` rebuilds from the observations in O(t).

    It is also the `SeriesView` through which episodes are graded.
    """

    def __init__(self, name: str, config: SeriesConfig, observations: ObservationLog, *, live: bool = True) -> None:
        self._name = name
        self._config = config
        self._settings = config.settings
        self._observations = observations
        self._live = live
        self._needs_inputs = bool(config.settings.inputs or config.fit)
        self._reset()

    def seek(self, count: int) -> None:
        """Return to the state after the first `count` observations."""
        if self._detector.age:
            self._reset()
        if count:
            prepared, _ = self._prepare(0, count)
            self._detector.restore(prepared.tested_values)

    def compute_pending(self) -> ReadingArrays:
        """Return the readings of the observations that have none yet."""
        prepared, estimates = self._prepare(self._detector.age, len(self._observations.days))
        readings = self._detector.compute(prepared.tested_values)
        readings.jumped = prepared.jumped
        if estimates is not None:
            readings.estimate = estimates
        if not self._settings.alerts:
            readings.threshold = np.full(len(readings), math.nan)
        return readings

    def trigger_price(self) -> float:
        """Return the lowest next value that would read above the threshold, or NaN. Inputs stay as they last were."""
        settings = self._settings
        if not settings.alerts:
            return math.nan
        if settings.inputs or settings.jumps == "mend":
            return self._trigger_price_through_preparation()
        return self._untransform(self._detector.trigger_above())

    @property
    def days(self) -> "array[int]":
        return self._observations.days

    @property
    def raw_values(self) -> "array[float]":
        return self._observations.values

    @property
    def adjusted_values(self) -> "array[float]":
        """The values so far, after `divide_by` and mending."""
        return self._observations.values if self._adjusted is None else self._adjusted

    def tested_values(self, begin: int, end: int) -> Floats:
        """Return part of what the detector was given."""
        if self._residuals is not None:
            return np.array(self._residuals[begin:end])
        adjusted = np.array(self.adjusted_values[begin:end])
        return logarithms(adjusted) if self._settings.transform == "log" else adjusted

    def _reset(self) -> None:
        settings = self._settings
        fit = self._config.fit
        self._detector = BaseDetector(critical_values_for(settings), live=self._live)
        self._preparer = Preparer(settings)
        self._model = ModelRunner(self._name, fit) if fit else None
        # These are kept only where they cannot be had from the raw values.
        self._adjusted = array("d") if settings.divide_by or settings.jumps == "mend" else None
        self._residuals = array("d") if settings.fundamentals else None

    def _prepare(self, begin: int, end: int) -> tuple[Prepared, Floats | None]:
        """Return those observations as prepared for the detector, and the model's estimates if there is a model."""
        values = self._observations.values[begin:end]
        inputs = self._observations.inputs_in(begin, end) if self._needs_inputs else ()
        prepared = self._preparer.extend(values, inputs)
        if self._adjusted is not None:
            self._adjusted.frombytes(prepared.adjusted_values.tobytes())
        if self._residuals is not None:
            self._residuals.frombytes(prepared.tested_values.tobytes())
        if self._model is None:
            return prepared, None
        return prepared, np.array(self._model.extend(values, inputs), dtype=float)

    def _trigger_price_through_preparation(self) -> float:
        """The detector's trigger is a tested value. Find the raw value that would be prepared into it.

        Preparing is linear in the transformed value, short of a jump that would be mended away. So two trial values
        give the line, and a third checks the answer.
        """
        if len(self._observations) + 1 < self._settings.min_window:
            return math.nan
        last = self._transform(self._observations.values[-1])
        scale = abs(last) or 1
        low = last + 1e-4 * scale
        high = last + 2e-3 * scale
        tested_low = self._try_preparing(self._untransform(low))
        tested_high = self._try_preparing(self._untransform(high))
        slope = (tested_high - tested_low) / (high - low)
        if not slope > 0:
            return math.nan
        just_above_last = tested_low - slope * (low - last) * (1 - 1e-6)
        trigger = self._detector.trigger_above(just_above_last)
        price = self._untransform(low + (trigger - tested_low) / slope)
        if 0 < abs(price) < LARGEST and math.isclose(self._try_preparing(price), trigger, rel_tol=1e-7, abs_tol=1e-9):
            return price
        return math.nan

    def _try_preparing(self, value: float) -> float:
        """Return what the detector would be given if this value came next."""
        last_inputs = self._observations.inputs.get(self._observations.days[-1])
        preparer = copy.deepcopy(self._preparer, {id(self._settings): self._settings})
        with np.errstate(all="ignore"):
            return float(preparer.extend([value], [last_inputs]).tested_values[0])

    def _transform(self, value: float) -> float:
        return math.log(value) if self._settings.transform == "log" else value

    def _untransform(self, number: float) -> float:
        if self._settings.transform != "log":
            return float(number)
        return math.exp(number) if number < 700 else math.nan  # a float cannot hold much more
