"""The volatility-robust detectors: each rebuilds the series from tamed changes, and BSADF runs on the result."""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, jit

FILTERED = ("sign", "standardised")
DECAY = 0.85
_COUNT, _PREVIOUS, _TOTAL, _SQUARES, _WEIGHT = range(5)


def new_state() -> Floats:
    return np.zeros(5)


@jit
def devolatilise(state: Floats, values: Floats, signs: bool) -> Floats:
    """The running sum of the changes' signs, or of the changes over their recent volatility.

    The latter are clipped to ±1, which keeps most of the signs' robustness and most of the changes' power.
    """
    out = np.empty(len(values))
    for t in range(len(values)):
        change = values[t] - state[_PREVIOUS] if state[_COUNT] else 0.0
        # An unchanged value says nothing of volatility: a stall would drive the estimate to zero.
        if change != 0:
            state[_SQUARES] = DECAY * state[_SQUARES] + change * change
            state[_WEIGHT] = DECAY * state[_WEIGHT] + 1
            scale = 0.0 if signs else math.sqrt(state[_SQUARES] / state[_WEIGHT])
            state[_TOTAL] += change / max(scale, abs(change))
        state[_COUNT], state[_PREVIOUS], out[t] = 1, values[t], state[_TOTAL]
    return out


def prepared(statistic: str, values: Floats) -> Floats:
    """A whole series as this statistic's windows see it."""
    return devolatilise(new_state(), values, statistic == "sign") if statistic in FILTERED else values
