"""Finds where a statistic with no closed form first passes its threshold."""

import math
from collections.abc import Callable

import numpy as np

# In typical changes. Far beyond the last, every statistic here has levelled off.
_STEPS = [1e-9, *np.geomspace(0.01, 1, 12)[:-1], *np.geomspace(1, 100, 80)[:-1], *np.geomspace(100, 1e6, 12)]
_GOLDEN = (math.sqrt(5) - 1) / 2


def first_above(excess: Callable[[float], float], last: float, typical: float) -> float:
    """The least x above `last` with a positive excess, or NaN. A peak between two steps is climbed."""
    seen = [(last, -math.inf)] * 2
    for step in _STEPS:
        x = max(last + float(step) * typical, math.nextafter(seen[-1][0], math.inf))
        if (now := excess(x)) > 0:
            return math.nextafter(last, math.inf) if len(seen) == 2 else _edge(excess, seen[-1][0], x)
        (before, low), (_, middle) = seen[-2:]
        if low < middle > now and (peak := _above_near_peak(excess, before, x)) is not None:
            return _edge(excess, before, peak)
        seen.append((x, now))
    return math.nan


def _above_near_peak(excess: Callable[[float], float], low: float, high: float) -> float | None:
    for _ in range(12):
        left = high - _GOLDEN * (high - low)
        right = low + _GOLDEN * (high - low)
        best, x = max((excess(left), left), (excess(right), right))
        if best > 0:
            return x
        low, high = (low, right) if x == left else (left, high)
    return None


def _edge(excess: Callable[[float], float], below: float, above: float) -> float:
    for _ in range(44):
        middle = (below + above) / 2
        below, above = (below, middle) if excess(middle) > 0 else (middle, above)
    return above
