"""How explosive an episode is: the root δ of x[t] = μ + δ·x[t−1] + e (Phillips, Wu and Yu 2011, §3.1 and §3.2)."""

import math
from functools import cache

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.records import Root, finite

_LEAST_STEPS = 5  # from an episode's start to its peak, for an interval
_PATHS = 256
_NOISE = 65_536
_ITERATIONS = 8


def episode_root(window: Floats, span: Floats) -> Root:
    """The root of the peak's maximising window, with an interval from the `span` between the start and the peak.

    The window was picked for its high root, so no interval built on it covers. The span comes after that choice.
    Its t interval is widened to hold the estimate.
    """
    found = estimate_root(window)._replace(root_low=None, root_high=None)
    steps = len(span) - 1
    if found.root is None or steps < _LEAST_STEPS or not np.ptp(span[:-1]) > 0:
        return found
    before = span[:-1] - span[:-1].mean()
    after = span[1:] - span[1:].mean()
    slope = float(before @ after / (before @ before))
    half = _t_975(steps - 2) * math.sqrt(np.sum((after - slope * before) ** 2) / (steps - 2) / (before @ before))
    return found._replace(
        root_low=finite(min(slope - half, found.root)), root_high=finite(max(slope + half, found.root))
    )


def _t_975(freedom: int) -> float:
    """Fisher's expansion of Student's quantile, good to 0.01 from 3 degrees. It spares a replay importing SciPy."""
    return 1.959964 + 2.372272 / freedom + 2.822499 / freedom**2 + 2.555850 / freedom**3 + 1.589534 / freedom**4


def cauchy_interval(root: float, steps: int, level: float) -> tuple[float, float]:
    """For a root above 1, on a sample that was fixed in advance."""
    half = math.tan(level * math.pi / 2) * (root * root - 1) * math.exp(-steps * math.log(root))
    return root - half, root + half


def estimate_root(window: Floats) -> Root:
    x = window - window[0]
    before = x[:-1] - x[:-1].mean()
    after = x[1:] - x[1:].mean()
    n = len(x) - 1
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
    low, high = cauchy_interval(root, n, 0.95)
    return Root(least_squares, root, root_low=low, root_high=high, doubling_time=math.log(2) / math.log(root))


@cache
def _noise() -> Floats:
    """Each time takes a slice of its own, so that one short vector serves every length."""
    return np.random.default_rng(0).standard_normal(_NOISE + _PATHS)


@jit
def _indirect(target: float, rise: float, n: int, noise: Floats) -> float:
    """The δ at which least squares averages `target`, or of several the nearest.

    The bias depends on how far the path drifts, so each δ takes the μ under which it rises as far as the data did.
    """
    root = target
    sums = np.empty((4, _PATHS))
    x = sums[0]
    total = sums[1]
    squares = sums[2]
    products = sums[3]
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
