"""From a value and its inputs to the value to test.

The steps are `splits`, `divide_by`, `jumps`, `transform`, `seasonal` and `fundamentals`, in that order.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.assets import PROFILES
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection import feed_checks, jumps, seasons
from bubblewatch.core.errors import Rejection
from bubblewatch.core.fundamentals.fitted import HeldResidual, input_names
from bubblewatch.core.fundamentals.running_ivx import RunningResidual
from bubblewatch.core.periods import DATED, PERIOD_OF, TimeAxis
from bubblewatch.core.records import Inputs
from bubblewatch.core.settings import SEASONS, Settings
from bubblewatch.core.windows.state import LARGEST

_LARGEST_LOG = 700  # whose exponential a float can hold
_FLOATS = np.finfo(float)
_MOST_SHARES = 1e20  # keeps absurd ratios from overflowing a price


def validate_value(settings: Settings, value: float, inputs: Inputs) -> None:
    """Raises `Rejection` for an observation that these settings cannot take."""
    if not math.isfinite(value):
        raise Rejection("non_finite", f"the value is {value}")
    log = settings.transform == "log"
    if log and value <= 0:
        raise Rejection(
            "transform", f"the value {value:g} has no logarithm: if the value is right, set transform to 'level'"
        )
    if settings.divide_by or settings.fundamentals:
        inputs = inputs or {}
        _validate_inputs(settings, inputs)
        if settings.divide_by:
            value = value / inputs[settings.divide_by]
    if settings.splits and inputs and inputs.get(settings.splits, 0.0) < 0:
        raise Rejection("out_of_range", f"the split ratio {settings.splits!r} is negative: give 1.5 for three-for-two")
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
    if settings.var_rate and inputs[settings.var_rate] <= -100:
        raise Rejection("out_of_range", f"{settings.var_rate!r} is -100 or less: give it as a rate in percent a year")


def transform_value(settings: Settings, value: float, inputs: Inputs) -> float:
    """Return one value after `divide_by` and `transform`. Raises `Rejection` as `validate_value` does."""
    validate_value(settings, value, inputs)
    if settings.divide_by:
        value = value / (inputs or {})[settings.divide_by]
    return math.log(value) if settings.transform == "log" else value


class Prepared(NamedTuple):
    adjusted_values: Floats  # after `splits`, `divide_by` and mending
    tested_values: Floats  # and after `transform`, `seasonal` and `fundamentals`
    deseasoned_values: Floats  # the adjusted ones less their seasonal pattern, if `seasonal` is on
    flags: NDArray[np.uint8]  # the bits of `core.records.flags`
    all_flags: int  # the bits that any of them has


class Preparer:
    """Prepares one series' observations in order, once `validate_value` has passed them. It uses the past alone."""

    def __init__(self, settings: Settings, axis: TimeAxis = DATED) -> None:
        self._settings = settings
        self._log = settings.transform == "log"
        self._mend = settings.jumps == "mend"
        self._may_split = settings.asset is None or PROFILES[settings.asset].has_splits
        self._shares = 1.0  # that one share of the first day has been split into
        self._guard = jumps.new_state()
        self._checks = feed_checks.new_state()
        self._period_of = PERIOD_OF[axis.spacing(settings.frequency)]
        self._seasons = seasons.new_state(SEASONS[settings.frequency]) if settings.frequency in SEASONS else None
        self.held = HeldResidual(settings, settings.held_after) if settings.held_after else None
        is_refitted = settings.tests_residual and not self.held
        self._running = RunningResidual(len(settings.fundamentals)) if is_refitted else None

    def extend(self, days: Sequence[int], values: Sequence[float], inputs: Sequence[Inputs]) -> Prepared:
        """`inputs` may be empty if the settings need none."""
        raw = np.array(values, dtype=float)
        ratios = raw
        if self._settings.splits:
            with np.errstate(over="ignore"):  # absurd prices and ratios are held within a float's range
                ratios = ratios * self._shares_after_splits(inputs or [None] * len(raw))
            ratios = np.clip(ratios, _FLOATS.smallest_subnormal if self._log else -_FLOATS.max, _FLOATS.max)
        if self._settings.divide_by:
            ratios = divided(self._settings, ratios, inputs)

        adjusted = ratios.copy() if self._mend else ratios
        tested = np.empty(len(raw))
        flags = np.empty(len(raw), dtype=np.uint8)
        jumps.guard(self._guard, adjusted, self._log, self._mend, tested, flags)
        all_flags = feed_checks.check(self._checks, raw, ratios, self._may_split, flags)

        deseasoned = adjusted
        if self._seasons is not None:
            periods = np.array([self._period_of(day) for day in days], dtype=np.int64)
            all_flags |= seasons.learn(self._seasons, periods, tested, self._settings.seasonal, flags)
            if self._settings.seasonal:
                deseasoned = np.exp(np.clip(tested, -_LARGEST_LOG, _LARGEST_LOG)) if self._log else tested.copy()
        if self._running and len(tested):
            tested = self._running.extend(tested, regressors(self._settings, inputs))
        if self.held and len(tested):
            tested = self.held.extend(days, tested, regressors(self._settings, inputs))
        return Prepared(adjusted, tested, deseasoned, flags, all_flags)

    def _shares_after_splits(self, inputs: Sequence[Inputs]) -> Floats:
        """Later prices are scaled up, rather than earlier ones down, so that a split changes no earlier reading."""
        shares = np.empty(len(inputs))
        for index, row in enumerate(inputs):
            self._shares *= split_ratio(self._settings, row)
            self._shares = min(max(self._shares, 1 / _MOST_SHARES), _MOST_SHARES)
            shares[index] = self._shares
        return shares


def split_ratio(settings: Settings, inputs: Inputs) -> float:
    """Return the new shares for each old one on that observation's day, which is 1 on most days."""
    if not settings.splits or not inputs:
        return 1.0
    ratio = inputs.get(settings.splits, 0.0)
    return ratio if ratio > 0 else 1.0


def divided(settings: Settings, values: Sequence[float] | Floats, inputs: Sequence[Inputs]) -> Floats:
    """Return a new array of the values, divided by the input `divide_by` if that is set."""
    ratios = np.array(values, dtype=float)
    if settings.divide_by:
        ratios /= [(row or {})[settings.divide_by] for row in inputs]
    return ratios


def regressors(settings: Settings, inputs: Sequence[Inputs]) -> Floats:
    names = input_names(settings)
    return np.array([[(row or {})[name] for name in names] for row in inputs], dtype=float)
