"""The loops over windows. The same ones serve a live update and a whole sequence. `layout` describes their arrays.

Functions not marked `@jit` are templates: `kernels` compiles a copy of each for every `LagSpec`.
"""

import math
from typing import Any

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.windows.layout import (
    ABOVE_MEAN,
    BEST,
    FLAT_PENALTY_LIMIT,
    FORWARD_ADF,
    FORWARD_ANCHOR,
    LENGTH,
    LOWER_BOUND,
    MARGIN,
    START,
    WIDTH,
    Candidates,
    SweepArgs,
    sums_offset,
)

# Placeholders, which `kernels` fills in for each copy of the templates.
LAGS = 0
SIZE = 0  # sums in a window
SELECTS_LAGS = False
BIC = False
LEVEL_MEANS: tuple[int, ...] = ()
sweep_block: Any = None
grow_end: Any = None
grow_start: Any = None

STALL = 8  # a feed has stalled once this many changes in a row are zero
_UNCHANGED_PENALTY = 2.0
_STALLED_PENALTY = 30.0


def advance(
    sums: Floats,
    forward_sums: Floats,
    x: Floats,
    flat_penalty: Floats,
    weights: Floats,
    out: Floats,
    begin: int,
    age: int,
    shortest: int,
    longest: int,
) -> None:
    """Take in the values from x[begin] on, one for each column of `out`. The series had `age` values before them."""
    end = begin + out.shape[1]
    oldest = max(begin - age, 0)
    accumulate_flat_penalty(x, flat_penalty, oldest, begin, end)
    likely_start = begin - int(out[LENGTH, 0])  # a live update finds the previous result still in `out`
    clear_results(out)
    candidates = Candidates(first_start=max(oldest, MARGIN), stop_start=end, shortest=shortest, longest=longest)
    sweep(sums, x, flat_penalty, weights, out, begin, candidates, likely_start)
    finish_results(out, begin)
    forward(forward_sums, x, flat_penalty, out[FORWARD_ADF], begin, age, shortest)


def sweep(
    sums: Floats,
    x: Floats,
    flat_penalty: Floats,
    weights: Floats,
    out: Floats,
    begin: int,
    candidates: Candidates,
    likely_start: int,
) -> None:
    """Run the candidate windows through the times that `out` covers, from `begin` on.

    The block of `likely_start` goes first: if it holds the best window again, few others pay for a closer look.
    """
    count = out.shape[1]
    lowest_block = max(candidates.first_start, begin - candidates.longest + 1) // WIDTH
    block_count = (candidates.stop_start + WIDTH - 1) // WIDTH - lowest_block
    stride = 1 if count < WIDTH else block_stride(block_count)
    position = min(max(likely_start // WIDTH - lowest_block, 0), block_count - 1)
    for _ in range(block_count):
        start = (lowest_block + position) * WIDTH
        block = SweepArgs(
            start=start,
            begin=max(begin, start + 1),
            end=min(begin + count, start + WIDTH - 1 + candidates.longest),
            weight_columns=weights.shape[1],
        )
        save = True
        sweep_block(block, candidates, sums, x, flat_penalty, weights, out, count, begin, save)
        position += stride
        if position >= block_count:
            position -= block_count


def forward(
    forward_sums: Floats, x: Floats, flat_penalty: Floats, adfs: Floats, begin: int, age: int, shortest: int
) -> None:
    """Fill `adfs` for the window that starts with the series, which had `age` values before x[begin]."""
    if age == 0:
        forward_sums[FORWARD_ANCHOR] = x[begin]
    for i in range(len(adfs)):
        length = age + i + 1
        lag_penalty = 1.0
        if SELECTS_LAGS:
            row_count = max(length - LAGS - 1, 1)
            cost = math.log(row_count) if BIC else 2.0
            lag_penalty = math.exp(cost / row_count)
        square = grow_end(forward_sums, x, begin + i, forward_sums[FORWARD_ANCHOR], length, lag_penalty)
        usable = length >= shortest and flat_penalty[begin + i] <= (length - 1) * FLAT_PENALTY_LIMIT
        adfs[i] = t_ratio(square) if usable else math.nan


def rebuild(sums: Floats, x: Floats, first_start: int, end: int) -> None:
    """Compute the sums of every window x[start:end] in one backward pass, since each is the next one plus a row."""
    window_sums = np.zeros(SIZE)
    for start in range(end - 1, first_start - 1, -1):
        grow_start(window_sums, x, start, x[end - 1], end - start, 1.0)
        offset = sums_offset(start, SIZE)
        for i in range(SIZE):
            sums[offset + i * WIDTH] = window_sums[i]
        # This pass measures levels from the last value, but a stored window measures them from its first.
        for i in LEVEL_MEANS:
            sums[offset + i * WIDTH] += x[end - 1] - x[start]


@jit
def accumulate_flat_penalty(x: Floats, flat_penalty: Floats, oldest: int, begin: int, end: int) -> None:
    """Extend the running penalty for unchanged values over begin…end−1. x[oldest] is the oldest value at hand.

    Against FLAT_PENALTY_LIMIT, three quarters of a window's changes may be zero, or a twentieth may lie in a stall.
    """
    for t in range(max(begin, oldest + 1), end):
        unchanged = 0
        while unchanged < STALL and t - unchanged > oldest and x[t - unchanged] == x[t - unchanged - 1]:
            unchanged += 1
        if unchanged == STALL:
            penalty = _STALLED_PENALTY
        elif unchanged:
            penalty = _UNCHANGED_PENALTY
        else:
            penalty = 0.0
        flat_penalty[t] = flat_penalty[t - 1] + penalty


@jit
def block_stride(block_count: int) -> int:
    """Return a stride that visits every block once, in scattered order.

    Neighbouring blocks have similar statistics, so in scattered order few of them beat the best so far.
    """
    stride = max(1, int(0.618 * block_count))
    while stride > 1 and math.gcd(stride, block_count) > 1:
        stride -= 1
    return stride


@jit
def clear_results(out: Floats) -> None:
    for i in range(out.shape[1]):
        out[LOWER_BOUND, i] = -math.inf
        out[BEST, i] = -math.inf
        out[START, i] = 0.0
        out[ABOVE_MEAN, i] = 0.0


@jit
def finish_results(out: Floats, begin: int) -> None:
    """Turn each t·|t| into t, and each start into a length."""
    for i in range(out.shape[1]):
        out[BEST, i] = t_ratio(out[BEST, i])
        out[LENGTH, i] = begin + i + 1 - out[START, i] if math.isfinite(out[BEST, i]) else 0


@jit
def t_ratio(signed_square: float) -> float:
    """Return t from t·|t|, or NaN if that is not finite."""
    if not math.isfinite(signed_square):
        return math.nan
    return math.copysign(math.sqrt(abs(signed_square)), signed_square)
