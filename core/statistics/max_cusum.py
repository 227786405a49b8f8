"""The statistics of two published monitors. Both look for rises only; `thresholds.rivals` has their thresholds."""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, jit

MAX_CHANGES = 10


class MaxScan:
    """Astill, Harvey, Leybourne, Sollis and Taylor (2018): Σ w·Δy / √Σ(w·Δy)² over the last ten changes, w = 1…10."""

    def __init__(self, min_window: int, max_window: int | None = None) -> None:
        self._warm_up = min_window - 1
        self._last = np.empty(0)

    def extend(self, values: Floats) -> Floats:
        known = np.concatenate([self._last, values])
        found = _weighted_ratios(known)[len(self._last) :]
        found[: self._warm_up] = math.nan
        self._warm_up = max(0, self._warm_up - len(values))
        self._last = known[-MAX_CHANGES:].copy()
        return np.array([found, np.where(np.isnan(found), 0, MAX_CHANGES + 1), found])

    def restore(self, values: Floats) -> None:
        self.extend(values)


@jit
def _weighted_ratios(values: Floats) -> Floats:
    out = np.full(len(values), math.nan)
    for t in range(MAX_CHANGES, len(values)):
        total = squares = 0.0
        for weight in range(1, MAX_CHANGES + 1):
            term = weight * (values[t - MAX_CHANGES + weight] - values[t - MAX_CHANGES + weight - 1])
            total = total + term
            squares = squares + term * term
        out[t] = total / math.sqrt(squares)
    return out


class CusumScan:
    """Homm and Breitung (2012): the change since the first `min_window` values, over the deviation of all changes."""

    def __init__(self, min_window: int, max_window: int | None = None) -> None:
        self._training = min_window
        self._state = np.zeros(4)

    def extend(self, values: Floats) -> Floats:
        return _cusum(self._state, self._training, values)

    def restore(self, values: Floats) -> None:
        self.extend(values)


@jit
def _cusum(state: Floats, training: int, values: Floats) -> Floats:
    out = np.zeros((3, len(values)))
    age, last, squares, origin = state
    for i, value in enumerate(values):
        squares += (value - last) ** 2 if age else 0.0
        age, last, out[0, i] = age + 1, value, math.nan
        if age <= training:
            origin = value
        elif squares > 0:
            out[0, i] = out[2, i] = (value - origin) / math.sqrt(squares / (age - 1))
            out[1, i] = age - training + 1
    state[0], state[1], state[2], state[3] = age, last, squares, origin
    return out
