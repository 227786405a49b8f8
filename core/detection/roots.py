"""How explosive an episode is: the root δ of x[t] = μ + δ·x[t−1] + e (Phillips, Wu and Yu 2011, §3.1 and §3.2)."""

import math
from functools import cache

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.records import Root

_CAUCHY_95 = math.tan(0.475 * math.pi)
_PATHS = 256
_NOISE = 65_536
_ITERATIONS = 8


def estimate_root(window: Floats) -> Root:
    x = window - window[0]
    before, after, n = x[:-1] - x[:-1].mean(), x[1:] - x[1:].mean(), len(x) - 1
    if n < 3 or not before @ before > 0:
        return Root()
    least_squares = float(before @ after / (before @ before))
    deviation = math.sqrt(np.sum((after - least_squares * before) ** 2) / (n - 2))
    root = least_squares
    # Past this much growth the bias is far below rounding, and a simulated path would overflow.
    if deviation > 0 and 0 < least_squares < math.exp(30 / n):
        root = _indirect(least_squares, x[-1] / deviation, n, _noise())
    if root <= 1:
        return Root(least_squares, root)
    half = _CAUCHY_95 * (root * root - 1) * math.exp(-n * math.log(root))
    return Root(
        root_ls=least_squares,
        root=root,
        root_low=root - half,
        root_high=root + half,
        doubling_time=math.log(2) / math.log(root),
    )


@cache
def _noise() -> Floats:
    """Each time takes a slice of its own, so that one short vector serves every length."""
    return np.random.default_rng(0).standard_normal(_NOISE + _PATHS)


@jit
def _indirect(target: float, rise: float, n: int, noise: Floats) -> float:
    """The δ at which least squares averages `target`, or of several the nearest.

    The bias depends on how far the path drifts, so each δ takes the μ under which it rises as far as the data did.
    """
    root, sums = target, np.empty((4, _PATHS))
    x, total, squares, products = sums[0], sums[1], sums[2], sums[3]
    for _ in range(_ITERATIONS):
        intercept = rise / n if root == 1 else rise * (root - 1) / (math.exp(n * math.log(root)) - 1)
        for h in range(_PATHS):
            x[h] = total[h] = squares[h] = products[h] = 0.0
        for t in range(n):
            shocks = noise[t * (_PATHS + 1) % _NOISE :]
            for h in range(_PATHS):
                change = intercept + (root - 1) * x[h] + shocks[h]
                total[h] += x[h]
                squares[h] += x[h] * x[h]
                products[h] += x[h] * change
                x[h] += change
        mean = 1.0
        for h in range(_PATHS):
            mean += (products[h] - total[h] * x[h] / n) / (squares[h] - total[h] * total[h] / n) / _PATHS
        root += target - mean
    return root
