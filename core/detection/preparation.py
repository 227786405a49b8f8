"""From a value and its inputs to the value to test: `divide_by`, `jumps`, `transform`, `fundamentals`."""

import math
from collections.abc import Mapping, Sequence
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


def validate_value(settings: Settings, value: float, inputs: Inputs) -> None:
    """Raises `Rejection` for an observation that these settings cannot take."""
    if not math.isfinite(value):
        raise Rejection("non_finite", f"the value is {value}")
    log = settings.transform == "log"
    if log and value <= 0:
        raise Rejection("transform", f"the value {value:g} has no logarithm: set transform to 'level' if it is right")
    if settings.divide_by or settings.fundamentals:
        inputs = inputs or {}
        _validate_inputs(settings, inputs)
        if settings.divide_by:
            value = value / inputs[settings.divide_by]
    # A division can underflow to zero or overflow. Any other positive value has a modest logarithm.
    in_range = 0 < value < math.inf if log else -LARGEST <= value <= LARGEST
    if not in_range:
        raise Rejection("out_of_range", f"the value to test lies beyond ±{LARGEST:g}: rescale the series")


def _validate_inputs(settings: Settings, inputs: Mapping[str, float]) -> None:
    for name in settings.inputs:
        if name not in inputs:
            raise Rejection("missing_input", f"the input {name!r} is missing")
        if not abs(inputs[name]) <= LARGEST:
            raise Rejection("out_of_range", f"the input {name!r} lies beyond ±{LARGEST:g}")
    if settings.divide_by:
        divisor = inputs[settings.divide_by]
        if divisor == 0 or (divisor < 0 and settings.transform == "log"):
            raise Rejection("transform", f"cannot divide by {settings.divide_by!r}, which is {divisor:g}")


def transform_value(settings: Settings, value: float, inputs: Inputs) -> float:
    """Return one value after `divide_by` and `transform`. Raises `Rejection` as `validate_value` does."""
    validate_value(settings, value, inputs)
    if settings.divide_by:
        value = value / (inputs or {})[settings.divide_by]
    return math.log(value) if settings.transform == "log" else value


class Prepared(NamedTuple):
    adjusted_values: Floats  # after `divide_by` and mending
    tested_values: Floats
    jumped: NDArray[np.bool_]  # where the guard saw a jump


class Preparer:
    """Prepares one series' observations in order, once `validate_value` has passed them. It uses the past alone."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._guard = jumps.new_state()
        self._log = settings.transform == "log"
        self._mend = settings.jumps == "mend"
        self._residual = RunningResidual(len(settings.fundamentals)) if settings.fundamentals else None

    def extend(self, values: Sequence[float], inputs: Sequence[Inputs]) -> Prepared:
        """`inputs` may be empty if the settings need none."""
        adjusted = divided(self._settings, values, inputs)
        tested = np.empty(len(adjusted))
        jumped = np.empty(len(adjusted), dtype=bool)
        jumps.guard(self._guard, adjusted, self._log, self._mend, tested, jumped)
        if self._residual and len(tested):
            tested = self._residual.extend(tested, regressors(self._settings, inputs))
        return Prepared(adjusted, tested, jumped)


def divided(settings: Settings, values: Sequence[float], inputs: Sequence[Inputs]) -> Floats:
    """Return a new array of the values, divided by the input `divide_by` if that is set."""
    ratios = np.array(values, dtype=float)
    if settings.divide_by:
        ratios /= [(row or {})[settings.divide_by] for row in inputs]
    return ratios


def regressors(settings: Settings, inputs: Sequence[Inputs]) -> Floats:
    return np.array([[(row or {})[name] for name in settings.fundamentals] for row in inputs], dtype=float)
