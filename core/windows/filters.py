"""The volatility-robust statistics: each rebuilds the series from rescaled changes, and BSADF runs on the result."""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, jit

FILTERED = ("sign", "standardised")
DECAY = 0.85  # of the weight of a squared change, with each later change

# The slots of the state.
_HAS_PREVIOUS = 0
_PREVIOUS = 1
_TOTAL = 2  # the rebuilt series' latest value
_SQUARES = 3  # the weighted sum of squared changes
_SQUARES_WEIGHT = 4
_STATE_SIZE = 5


def new_state() -> Floats:
    return np.zeros(_STATE_SIZE)


@jit
def devolatilise(state: Floats, values: Floats, signs: bool) -> Floats:  # noqa: FBT001  # a numba kernel
    """Return the running sum of the changes' signs, or of the changes over their recent volatility.

    Those ratios are clipped to ±1, which keeps most of the signs' robustness and most of the changes' power.
    """
    path = np.empty(len(values))
    for t in range(len(values)):
        change = values[t] - state[_PREVIOUS] if state[_HAS_PREVIOUS] else 0.0
        # An unchanged value says nothing of volatility: a stall would drive the estimate to zero.
        if change != 0:
            state[_SQUARES] = DECAY * state[_SQUARES] + change * change
            state[_SQUARES_WEIGHT] = DECAY * state[_SQUARES_WEIGHT] + 1
            scale = 0.0 if signs else math.sqrt(state[_SQUARES] / state[_SQUARES_WEIGHT])
            state[_TOTAL] += change / max(scale, abs(change))
        state[_HAS_PREVIOUS] = 1
        state[_PREVIOUS] = values[t]
        path[t] = state[_TOTAL]
    return path


def prepared(statistic: str, values: Floats) -> Floats:
    """Return a whole series as this statistic's windows see it."""
    if statistic not in FILTERED:
        return values
    return devolatilise(new_state(), values, signs=statistic == "sign")
