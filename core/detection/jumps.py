"""The jump guard: finds a change too large to be believed, and can keep it out of the tested path.

Live, a typo and a split look alike. So mending leaves a jump out at once, by rescaling all that follows. If the value
soon comes back, the old scale returns, and the net change counts.
"""

# ruff: noqa: FBT001  (numba is slow to take keywords)
import math

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.records.flags import JUMP
from bubblewatch.core.windows.state import LARGEST

# A jump passes both limits. Together they fire about once in 100 years of a real price, and see nearly every 2:1 split.
LEAST_FACTOR = 1.7
TIMES_USUAL = 8.0
RECENT = 60  # changes from which the usual size of a change is taken
_WILD_FACTOR = 20.0
_RETURN_WITHIN = 10  # observations within which a jump back restores the old scale

# The guard's state is one array, since numba passes that fastest: a ring of the recent changes' sizes, and these slots.
_TOTAL = RECENT  # of the ring
_COUNT = RECENT + 1  # changes so far
_LAST = RECENT + 2  # the last value
_MENDED = RECENT + 3  # the last value as mended: value * factor + shift
_FACTOR = RECENT + 4
_SHIFT = RECENT + 5
_STARTED = RECENT + 6
_BEFORE_JUMP = RECENT + 7  # the value before the last jump
_OLD_FACTOR = RECENT + 8  # the factor and shift before the last jump
_OLD_SHIFT = RECENT + 9
_SINCE_JUMP = RECENT + 10  # observations


def new_state() -> Floats:
    return np.zeros(_SINCE_JUMP + 1)


@jit
def guard(
    state: Floats,
    values: Floats,
    log: bool,
    mend: bool,
    tested: Floats,
    flags: NDArray[np.uint8],
) -> None:
    """Mend `values` in place if asked to, and fill in the values to test and the flag JUMP."""
    for i in range(len(values)):
        flags[i] = 0
        if state[_STARTED]:
            if _step(state, values[i], log):
                flags[i] = JUMP
        else:
            state[_STARTED] = 1.0
            state[_FACTOR] = 1.0
            state[_SINCE_JUMP] = math.inf
            state[_MENDED] = values[i]
        state[_LAST] = values[i]
        if mend:
            values[i] = state[_MENDED]
        tested[i] = math.log(values[i]) if log else values[i]


@jit
def logarithms(values: Floats) -> Floats:
    """Return the logarithms as `guard` takes them. NumPy's can differ in the last bit."""
    out = np.empty(len(values))
    for i in range(len(values)):
        out[i] = math.log(values[i])
    return out


@jit
def _step(state: Floats, value: float, log: bool) -> bool:
    """Take in any value but the first, and return whether it is a new jump."""
    last = state[_LAST]
    limit = _limit(state, value, log)
    is_large = _is_jump(last, value, limit, log)
    state[_SINCE_JUMP] += 1
    may_return = state[_SINCE_JUMP] == 1 or (is_large and state[_SINCE_JUMP] <= _RETURN_WITHIN)
    returns = may_return and _returns(state[_BEFORE_JUMP], last, value, limit, log)
    is_new_jump = is_large and not returns
    if returns:
        state[_FACTOR] = state[_OLD_FACTOR]
        state[_SHIFT] = state[_OLD_SHIFT]
        state[_SINCE_JUMP] = math.inf
    elif is_large:
        _rescale(state, last, value)
    if value != last and not is_new_jump:
        state[_MENDED] = value * state[_FACTOR] + state[_SHIFT]
        if not abs(state[_MENDED]) <= LARGEST or (log and not state[_MENDED] > 0):  # the scale is unusable: drop it
            state[_FACTOR] = 1.0
            state[_SHIFT] = 0.0
            state[_MENDED] = value

    # A jump counts as a change at the limit, so that a series which is that wild teaches the guard so.
    size = _size(last, value, log)
    if limit > 0 or state[_COUNT] < 2:
        size = min(size, limit)
    if is_large:  # in a short record it would hide the next one
        size *= min(1.0, (state[_COUNT] + 1) / RECENT)
    slot = int(state[_COUNT]) % RECENT
    state[_TOTAL] += size - state[slot]
    state[slot] = size
    state[_COUNT] += 1
    return is_new_jump


@jit
def _rescale(state: Floats, last: float, value: float) -> None:
    """Change the scale so that `value` is mended to what `last` was."""
    state[_SINCE_JUMP] = 0.0
    state[_BEFORE_JUMP] = last
    state[_OLD_FACTOR] = state[_FACTOR]
    state[_OLD_SHIFT] = state[_SHIFT]
    if min(last, value) > 0:
        state[_FACTOR] *= last / value
    else:
        state[_SHIFT] += state[_FACTOR] * (last - value)


@jit
def _size(before: float, after: float, log: bool) -> float:
    return abs(math.log(after / before) if log else after - before)


@jit
def _limit(state: Floats, value: float, log: bool) -> float:
    """Return the largest size that the change to `value` may have."""
    count = min(state[_COUNT], RECENT)
    usual = max(state[_TOTAL], 0.0) / max(count, 1)
    if log:
        return max(math.log(LEAST_FACTOR), TIMES_USUAL * usual)
    # A level near zero passes any factor, so this limit stands alone, and must allow for a short record.
    limit = TIMES_USUAL * usual * (1 + 10 / count) if count > 1 else math.inf
    last = state[_LAST]
    # A level that has been wild can lose nearly all of itself within that limit.
    if min(last, value) > 0 and max(value / last, last / value) > _WILD_FACTOR:
        limit = min(limit, TIMES_USUAL / 2 * usual)
    return limit


@jit
def _is_jump(before: float, after: float, limit: float, log: bool) -> bool:
    is_far = before * after <= 0 or max(after / before, before / after) > LEAST_FACTOR
    return is_far and _size(before, after, log) > limit


@jit
def _returns(before_jump: float, last: float, value: float, limit: float, log: bool) -> bool:
    """Return whether `value` is back near where the series stood before its last jump."""
    is_nearer = _size(before_jump, value, log) < _size(last, value, log)
    return is_nearer and not _is_jump(before_jump, value, limit, log)
