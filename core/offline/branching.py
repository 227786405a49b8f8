"""The GSADF of a long Gaussian random walk, by branch and bound over its windows.

Moving a window's ends by k of its n rows moves the t-ratio by a few times √(k/n). So a square of starts and ends is
dropped if its middle window lies too far under the best so far, and is otherwise cut in four. Any one window costs
O(lags³) from running sums. The bound is a matter of chance, and an outlier would break it: it is not for real prices.
"""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, Ints, jit

_REACH = 10.0  # times √(side / degrees of freedom): how far a square's best window may lie above its middle one
_COARSEST = 0.25  # side / degrees of freedom, above which the bound would drop nothing


@jit
def walk_gsadf(x: Floats, shortest: int, longest: int, lags: int) -> float:
    work = np.empty((lags + 3, lags + 3))
    start, stop = _best_window(_running_sums(x, lags), work, shortest, min(longest, len(x)))
    # Sums from the window's own start keep more digits.
    return _t_ratio(_running_sums(x[start:stop], lags), work, 0, stop - start)


@jit
def _running_sums(x: Floats, lags: int) -> Floats:
    """Row t holds the cross-products of the regression's rows before t: 1, the lags, the level and Δx."""
    row, middle = np.ones(lags + 3), x[len(x) // 2]
    sums = np.zeros((len(x) + 1, len(row) * (len(row) + 1) // 2))
    for t in range(lags + 1, len(x)):
        for j in range(1, lags + 1):
            row[j] = x[t - j] - x[t - j - 1]
        row[lags + 1], row[lags + 2] = x[t - 1] - middle, x[t] - x[t - 1]
        place = 0
        for i in range(len(row)):
            for j in range(i + 1):
                sums[t + 1, place] = sums[t, place] + row[i] * row[j]
                place += 1
    return sums


@jit
def _t_ratio(sums: Floats, work: Floats, start: int, stop: int) -> float:
    """Of the window x[start:stop], by eliminating the other regressors."""
    last, place = len(work) - 1, 0
    for i in range(last + 1):
        for j in range(i + 1):
            work[i, j] = sums[stop, place] - sums[start + last - 1, place]
            place += 1
    for k in range(last - 1):
        inverse = 1 / work[k, k]
        for i in range(k + 1, last + 1):
            ratio = work[i, k] * inverse
            for j in range(k + 1, i + 1):
                work[i, j] -= ratio * work[j, k]
    cross, freedom = work[last, last - 1], work[0, 0] - last
    return float(cross * math.sqrt(freedom / (work[last - 1, last - 1] * work[last, last] - cross * cross)))


@jit
def _best_window(sums: Floats, work: Floats, shortest: int, longest: int) -> tuple[int, int]:
    """All squares of one size are seen before any is cut, so the best is soon high."""
    end, spent = len(sums) - 1, 2 * len(work) - 3
    side, corners = 1 << math.ceil(math.log2(end)), np.zeros((1, 2), np.int64)
    best, window = -math.inf, (0, shortest)
    while side:
        bounds = np.full(len(corners), -math.inf)
        for i in range(len(corners)):
            s, t = corners[i, 0], corners[i, 1]
            s_most, t_most = min(s + side, end) - 1, min(t + side, end) - 1
            s, t = max(s, t + 1 - longest), max(t, s + shortest - 1)
            s_most, t_most = min(s_most, t_most + 1 - shortest), min(t_most, s_most + longest - 1)
            if s > s_most or t > t_most:
                continue
            share = side / (max(shortest, t + 1 - s_most) - spent)
            if share > _COARSEST and side > 1:
                bounds[i] = math.inf
                continue
            s = (s + s_most) // 2
            t = min(max((t + t_most) // 2, s + shortest - 1), s + longest - 1)
            found = _t_ratio(sums, work, s, t + 1)
            bounds[i] = found + _REACH * math.sqrt(share)
            if found > best:
                best, window = found, (s, t + 1)
        side //= 2
        corners = _quarters(corners, bounds, best, side)
    return window


@jit
def _quarters(corners: Ints, bounds: Floats, best: float, side: int) -> Ints:
    """Of the squares that could hold a better window."""
    found, count = np.empty((4 * len(corners), 2), np.int64), 0
    for i in range(len(corners)):
        for quarter in range(4 if bounds[i] > best else 0):
            found[count, 0] = corners[i, 0] + side * (quarter & 1)
            found[count, 1] = corners[i, 1] + side * (quarter >> 1)
            count += 1
    return found[:count]
