"""The jump guard: finds a change too large to be believed, and can keep it out of the tested path."""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.windows.state import LARGEST

# A jump passes both. Together they fire about once in 100 years of a real price, and see nearly every 2:1 split.
LEAST_FACTOR = 1.7
TIMES_USUAL = 8.0
RECENT = 60  # changes behind the usual one
# The state: a ring of the recent changes' sizes, and then these.
_TOTAL, _COUNT, _LAST, _MENDED, _FACTOR, _SHIFT, _STARTED = range(RECENT, RECENT + 7)
_BEFORE, _OLD_FACTOR, _OLD_SHIFT, _SINCE = range(RECENT + 7, RECENT + 11)  # of the last jump
SIZE = RECENT + 11
_WILD_FACTOR = 20.0
_RETURN = 10  # observations within which a jump back restores the old scale


@jit
def guard(state: Floats, levels: Floats, log: bool, mend: bool) -> Floats:
    """Rows of each level as mended, of the number to test, and of 1 where it jumped.

    Live, a typo and a split look alike. So a jump is left out at once, by rescaling all that follows. If the value
    soon comes back, the old scale returns, and the net change counts.
    """
    out = np.zeros((3, len(levels)))
    for i in range(len(levels)):
        level = levels[i]
        last = state[_LAST]
        if not state[_STARTED]:
            state[_STARTED], state[_FACTOR], state[_SINCE], state[_MENDED] = 1.0, 1.0, math.inf, level
        else:
            size = _size(last, level, log)
            limit = _limit(state, log)
            usual = max(state[_TOTAL], 0.0) / max(min(state[_COUNT], RECENT), 1)
            # A level that has been wild can lose nearly all of itself within that limit.
            if not log and min(last, level) > 0 and max(level / last, last / level) > _WILD_FACTOR:
                limit = min(limit, TIMES_USUAL / 2 * usual)
            jumped = _is_jump(last, level, limit, log)
            state[_SINCE] += 1
            recent = state[_SINCE] == 1 or (jumped and state[_SINCE] <= _RETURN)
            if recent and _returns(state[_BEFORE], last, level, limit, log):
                state[_FACTOR], state[_SHIFT], state[_SINCE] = state[_OLD_FACTOR], state[_OLD_SHIFT], math.inf
            elif jumped:
                out[2, i], state[_SINCE] = 1.0, 0.0
                state[_BEFORE], state[_OLD_FACTOR], state[_OLD_SHIFT] = last, state[_FACTOR], state[_SHIFT]
                if min(last, level) > 0:
                    state[_FACTOR] *= last / level
                else:
                    state[_SHIFT] += state[_FACTOR] * (last - level)
            if level != last and not out[2, i]:
                state[_MENDED] = level * state[_FACTOR] + state[_SHIFT]
                if not abs(state[_MENDED]) <= LARGEST or (log and not state[_MENDED] > 0):
                    state[_FACTOR], state[_SHIFT], state[_MENDED] = 1.0, 0.0, level
            # A jump counts as a change at the limit, so that a series which is that wild teaches the guard so.
            place = int(state[_COUNT]) % RECENT
            counted = min(size, limit) if limit > 0 or state[_COUNT] < 2 else size
            if jumped:  # in a short record it would hide the next one
                counted *= min(1.0, (state[_COUNT] + 1) / RECENT)
            state[_TOTAL] += counted - state[place]
            state[place] = counted
            state[_COUNT] += 1
        state[_LAST] = level
        out[0, i] = state[_MENDED] if mend else level
        out[1, i] = math.log(out[0, i]) if log else out[0, i]
    return out


@jit
def logarithms(levels: Floats) -> Floats:
    """As `guard` takes them. NumPy's can differ in the last bit."""
    out = np.empty(len(levels))
    for i in range(len(levels)):
        out[i] = math.log(levels[i])
    return out


@jit
def _size(before: float, after: float, log: bool) -> float:
    return abs(math.log(after / before) if log else after - before)


@jit
def _limit(state: Floats, log: bool) -> float:
    count = min(state[_COUNT], RECENT)
    usual = max(state[_TOTAL], 0.0) / max(count, 1)
    if log:
        return max(math.log(LEAST_FACTOR), TIMES_USUAL * usual)
    # A level near zero passes any factor, so this limit stands alone, and must allow for a short record.
    return TIMES_USUAL * usual * (1 + 10 / count) if count > 1 else math.inf


@jit
def _is_jump(before: float, after: float, limit: float, log: bool) -> bool:
    far = before * after <= 0 or max(after / before, before / after) > LEAST_FACTOR
    return far and _size(before, after, log) > limit


@jit
def _returns(before: float, jumped: float, level: float, limit: float, log: bool) -> bool:
    return not _is_jump(before, level, limit, log) and _size(before, level, log) < _size(jumped, level, log)
