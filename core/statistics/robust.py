"""The robust statistic: two looks at the path of a series' summed surprises, of which the stronger counts.

One is the standardised sum of recent surprises, with weights that rise to the present; it has the power on simulated
bubbles. The other is BSADF of that path, which does better on history's.
"""

import math
from functools import lru_cache

import numpy as np

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.statistics.innovations import SIZE, new_work, surprise
from bubblewatch.core.windows.state import AdfWindows

SHORTEST, LONGEST = 0.75, 3  # windows, as multiples of min_window
_STEPS = 6  # between them, for the sums; neighbouring windows say much the same
_OFFSET = 1.15  # added to BSADF, so that the two looks have about the same threshold
_USUAL_SQUARE = 0.85  # of a clipped surprise, on a random walk
_PRIOR = 2  # the weight of that figure against the series' own record, in multiples of min_window
_AGE, _PREVIOUS, _FIRST, _PATH, _PATH_SUM, _PRICE_SUM, _RECORD, _RECORDED = range(SIZE, SIZE + 8)
_SMALLEST_WINDOW = 6  # that has a regression with one lag


@lru_cache(maxsize=256)
def _lengths(min_window: int, max_window: int | None) -> Ints:
    """Of the sums, in changes."""
    changes = np.round((min_window - 1) * np.geomspace(SHORTEST, LONGEST, _STEPS + 1)).astype(np.int64)
    return np.unique(np.minimum(changes, max_window - 1) if max_window else changes)


class RobustStatistic:
    def __init__(self, min_window: int, max_window: int | None) -> None:
        self._min_window = min_window
        self._lengths = _lengths(min_window, max_window)
        self._state = np.zeros(SIZE + 8)
        self._past = np.zeros((0, 3))
        self._windows = AdfWindows(max(min_window, _SMALLEST_WINDOW), int(self._lengths[-1]) + 1, 1)

    def extend(self, values: Floats) -> Floats:
        path = _path(self._state, values)
        return self._scan(values, path, self._windows.extend(path))

    def restore(self, values: Floats) -> None:
        path = _path(self._state, values)
        self._windows.restore(path)
        self._scan(values, path, np.zeros((4, len(values))))

    def _scan(self, values: Floats, path: Floats, windows: Floats) -> Floats:
        ring = int(self._lengths[-1]) + 1
        needed = self._windows.age
        if len(self._past) < min(needed, ring):  # a young series holds only as much of the ring as it has used
            self._past = np.vstack([self._past, np.zeros((min(needed + needed // 4, ring) - len(self._past), 3))])
        return _scan(self._state, self._past, self._lengths, self._min_window, values, path, windows)


@jit
def _path(state: Floats, values: Floats) -> Floats:
    out = np.empty(len(values))
    work = new_work()
    for i in range(len(values)):
        if state[_AGE] + i == 0:
            state[_FIRST] = values[i]
        elif values[i] != state[_PREVIOUS]:  # a stall says nothing of drift or volatility
            state[_PATH] += surprise(state, values[i] - state[_PREVIOUS], work)
        state[_PREVIOUS], out[i] = values[i], state[_PATH]
    return out


@jit
def _scan(
    state: Floats, past: Floats, lengths: Ints, min_window: int, values: Floats, path: Floats, windows: Floats
) -> Floats:
    """Over k steps of a path z, the changes weighted 1…k sum to k·z[t] less the sum of the k values before it.

    `past` is a ring of those running sums, for the path and for the price, and of the shortest sum's square. Slow
    swings in the drift, which four lags miss, make that square large throughout a series' history, so the sums are
    scaled by its mean. The latest ones stay out of the mean, lest a bubble hide itself.

    A look counts only if the price itself moved its way: one that merely rises more slowly is not in a fall.
    """
    out = np.zeros((3, len(values)))
    ring = lengths[-1] + 1
    for i in range(len(values)):
        t = int(state[_AGE])
        price = values[i] - state[_FIRST]
        place = t % ring
        older = t - lengths[-1] // 2
        past[place, 0], past[place, 1], past[place, 2] = state[_PATH_SUM], state[_PRICE_SUM], math.nan
        if older >= 0 and not math.isnan(past[older % ring, 2]):
            state[_RECORD] += min(past[older % ring, 2] / _USUAL_SQUARE, 9 * _spread(state, min_window))
            state[_RECORDED] += 1
        out[0, i] = math.nan
        if t + 1 >= min_window and _has_moved(past, place, ring, min(lengths[0], t), state[_PATH_SUM], path[i]):
            best, out[1, i] = 0.0, min(lengths[0], t) + 1
            for length in lengths:
                k = min(length, t)
                start = place - k if place >= k else place - k + ring
                unexplained = k * path[i] - (state[_PATH_SUM] - past[start, 0])
                square = unexplained * unexplained / (k * (k + 1) * (2 * k + 1.0) / 6)
                if length == lengths[0]:
                    past[place, 2] = square
                if square > best and unexplained * (k * price - (state[_PRICE_SUM] - past[start, 1])) > 0:
                    best, out[1, i], out[2, i] = square, k + 1, unexplained
            out[0, i] = math.sqrt(best / _spread(state, min_window))
            k = int(windows[2, i]) - 1
            stronger = k > 0 and windows[1, i] + _OFFSET > out[0, i]
            if stronger and windows[3, i] * (k * price - (state[_PRICE_SUM] - past[(t - k) % ring, 1])) > 0:
                out[0, i], out[1, i], out[2, i] = windows[1, i] + _OFFSET, k + 1, windows[3, i]
        state[_PATH_SUM] += path[i]
        state[_PRICE_SUM] += price
        state[_AGE] = t + 1
    return out


@jit
def _has_moved(past: Floats, place: int, ring: int, k: int, path_sum: float, path: float) -> bool:
    """Whether there was any surprise in the last k steps, beyond the rounding of the running sum."""
    return bool(abs(k * path - (path_sum - past[(place - k) % ring, 0])) > 1e-13 * k * (abs(path_sum) + abs(path)))


@jit
def _spread(state: Floats, min_window: int) -> float:
    return float(max(1.0, (_PRIOR * min_window + state[_RECORD]) / (_PRIOR * min_window + state[_RECORDED])))
