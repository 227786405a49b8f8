"""Finds the value at which a statistic with no closed form first passes its threshold."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# The trial steps, in typical changes. Far beyond the last one, every statistic here has levelled off.
_STEPS = [1e-9, *np.geomspace(0.01, 1, 12)[:-1], *np.geomspace(1, 100, 80)[:-1], *np.geomspace(100, 1e6, 12)]
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_PEAK_ITERATIONS = 12
_BISECTIONS = 44

Excess = Callable[[float], float]  # the statistic less its threshold, if a value came next


class _Trial(NamedTuple):
    value: float
    excess: float


def first_above(excess: Excess, floor: float, typical_change: float) -> float:
    """Return the least value above `floor` whose excess is positive, or NaN. A peak between two steps is climbed."""
    earlier = _Trial(floor, -math.inf)
    previous = earlier
    for number, step in enumerate(_STEPS):
        value = max(floor + float(step) * typical_change, math.nextafter(previous.value, math.inf))
        trial = _Trial(value, excess(value))
        if trial.excess > 0:
            return math.nextafter(floor, math.inf) if number == 0 else _bisect(excess, previous.value, value)
        if earlier.excess < previous.excess > trial.excess:
            peak = _positive_near_peak(excess, earlier.value, value)
            if peak is not None:
                return _bisect(excess, earlier.value, peak)
        earlier = previous
        previous = trial
    return math.nan


def _positive_near_peak(excess: Excess, low: float, high: float) -> float | None:
    """Climb by golden-section search, and return the first value with a positive excess, if there is one."""
    for _ in range(_PEAK_ITERATIONS):
        left = high - _GOLDEN_RATIO * (high - low)
        right = low + _GOLDEN_RATIO * (high - low)
        best_excess, best_value = max((excess(left), left), (excess(right), right))
        if best_excess > 0:
            return best_value
        if best_value == left:
            high = right
        else:
            low = left
    return None


def _bisect(excess: Excess, below: float, above: float) -> float:
    for _ in range(_BISECTIONS):
        middle = (below + above) / 2
        if excess(middle) > 0:
            above = middle
        else:
            below = middle
    return above
