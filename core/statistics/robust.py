"""The robust statistic: the stronger of two tests on the path of a series' summed innovations.

One test is the standardised sum of recent innovations, with weights that rise to the present. It has the more power on
simulated bubbles. The other is BSADF of the path, which does better on historical bubbles.
"""

import math
from functools import lru_cache

import numpy as np

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.records import new_tuple
from bubblewatch.core.statistics import innovations
from bubblewatch.core.statistics.innovations import new_scratch, next_innovation
from bubblewatch.core.statistics.interface import StatisticArrays
from bubblewatch.core.windows.state import AdfArrays, AdfWindows

# The shortest and longest window, as multiples of min_window.
SHORTEST = 0.75
LONGEST = 3
_LENGTH_COUNT = 7  # of the weighted sums; neighbouring lengths say much the same
_BSADF_OFFSET = 1.15  # added to BSADF, so that the two tests have about the same threshold
_USUAL_SQUARE = 0.85  # of a clipped innovation, on a random walk
_PRIOR_WEIGHT = 2  # of that figure against the series' own squares, in multiples of min_window
_OUTLIER = 9  # a square counts in the variance ratio as at most this many times the ratio so far
_SMALLEST_WINDOW = 6  # that has a regression with one lag

# The state holds that of `innovations`, and then these slots. A price is measured from the series' first value.
_AGE = innovations.STATE_SIZE
_PREVIOUS_VALUE = _AGE + 1
_FIRST_VALUE = _AGE + 2
_PATH = _AGE + 3  # the sum of the innovations
_PATH_SUM = _AGE + 4  # the sum of the path's earlier values
_PRICE_SUM = _AGE + 5  # the sum of the earlier prices
_SQUARES_TOTAL = _AGE + 6  # of the shortest weighted sum's past squares, over _USUAL_SQUARE
_SQUARES_COUNT = _AGE + 7
_STATE_SIZE = _AGE + 8

# The ring has a row for each recent time, with these columns.
_RING_PATH_SUM = 0
_RING_PRICE_SUM = 1
_RING_SQUARE = 2  # of the shortest weighted sum, or NaN
_RING_COLUMNS = 3


@lru_cache(maxsize=256)
def _sum_lengths(min_window: int, max_window: int | None) -> Ints:
    """Return the number of changes in each weighted sum, in rising order."""
    lengths = np.round((min_window - 1) * np.geomspace(SHORTEST, LONGEST, _LENGTH_COUNT)).astype(np.int64)
    if max_window:
        lengths = np.minimum(lengths, max_window - 1)
    return np.unique(lengths)


class RobustStatistic:
    def __init__(self, min_window: int, max_window: int | None) -> None:
        self._min_window = min_window
        self._lengths = _sum_lengths(min_window, max_window)
        self._longest_window = int(self._lengths[-1]) + 1
        self._state = np.zeros(_STATE_SIZE)
        self._ring = np.zeros((0, _RING_COLUMNS))
        self._windows = AdfWindows(max(min_window, _SMALLEST_WINDOW), self._longest_window, lags=1)

    def extend(self, values: Floats) -> StatisticArrays:
        path = _extend_path(self._state, values)
        return self._test(values, path, self._windows.extend(path))

    def restore(self, values: Floats) -> None:
        path = _extend_path(self._state, values)
        self._windows.restore(path)
        zeros = np.zeros(len(values))  # BSADF changes only the results, which are not wanted
        self._test(values, path, AdfArrays(adf=zeros, bsadf=zeros, window=zeros, above_mean=zeros))

    def _test(self, values: Floats, path: Floats, adfs: AdfArrays) -> StatisticArrays:
        age = self._windows.age
        if len(self._ring) < min(age, self._longest_window):  # a young series holds only as much ring as it has used
            missing_rows = min(age + age // 4, self._longest_window) - len(self._ring)
            self._ring = np.vstack([self._ring, np.zeros((missing_rows, _RING_COLUMNS))])
        results = _run_tests(
            self._state,
            self._ring,
            self._lengths,
            self._min_window,
            values,
            path,
            adfs.bsadf,
            adfs.window,
            adfs.above_mean,
        )
        return new_tuple(StatisticArrays, results)


@jit
def _extend_path(state: Floats, values: Floats) -> Floats:
    """Return the running sum of the innovations at each value."""
    path = np.empty(len(values))
    scratch = new_scratch()
    for i in range(len(values)):
        if state[_AGE] + i == 0:
            state[_FIRST_VALUE] = values[i]
        elif values[i] != state[_PREVIOUS_VALUE]:  # a stall says nothing of drift or volatility
            state[_PATH] += next_innovation(state, values[i] - state[_PREVIOUS_VALUE], scratch)
        state[_PREVIOUS_VALUE] = values[i]
        path[i] = state[_PATH]
    return path


@jit
def _run_tests(
    state: Floats,
    ring: Floats,
    lengths: Ints,
    min_window: int,
    values: Floats,
    path: Floats,
    bsadf: Floats,
    bsadf_window: Floats,
    bsadf_direction: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return the statistic, window and direction of the stronger test at each value.

    Slow swings in the drift, which four lags miss, make the weighted sums large throughout a series' history, so the
    sums are scaled by the shortest one's mean square. The latest squares stay out of the mean, lest a bubble hide
    itself.

    A test counts only if the price itself moved its way: a price that merely rises more slowly is not in a fall.
    """
    statistic = np.full(len(values), math.nan)
    window = np.zeros(len(values))
    direction = np.zeros(len(values))
    ring_size = lengths[-1] + 1
    for i in range(len(values)):
        t = int(state[_AGE])
        price = values[i] - state[_FIRST_VALUE]
        path_sum = state[_PATH_SUM]
        price_sum = state[_PRICE_SUM]
        now = t % ring_size
        ring[now, _RING_PATH_SUM] = path_sum
        ring[now, _RING_PRICE_SUM] = price_sum
        ring[now, _RING_SQUARE] = math.nan
        older = t - lengths[-1] // 2
        if older >= 0:
            old_square = ring[older % ring_size, _RING_SQUARE]
            if not math.isnan(old_square):
                state[_SQUARES_TOTAL] += min(old_square / _USUAL_SQUARE, _OUTLIER * _variance_ratio(state, min_window))
                state[_SQUARES_COUNT] += 1

        shortest = min(lengths[0], t)
        is_warm = t + 1 >= min_window
        if is_warm and _has_moved(shortest, path[i], path_sum, ring[(now - shortest) % ring_size, _RING_PATH_SUM]):
            best_square = 0.0
            window[i] = shortest + 1
            for length in lengths:
                k = min(length, t)
                start = now - k if now >= k else now - k + ring_size
                path_move = _weighted_sum(k, path[i], path_sum, ring[start, _RING_PATH_SUM])
                price_move = _weighted_sum(k, price, price_sum, ring[start, _RING_PRICE_SUM])
                squared_weights = k * (k + 1) * (2 * k + 1.0) / 6
                square = path_move * path_move / squared_weights
                if length == lengths[0]:
                    ring[now, _RING_SQUARE] = square
                if square > best_square and path_move * price_move > 0:
                    best_square = square
                    window[i] = k + 1
                    direction[i] = path_move
            statistic[i] = math.sqrt(best_square / _variance_ratio(state, min_window))

            k = int(bsadf_window[i]) - 1
            if k > 0 and bsadf[i] + _BSADF_OFFSET > statistic[i]:
                price_move = _weighted_sum(k, price, price_sum, ring[(t - k) % ring_size, _RING_PRICE_SUM])
                if bsadf_direction[i] * price_move > 0:
                    statistic[i] = bsadf[i] + _BSADF_OFFSET
                    window[i] = k + 1
                    direction[i] = bsadf_direction[i]
        state[_PATH_SUM] += path[i]
        state[_PRICE_SUM] += price
        state[_AGE] = t + 1
    return statistic, window, direction


@jit
def _weighted_sum(k: int, latest: float, running_sum: float, running_sum_before: float) -> float:
    """Return the sum of a series' last k changes, weighted 1…k: k times its latest value less the k values before."""
    return k * latest - (running_sum - running_sum_before)


@jit
def _has_moved(k: int, path: float, path_sum: float, path_sum_before: float) -> bool:
    """Return whether there was any innovation in the last k steps, beyond the rounding of the running sum."""
    rounding = 1e-13 * k * (abs(path_sum) + abs(path))
    return abs(_weighted_sum(k, path, path_sum, path_sum_before)) > rounding


@jit
def _variance_ratio(state: Floats, min_window: int) -> float:
    """Return the weighted sums' variance so far as a multiple of a random walk's, and at least 1."""
    prior = _PRIOR_WEIGHT * min_window
    return float(max(1.0, (prior + state[_SQUARES_TOTAL]) / (prior + state[_SQUARES_COUNT])))
