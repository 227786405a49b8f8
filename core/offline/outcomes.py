"""What followed each time of a series. This is hindsight."""

import math
from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats, Ints, jit


class Outcomes(NamedTuple):
    """Arrays by position. Each entry looks as far as that position's horizon, or the end of the series."""

    further_rise: Floats  # to the highest level, before any crash
    deepest_fall: Floats  # from the highest level since
    crash: Ints  # the position at which that fall first reaches the given size, or −1
    peak: Ints  # the position of the highest level, before any crash


def outcomes(levels: Floats, ends: Ints, fall: float) -> Outcomes:
    """Return what followed each position. `ends` holds each horizon's last position, and a crash is a `fall`."""
    rises, falls, crashes, peaks = _outcomes(levels, ends, fall)
    return Outcomes(further_rise=rises, deepest_fall=falls, crash=crashes, peak=peaks)


@jit
def _outcomes(levels: Floats, ends: Ints, fall: float) -> tuple[Floats, Floats, Ints, Ints]:
    count = len(levels)
    rises = np.zeros(count)
    falls = np.zeros(count)
    crashes = np.full(count, -1)
    peaks = np.arange(count)
    for t in range(count):
        high = levels[t]
        for later in range(t + 1, ends[t] + 1):
            if levels[later] > high:
                high = levels[later]
                if crashes[t] < 0:
                    peaks[t] = later
            elif high > 0:
                falls[t] = max(falls[t], 1 - levels[later] / high)
                if crashes[t] < 0 and levels[later] / high - 1 <= -fall:
                    crashes[t] = later
        rises[t] = levels[peaks[t]] / levels[t] - 1 if levels[t] > 0 else math.nan
    return rises, falls, crashes, peaks
