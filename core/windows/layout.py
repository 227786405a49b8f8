"""How the kernels' arrays are laid out, and the records that the kernels pass to each other.

A time is an index into `x`, the buffer of a series' values. A window is known by its start, the time of its first
value. A block is WIDTH windows with consecutive starts, which one vector instruction handles together.
"""

import math
from typing import Any, NamedTuple

from bubblewatch.core.compiled import jit
from bubblewatch.core.settings import MAX_LAGS

WIDTH = 8  # windows in a block; LLVM splits the block where registers are narrower
# Spare places before a buffer's first value and after its last. The generated code reads them, with weight 0.
MARGIN = WIDTH * math.ceil((2 * MAX_LAGS + 3 + WIDTH) / WIDTH)
UNBOUNDED = 2**52  # the longest window, where the settings give none

# The kernels write their results into one array, `out`, because each further argument slows a live update.
# It has a column for each time. During a sweep its rows are:
LOWER_BOUND = 0  # just under BEST, so that the quick comparison never misses a better window
BEST = 1  # the highest t·|t| so far
START = 2  # of the best window
ABOVE_MEAN = 3  # the latest value minus the best window's mean
RESULT_ROWS = 4
# After a sweep BEST holds t itself, and two rows are used again:
FORWARD_ADF = LOWER_BOUND
LENGTH = START

# The rows of `weights`. Each column is for one count n of regression rows. The counts fall from left to right, as they
# do across a block, so that one load serves a whole block. The column for n = 0 lies MARGIN before the end.
NEW_SHARE = 0  # 1/n
OLD_SHARE = 1  # 1 − 1/n
LAG_PENALTY = 2  # the factor by which one more lag must shrink the residuals
ROW_COUNT = 3  # n
WEIGHT_ROWS = 4

# The forward window starts with the series. Its array holds its sums, and then the series' first value.
FORWARD_ANCHOR = -1
FORWARD_EXTRAS = 1

# The most flat penalty that a window may hold for each of its changes; see `loops.accumulate_flat_penalty`.
FLAT_PENALTY_LIMIT = 1.5


class Candidates(NamedTuple):
    """The windows that compete. The fields are integers, or LLVM integers while code is being generated."""

    first_start: Any
    stop_start: Any  # one past the last start
    shortest: Any  # in observations
    longest: Any


class SweepArgs(NamedTuple):
    """One block's pass through time. The fields are integers, or LLVM integers while code is being generated."""

    start: Any  # of the block's first window
    begin: Any  # the first time
    end: Any  # one past the last time
    weight_columns: Any


@jit
def sums_offset(start: int, size: int) -> int:
    """Return the index of a window's first sum, if each window has `size` sums. The others follow WIDTH apart."""
    return start // WIDTH * WIDTH * size + start % WIDTH
