"""Finds what spoils a feed short of a jump: halts, prices that rarely move or are interpolated, and splits."""

# ruff: noqa: FBT001  (numba is slow to take keywords)
import math

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.records.flags import HALT, HALTED, INTERPOLATED, JUMP, RARELY_MOVES, SPLIT

HALT_REPEATS = 8  # from this many in a row on, the kernel too would take the price for stalled

# New shares for old ones. Above the last, the jump guard sees every split.
SPLIT_RATIOS = ((5, 4), (4, 3), (3, 2), (5, 3), (2, 1), (5, 2), (3, 1), (4, 1), (5, 1))
_SPLIT_SIZES = tuple(math.log(new / old) for new, old in SPLIT_RATIOS)
_SPLIT_TIMES_USUAL = 10.0  # the worst months of the S&P 500 reach 8 to 9.7
_SPLIT_TOLERANCE_TIMES_USUAL = 3.0  # the price also moves as usual on the day of its split
_SPLIT_TOLERANCE_RANGE = (0.005, 0.05)
# An index may be given any new base, so such a move must stand out much more.
_REBASE_TIMES_USUAL = 20.0
_REBASE_LEAST_SIZE = 0.1

_MEMORY = 40  # changes, over which the running means are taken
_LEAST_CHANGES = 20  # before a running mean is trusted
_RARELY_MOVES_SHARE = 0.6
_INTERPOLATED_SHARE = 0.5
_EQUAL_CHANGES = 0.002  # two changes are equal if they differ by less than this share

# The slots of the state.
_COUNT = 0  # values so far
_LAST_RAW = 1
_LAST_RATIO = 2
_REPEATS = 3  # in a row
_MOVES = 4  # changes so far that were not zero
_USUAL = 5  # the running mean of their sizes, in logarithms
_LAST_CHANGE = 6
_REPEAT_SHARE = 7  # the running share of repeats, leaving out halts
_REPEAT_SHARE_BEFORE_RUN = 8
_EQUAL_SHARE = 9  # the running share of changes that equal the one before
_RARELY_MOVES_TOLD = 10
_INTERPOLATED_TOLD = 11
_JUST_JUMPED = 12


def new_state() -> Floats:
    return np.zeros(_JUST_JUMPED + 1)


def nearest_split(factor: float) -> tuple[int, int] | None:
    """Return the new and old shares of the split that would multiply the price by about that factor, if any would."""
    if not 0 < factor < math.inf:  # the ratio of two extreme prices can underflow or overflow
        return None
    size = abs(math.log(factor))
    distance, (new, old) = min(
        (abs(size - split), ratio) for split, ratio in zip(_SPLIT_SIZES, SPLIT_RATIOS, strict=True)
    )
    if distance > _SPLIT_TOLERANCE_RANGE[1]:
        return None
    return (new, old) if factor < 1 else (old, new)


@jit
def check(state: Floats, raw: Floats, ratios: Floats, may_split: bool, flags: NDArray[np.uint8]) -> int:
    """Add to `flags`, which the jump guard has filled in, and return all their bits together.

    `raw` are the values as they came, and `ratios` the same after `splits` and `divide_by`.
    """
    all_bits = 0
    for i in range(len(raw)):
        if state[_COUNT]:
            flags[i] |= _check_repeats(state, raw[i] == state[_LAST_RAW])
            if raw[i] != state[_LAST_RAW]:
                flags[i] |= _check_interpolation(state, raw[i] - state[_LAST_RAW])
                if min(ratios[i], state[_LAST_RATIO]) > 0:
                    size = abs(math.log(ratios[i]) - math.log(state[_LAST_RATIO]))
                    flags[i] |= _check_move(state, size, may_split, flags[i] & JUMP > 0)
        state[_COUNT] += 1
        state[_LAST_RAW] = raw[i]
        state[_LAST_RATIO] = ratios[i]
        all_bits |= flags[i]
    return all_bits


@jit
def _check_repeats(state: Floats, repeated: bool) -> int:
    if repeated and not state[_REPEATS]:
        state[_REPEAT_SHARE_BEFORE_RUN] = state[_REPEAT_SHARE]
    state[_REPEATS] = state[_REPEATS] + 1 if repeated else 0
    if state[_REPEATS] >= HALT_REPEATS:
        state[_REPEAT_SHARE] = state[_REPEAT_SHARE_BEFORE_RUN]
        return HALT | HALTED if state[_REPEATS] == HALT_REPEATS else HALTED
    state[_REPEAT_SHARE] += (repeated - state[_REPEAT_SHARE]) / _MEMORY
    # Only a move shows that the repeats before it were no halt.
    if not repeated and _has_just_passed(state, _RARELY_MOVES_TOLD, state[_REPEAT_SHARE], _RARELY_MOVES_SHARE):
        return RARELY_MOVES
    return 0


@jit
def _check_interpolation(state: Floats, change: float) -> int:
    is_equal = abs(change - state[_LAST_CHANGE]) <= _EQUAL_CHANGES * abs(change)
    state[_LAST_CHANGE] = change
    state[_EQUAL_SHARE] += (is_equal - state[_EQUAL_SHARE]) / _MEMORY
    if state[_REPEAT_SHARE] > 0.1:  # on a coarse tick, too, most changes are equal
        return 0
    return INTERPOLATED if _has_just_passed(state, _INTERPOLATED_TOLD, state[_EQUAL_SHARE], _INTERPOLATED_SHARE) else 0


@jit
def _has_just_passed(state: Floats, told_slot: int, share: float, limit: float) -> bool:
    """Return true once, and again only after the share has fallen well below the limit."""
    if share < limit / 3:
        state[told_slot] = 0.0
    elif share > limit and not state[told_slot]:
        state[told_slot] = 1.0
        return True
    return False


@jit
def _check_move(state: Floats, size: float, may_split: bool, jumped: bool) -> int:
    usual = state[_USUAL]
    is_suspect = False
    if state[_MOVES] >= _LEAST_CHANGES and size > _SPLIT_TIMES_USUAL * usual:
        is_suspect = size > max(_REBASE_TIMES_USUAL * usual, _REBASE_LEAST_SIZE)
        is_suspect = is_suspect or (may_split and _is_near_split(size, usual))
    # The way back from a typo is no second fault.
    is_new = is_suspect and not jumped and not state[_JUST_JUMPED]
    state[_JUST_JUMPED] = jumped or is_new
    if state[_MOVES] >= _LEAST_CHANGES and usual > 0:  # one great move must not hide the next
        size = min(size, _SPLIT_TIMES_USUAL * usual)
    state[_MOVES] += 1
    state[_USUAL] += (size - usual) / min(state[_MOVES], _MEMORY)
    return SPLIT if is_new else 0


@jit
def _is_near_split(size: float, usual: float) -> bool:
    least, most = _SPLIT_TOLERANCE_RANGE
    tolerance = min(max(_SPLIT_TOLERANCE_TIMES_USUAL * usual, least), most)
    for split_size in _SPLIT_SIZES:  # noqa: SIM110  numba has no `any` of a generator
        if abs(size - split_size) <= tolerance:
            return True
    return False
