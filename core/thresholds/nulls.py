"""The bubble-free paths that the robust statistic finds hardest. Its thresholds hold on each of them."""

import numpy as np

from bubblewatch.core.compiled import Floats, jit

_MOMENTUM = 0.165  # at each of four lags: much in all, yet too little at any one for a young series to show it
_BURN_IN = 50
_TRIPLING = 0.85  # the volatility triples in this many min_windows


def hard_nulls(random: np.random.Generator, count: int, length: int, min_window: int) -> list[Floats]:
    """Spread-out momentum, which is hardest while a series is young, and ever-rising volatility, for the rest."""
    persistent = _with_momentum(random.standard_normal((count, _BURN_IN + length)))[:, _BURN_IN:]
    pace = min(np.log(3) / (_TRIPLING * min_window), 120 / length)
    wilder = random.standard_normal((count, length)) * np.exp(pace * np.arange(length))
    return [persistent.cumsum(axis=1), wilder.cumsum(axis=1)]


@jit
def _with_momentum(shocks: Floats) -> Floats:
    for row in shocks:
        for t in range(4, len(row)):
            row[t] += _MOMENTUM * (row[t - 1] + row[t - 2] + row[t - 3] + row[t - 4])
    return shocks
