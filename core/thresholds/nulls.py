"""The bubble-free paths that the robust statistic finds hardest. Its thresholds hold on each of them."""

import numpy as np

from bubblewatch.core.compiled import Floats, jit

_MOMENTUM = 0.165  # at each of four lags: much in all, yet too little at any one for a young series to show it
_BURN_IN = 50
_TRIPLING = 0.85  # the volatility triples in this many min_windows
_MOST_LOG_GROWTH = 120  # of the volatility over a whole path, which keeps the values in the kernels' range


def hard_nulls(generator: np.random.Generator, count: int, length: int, min_window: int) -> list[Floats]:
    """Return `count` paths with spread-out momentum, and `count` with ever-rising volatility.

    Momentum is the hardest case while a series is young, and rising volatility after that.
    """
    shocks = generator.standard_normal((count, _BURN_IN + length))
    persistent_changes = _add_momentum(shocks)[:, _BURN_IN:]
    growth_rate = min(np.log(3) / (_TRIPLING * min_window), _MOST_LOG_GROWTH / length)
    growing_changes = generator.standard_normal((count, length)) * np.exp(growth_rate * np.arange(length))
    return [persistent_changes.cumsum(axis=1), growing_changes.cumsum(axis=1)]


@jit
def _add_momentum(shocks: Floats) -> Floats:
    """Turn each row into an autoregression, in place, and return the array."""
    for row in shocks:
        for t in range(4, len(row)):
            row[t] += _MOMENTUM * (row[t - 1] + row[t - 2] + row[t - 3] + row[t - 4])
    return shocks
