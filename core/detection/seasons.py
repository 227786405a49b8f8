"""Learns a monthly or quarterly series' seasonal pattern from its past alone, and removes it.

Each change is compared with the mean change of the year around it, which is known half a year later. A season's factor
is the mean of those deviations over all earlier years. The factors are centred on zero, renewed once a year, and
subtracted from the changes.
"""

# ruff: noqa: FBT001  (numba is slow to take keywords)
import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.records.flags import HALTED, JUMP, SEASONAL, SPLIT
from bubblewatch.core.settings import LEARNING_YEARS

_HARMFUL_VARIANCE_RATIO = 0.3  # of the pattern to the rest of the deviations
_SKIPPED_AFTER_JUMP = 10  # changes, among which the jump may be undone

# The state has a row for each of these, and a column for each season.
_SUMS = 0  # of the deviations
_SQUARES = 1
_COUNTS = 2
_FACTORS = 3
_CHANGES = 4  # the last year's, by season
# Its last rows use only their first column.
_OBSERVATIONS = 5
_LAST_PERIOD = 6
_LAST_VALUE = 7
_SHIFT = 8  # all that has been subtracted so far
_UNBROKEN = 9  # ordinary one-period changes in a row
_TOLD = 10


def new_state(seasons: int) -> Floats:
    return np.zeros((_TOLD + 1, seasons))


@jit
def learn(state: Floats, periods: NDArray[np.int64], values: Floats, remove: bool, flags: NDArray[np.uint8]) -> int:
    """Take in the next values, and adjust them in place if `remove` is true.

    Otherwise flag the first value at which a harmful pattern shows, and return that flag.
    """
    seasons = state.shape[1]
    found = 0
    for i in range(len(values)):
        if state[_OBSERVATIONS, 0]:
            last_period = int(state[_LAST_PERIOD, 0])
            # Whole years add nothing, since the factors sum to zero.
            for step in range((periods[i] - last_period) % seasons):
                state[_SHIFT, 0] += state[_FACTORS, (last_period + 1 + step) % seasons]
            if flags[i] & (JUMP | SPLIT):
                state[_UNBROKEN, 0] = -_SKIPPED_AFTER_JUMP
            elif flags[i] & HALTED or periods[i] != last_period + 1:
                state[_UNBROKEN, 0] = 0
            else:
                _add_change(state, periods[i], values[i] - state[_LAST_VALUE, 0])
        state[_OBSERVATIONS, 0] += 1
        state[_LAST_PERIOD, 0] = periods[i]
        state[_LAST_VALUE, 0] = values[i]
        if remove:
            values[i] -= state[_SHIFT, 0]

        count = int(state[_OBSERVATIONS, 0])
        if count % seasons == 0 and count >= LEARNING_YEARS * seasons:
            _renew_factors(state)
            if not remove and not state[_TOLD, 0] and _is_harmful(state):
                state[_TOLD, 0] = 1.0
                flags[i] |= SEASONAL
                found = SEASONAL
    return found


@jit
def _add_change(state: Floats, period: int, change: float) -> None:
    """Record the change, and the deviation of the change half a year before it."""
    seasons = state.shape[1]
    year_ago = state[_CHANGES, period % seasons]
    state[_CHANGES, period % seasons] = change
    state[_UNBROKEN, 0] += 1
    if state[_UNBROKEN, 0] <= seasons:
        return
    # The two changes at the ends of the year have half weight, which centres it.
    total = (year_ago - change) / 2
    for season in range(seasons):
        total += state[_CHANGES, season]
    middle = (period - seasons // 2) % seasons
    deviation = state[_CHANGES, middle] - total / seasons
    state[_SUMS, middle] += deviation
    state[_SQUARES, middle] += deviation * deviation
    state[_COUNTS, middle] += 1


@jit
def _renew_factors(state: Floats) -> None:
    seasons = state.shape[1]
    total = 0.0
    for season in range(seasons):
        state[_FACTORS, season] = state[_SUMS, season] / max(state[_COUNTS, season], 1)
        total += state[_FACTORS, season]
    for season in range(seasons):
        state[_FACTORS, season] -= total / seasons


@jit
def _is_harmful(state: Floats) -> bool:
    """Return whether the pattern is beyond chance, by an analysis of variance, and large enough to matter."""
    seasons = state.shape[1]
    count = 0.0
    between = 0.0
    within = 0.0
    for season in range(seasons):
        count += state[_COUNTS, season]
        between += state[_COUNTS, season] * state[_FACTORS, season] ** 2
        within += state[_SQUARES, season] - state[_SUMS, season] ** 2 / max(state[_COUNTS, season], 1)
    freedom = count - seasons
    if freedom < seasons:
        return False
    between /= seasons - 1
    within = max(within, 0.0) / freedom
    # The test is repeated every year, so its limit lies near the 0.01% point of the F distribution.
    limit = (2.3 + 15 / (seasons - 1)) * (1 + 20 / freedom)
    pattern_variance = (between - within) * seasons / count
    is_more_than_rounding = between > 1e-20 * max(1.0, state[_LAST_VALUE, 0] ** 2)
    is_beyond_chance = is_more_than_rounding and between > limit * within
    return bool(is_beyond_chance and pattern_variance > _HARMFUL_VARIANCE_RATIO * within)
