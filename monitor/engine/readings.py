"""Computes the readings of one series: prepares its observations, and runs the detector and any model on them."""

import copy
import math
from array import array

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.coverage import Coverage
from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.detection.jumps import logarithms
from bubblewatch.core.detection.preparation import Prepared, Preparer
from bubblewatch.core.fundamentals.fitted import FitFailure
from bubblewatch.core.periods import DATED, TimeAxis, first_day
from bubblewatch.core.records import Reading
from bubblewatch.core.records.flags import HALTED
from bubblewatch.core.records.readings import ReadingArrays
from bubblewatch.core.windows.state import LARGEST
from bubblewatch.engine.model import ModelRunner
from bubblewatch.engine.observations import ObservationLog
from bubblewatch.engine.series_config import SeriesConfig
from bubblewatch.threshold_cache import critical_values_for


class ReadingCalculator:
    """Everything that it holds is a cache, which `seek` rebuilds from the observations in O(t).

    It is also the `SeriesView` through which episodes are graded.
    """

    def __init__(
        self,
        name: str,
        config: SeriesConfig,
        observations: ObservationLog,
        axis: TimeAxis = DATED,
        *,
        live: bool = True,
    ) -> None:
        self._name = name
        self._config = config
        self._settings = config.settings
        self._observations = observations
        self._axis = axis
        self._live = live
        self._needs_inputs = bool(config.inputs or config.fit)
        self._reset()

    def seek(self, count: int) -> None:
        """Return to the state after the first `count` observations."""
        if self._count:
            self._reset()
        if count:
            prepared, _ = self._prepare(count)
            is_whole = self._coverage.is_simple_from(0)
            self._detector.restore(prepared.tested_values if is_whole else self.tested_values(0, count))

    def compute_pending(self) -> ReadingArrays:
        """Return the readings of the observations that have none yet."""
        begin = self._count
        held = self._preparer.held
        was_unfitted = held is not None and not held.is_fitted
        prepared, estimates = self._prepare(len(self._observations.days))
        if held and was_unfitted and held.is_fitted and begin:
            self._restart_on_residuals(held.residuals(), begin)
        if self._coverage.is_simple_from(begin):
            readings = self._detector.compute(prepared.tested_values)
        else:
            readings = self._compute_in_stretches(begin, prepared.tested_values)
        if held:
            readings = _untested_at_start(readings, held.fitted_count - begin if held.is_fitted else len(readings))
        readings.flags = prepared.flags
        if estimates is not None:
            readings.estimate = estimates
        if not self._settings.alerts:
            readings.threshold = np.full(len(readings), math.nan)
        return readings

    @property
    def can_compute_one(self) -> bool:
        """Whether just one observation is pending, and its reading is simply the detector's."""
        is_plain = self._model is None and self._preparer.held is None and self._settings.alerts
        is_one = self._count + 1 == len(self._observations.days)
        return is_one and is_plain and self._coverage.is_simple_from(self._count)

    def compute_one(self) -> tuple[Reading, int]:
        """Return the reading and the flags of the one pending observation. It equals that of `compute_pending`."""
        begin = self._count
        prepared, _ = self._prepare(begin + 1)
        if self._coverage.is_simple_from(begin):
            reading = self._detector.update(prepared.tested_values.item(0))
        else:  # this observation has begun a halt
            reading = self._compute_in_stretches(begin, prepared.tested_values).reading(0)
        return reading, prepared.flags.item(0)

    def trigger_price(self) -> float:
        """Return the lowest next value that would read above the threshold, or NaN. Inputs stay as they last were."""
        settings = self._settings
        held = self._preparer.held
        if not settings.alerts or (held and not held.is_fitted):
            return math.nan
        if self._adjusted is not None or self._tested is not None:
            return self._trigger_price_through_preparation()
        return self._untransform(self._detector.trigger_above())

    @property
    def fit_failure(self) -> FitFailure | None:
        """Why the fundamentals could not be fitted up to `fitted_until`, if they could not."""
        return self._preparer.held.failure if self._preparer.held else None

    @property
    def days(self) -> "array[int]":
        return self._observations.days

    @property
    def raw_values(self) -> "array[float]":
        return self._observations.values

    @property
    def adjusted_values(self) -> "array[float]":
        """The values so far, after `splits`, `divide_by` and mending."""
        return self._observations.values if self._adjusted is None else self._adjusted

    @property
    def deseasoned_values(self) -> "array[float]":
        return self.adjusted_values if self._deseasoned is None else self._deseasoned

    def tested_until(self, position: int) -> int:
        is_tested, end = self._coverage.stretch(position, self._count)
        return end if is_tested else position

    def tested_values(self, begin: int, end: int) -> Floats:
        """Return those values in that range that the detector held after the observation before `end`."""
        if self._tested is not None:
            values = np.array(self._tested[begin:end])
        else:
            adjusted = np.array(self.adjusted_values[begin:end])
            values = logarithms(adjusted) if self._settings.transform == "log" else adjusted
        if self._coverage.is_simple_from(begin):
            return values
        return values[self._coverage.tested_positions(begin, end) - begin]

    def _reset(self) -> None:
        settings = self._settings
        fit = self._config.fit
        self._count = 0  # observations prepared so far
        self._detector = self._new_detector()
        self._preparer = Preparer(settings, self._axis)
        self._coverage = Coverage(settings.learning_observations)
        self._model = ModelRunner(self._name, fit) if fit else None
        # These are kept only where they cannot be had from the raw values.
        self._adjusted = array("d") if settings.divide_by or settings.splits or settings.jumps == "mend" else None
        self._deseasoned = array("d") if settings.removes_seasons else None
        self._tested = array("d") if settings.tests_residual or settings.removes_seasons else None

    def _new_detector(self) -> BaseDetector:
        return BaseDetector(critical_values_for(self._settings), live=self._live)

    def _restart_on_residuals(self, residuals: Floats, begin: int) -> None:
        """The fit has just been made, so the earlier values now have residuals, and later windows may reach them."""
        self._tested = array("d", residuals.tobytes())
        self._detector = self._new_detector()
        self._detector.restore(self.tested_values(0, begin))

    def _prepare(self, end: int) -> tuple[Prepared, Floats | None]:
        """Prepare the observations up to `end` for the detector. Also returns a model's estimates, if there is one."""
        begin = self._count
        self._count = end
        values = self._observations.values[begin:end]
        inputs = self._observations.inputs_in(begin, end) if self._needs_inputs else ()
        prepared = self._preparer.extend(self._observations.days[begin:end], values, inputs)
        if prepared.all_flags & HALTED:
            self._coverage.note_halts(begin, prepared.flags)
        if self._adjusted is not None:
            self._adjusted.frombytes(prepared.adjusted_values.tobytes())
        if self._deseasoned is not None:
            self._deseasoned.frombytes(prepared.deseasoned_values.tobytes())
        if self._tested is not None:
            self._tested.frombytes(prepared.tested_values.tobytes())
        if self._model is None:
            return prepared, None
        return prepared, np.array(self._model.extend(values, inputs), dtype=float)

    def _compute_in_stretches(self, begin: int, values: Floats) -> ReadingArrays:
        """Compute the readings from the position `begin` on, where the detector must not be given every value."""
        parts = []
        position = begin
        while position < self._count:
            is_tested, end = self._coverage.stretch(position, self._count)
            if is_tested:
                readings = self._detector.compute(values[position - begin : end - begin])
                self._widen_windows(readings, end)
            else:
                if self._coverage.is_halt_recognised_at(position):
                    self._detector = self._new_detector()
                    self._detector.restore(self.tested_values(0, position + 1))
                readings = ReadingArrays.untested(end - position, self._detector.next_threshold())
            parts.append(readings)
            position = end
        return ReadingArrays.concatenate(parts)

    def _widen_windows(self, readings: ReadingArrays, end: int) -> None:
        """Count the halts inside each window too, so that its length leads back to its first observation."""
        if self._coverage.halts:
            positions = self._coverage.tested_positions(0, end)
            lasts = np.arange(len(positions) - len(readings), len(positions))
            firsts = lasts + 1 - np.maximum(readings.window, 1)
            readings.window = np.where(readings.window > 0, positions[lasts] - positions[firsts] + 1, 0)

    def _trigger_price_through_preparation(self) -> float:
        """The detector's trigger is a tested value. Find the raw value that would be prepared into it.

        Preparing is linear in the transformed value, short of a jump that would be mended away. So two trial values
        give the line, and a third checks the answer.
        """
        if self._detector.age + 1 < self._settings.min_window:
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
        last_day = self._observations.days[-1]
        next_day = first_day(self._observations.period_of(last_day) + 1, self._observations.frequency)
        inputs = dict(self._observations.inputs.get(last_day) or {})
        inputs.pop(self._settings.splits or "", None)  # the last day's split does not happen again
        preparer = copy.deepcopy(self._preparer, {id(self._settings): self._settings})
        with np.errstate(all="ignore"):
            return float(preparer.extend([next_day], [value], [inputs]).tested_values[0])

    def _transform(self, value: float) -> float:
        return math.log(value) if self._settings.transform == "log" else value

    def _untransform(self, number: float) -> float:
        if self._settings.transform != "log":
            return float(number)
        return math.exp(number) if number < 700 else math.nan  # a float cannot hold much more


def _untested_at_start(readings: ReadingArrays, count: int) -> ReadingArrays:
    """Blank the first readings. They rest on a fit to later data, and so would look ahead."""
    if count <= 0:
        return readings
    return ReadingArrays.concatenate([ReadingArrays.untested(count, math.nan), readings[count:]])
