"""From a value and its inputs to the number to test: `divide_by`, `jumps`, `transform`, `fundamentals`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection import jumps
from bubblewatch.core.errors import Rejection
from bubblewatch.core.ivx.running import RunningResidual
from bubblewatch.core.records import Inputs
from bubblewatch.core.settings import Settings
from bubblewatch.core.windows.state import LARGEST


def validate_value(settings: Settings, value: float, inputs: Inputs) -> float:
    """Raises `Rejection` for an observation that these settings cannot take."""
    if not math.isfinite(value):
        raise Rejection("non_finite", f"the value is {value}")
    log = settings.transform == "log"
    if log and value <= 0:
        raise Rejection("transform", f"the value {value:g} has no logarithm: set transform to 'level' if it is right")
    if settings.divide_by or settings.fundamentals:
        inputs = inputs or {}
        for name in settings.inputs:
            if name not in inputs:
                raise Rejection("missing_input", f"the input {name!r} is missing")
            if not abs(inputs[name]) <= LARGEST:
                raise Rejection("out_of_range", f"the input {name!r} lies beyond ±{LARGEST:g}")
        if settings.divide_by:
            divisor = inputs[settings.divide_by]
            if divisor == 0 or (log and divisor < 0):
                raise Rejection("transform", f"cannot divide by {settings.divide_by!r}, which is {divisor:g}")
            value = value / divisor
    number = (math.log(value) if value else -math.inf) if log else value
    if not -LARGEST <= number <= LARGEST:
        raise Rejection("out_of_range", f"the value to test lies beyond ±{LARGEST:g}: rescale the series")
    return number


class Prepared(NamedTuple):
    adjusted_values: Floats  # after `divide_by` and mending
    tested_values: Floats
    jumped: NDArray[np.bool_]  # where the guard saw a jump


class Preparer:
    """Prepares one series' observations in order, once `validate_value` has passed them. It uses the past alone."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._guard = np.zeros(jumps.SIZE)
        self._log = settings.transform == "log"
        self._mend = settings.jumps == "mend"
        self._residual = RunningResidual(len(settings.fundamentals)) if settings.fundamentals else None

    def extend(self, values: Sequence[float], inputs: Sequence[Inputs]) -> Prepared:
        """`inputs` may be empty if the settings need none."""
        found = jumps.guard(self._guard, divided(self._settings, values, inputs), self._log, self._mend)
        numbers = found[1]
        if self._residual and len(numbers):
            numbers = self._residual.extend(numbers, regressors(self._settings, inputs))
        return Prepared(found[0], numbers, found[2] > 0)


def divided(settings: Settings, values: Sequence[float], inputs: Sequence[Inputs]) -> Floats:
    levels = np.array(values, dtype=float)
    return levels / [(row or {})[settings.divide_by] for row in inputs] if settings.divide_by else levels


def regressors(settings: Settings, inputs: Sequence[Inputs]) -> Floats:
    return np.array([[(row or {})[name] for name in settings.fundamentals] for row in inputs], dtype=float)
