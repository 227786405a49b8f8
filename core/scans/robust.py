"""The robust statistic: the largest standardised sum of recent surprises, with weights that rise to the present."""

import math
from functools import lru_cache

import numpy as np

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.scans.surprise import CHANGES, SIZE, new_work, surprise

SHORTEST, LONGEST = 0.75, 3  # windows, as multiples of min_window
_STEPS = 6  # between them; neighbouring windows say much the same
_USUAL_SQUARE = 0.85  # of a clipped surprise, on a random walk
_PRIOR = 2  # the weight of that figure against the series' own record, in multiples of min_window
_AGE, _PREVIOUS, _FIRST, _PATH, _PATH_SUM, _PRICE_SUM, _RECORD, _RECORDED = range(SIZE, SIZE + 8)


@lru_cache(maxsize=256)
def _lengths(min_window: int, max_window: int | None) -> Ints:
    """Of the windows, in changes."""
    changes = np.round((min_window - 1) * np.geomspace(SHORTEST, LONGEST, _STEPS + 1)).astype(np.int64)
    return np.unique(np.minimum(changes, max_window - 1) if max_window else changes)


class RobustScan:
    def __init__(self, min_window: int, max_window: int | None) -> None:
        self._lengths = _lengths(min_window, max_window)
        self._min_window, self._state = min_window, np.zeros(SIZE + 8)
        self._past = np.zeros((0, 3))

    def extend(self, values: Floats) -> Floats:
        """Rows of the statistic, of its window's observations, and of its direction as ±1."""
        ring, needed = int(self._lengths[-1]) + 1, int(self._state[_AGE]) + len(values)
        if len(self._past) < min(needed, ring):  # a young series holds only as much of the ring as it has used
            self._past = np.vstack([self._past, np.zeros((min(needed + needed // 4, ring) - len(self._past), 3))])
        return _extend(self._state, self._past, self._lengths, self._min_window, values)


@jit
def _extend(state: Floats, past: Floats, lengths: Ints, min_window: int, values: Floats) -> Floats:
    """Over k steps of a path z, the changes weighted 1…k sum to k·z[t] less the sum of the k values before it.

    `past` is a ring of those running sums, for the summed surprises and for the price, and of the shortest window's
    square. Slow swings in the drift, which four lags miss, make that square large throughout a series' history, so
    the statistic is scaled by its mean. The latest windows stay out of the mean, lest a bubble hide itself.
    """
    out, work, ring = np.zeros((3, len(values))), new_work(), lengths[-1] + 1
    for i in range(len(values)):
        t = int(state[_AGE])
        if t == 0:
            state[_FIRST] = values[i]
        elif values[i] != state[_PREVIOUS]:  # a stall says nothing of drift or volatility
            state[_PATH] += surprise(state, values[i] - state[_PREVIOUS], work)
        price, place = values[i] - state[_FIRST], t % ring
        past[place, 0], past[place, 1] = state[_PATH_SUM], state[_PRICE_SUM]
        past[place, 2], older = math.nan, t - lengths[-1] // 2
        if older >= 0 and not math.isnan(past[older % ring, 2]):
            state[_RECORD] += min(past[older % ring, 2] / _USUAL_SQUARE, 9 * _spread(state, min_window))
            state[_RECORDED] += 1
        if t + 1 < min_window or 4 * state[CHANGES] < min_window:
            out[0, i] = math.nan
        else:
            best, out[1, i] = 0.0, min(lengths[0], t) + 1
            for length in lengths:
                k = min(length, t)
                start = place - k if place >= k else place - k + ring
                unexplained = k * state[_PATH] - (state[_PATH_SUM] - past[start, 0])
                square = unexplained * unexplained / (k * (k + 1) * (2 * k + 1.0) / 6)
                if length == lengths[0] and unexplained != 0:
                    past[place, 2] = square
                # A price that only rises more slowly than it used to is not in a fall.
                if square > best and unexplained * (k * price - (state[_PRICE_SUM] - past[start, 1])) > 0:
                    best, out[1, i], out[2, i] = square, k + 1, math.copysign(1.0, unexplained)
            out[0, i] = math.sqrt(best / _spread(state, min_window))
        state[_PATH_SUM] += state[_PATH]
        state[_PRICE_SUM] += price
        state[_AGE], state[_PREVIOUS] = t + 1, values[i]
    return out


@jit
def _spread(state: Floats, min_window: int) -> float:
    return float(max(1.0, (_PRIOR * min_window + state[_RECORD]) / (_PRIOR * min_window + state[_RECORDED])))
