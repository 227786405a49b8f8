"""The loops over windows. The same ones serve a live update and a whole sequence.

Those not marked `@jit` are templates: `kernels` compiles a copy for each design, with the names below filled in.
"""

import math
from typing import Any

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.settings import MAX_LAGS
from bubblewatch.core.windows.codegen import BAR, BEST, GAP, IDLE_LIMIT, START, WIDTH

LAGS = SIZE = 0
BIC = False
LEVEL_MEANS: tuple[int, ...] = ()
sweep_block: Any = None
grow_end: Any = None
grow_start: Any = None

# Spare places before a buffer's first value and after its last. Steps read them, with weight 0.
MARGIN = WIDTH * math.ceil((2 * MAX_LAGS + 3 + WIDTH) / WIDTH)
UNBOUNDED = 2**52
# A feed has stalled once this many changes in a row are zero.
STALL = 8
_UNCHANGED_COST = 2.0
_STALLED_COST = 30.0
# The rows of `advance`'s result are FORWARD, BEST, START and GAP: the forward ADF takes the place of the bar.
FORWARD = BAR
# What the forward window keeps after its sums.
_ANCHOR = -1
FORWARD_EXTRAS = 1


@jit
def count_idleness(x: Floats, idle: Floats, first: int, begin: int, end: int) -> None:
    """Extend the running cost of unchanged values over begin…end−1; x[first] is the oldest value at hand.

    Against IDLE_LIMIT, these costs let three quarters of a window's changes be zero, or a twentieth lie in a stall.
    """
    for t in range(max(begin, first + 1), end):
        run = 0
        while run < STALL and t - run > first and x[t - run] == x[t - run - 1]:
            run += 1
        idle[t] = idle[t - 1] + (_STALLED_COST if run == STALL else _UNCHANGED_COST if run else 0.0)


def sweep(
    sums: Floats,
    x: Floats,
    idle: Floats,
    weights: Floats,
    out: Floats,
    begin: int,
    first: int,
    last: int,
    shortest: int,
    longest: int,
    favourite: int,
) -> None:
    """Run the windows that start in first…last−1 through the times that `out` covers, from `begin`.

    The `favourite` start goes first: if it is the best again, few others pay for a closer look.
    """
    span = weights.shape[1]
    count = out.shape[1]
    base = max(first, begin - longest + 1) // WIDTH
    blocks = (last + WIDTH - 1) // WIDTH - base
    stride = 1 if count < WIDTH else scattering(blocks)
    block = min(max(favourite // WIDTH - base, 0), blocks - 1)
    for _ in range(blocks):
        start = (base + block) * WIDTH
        times = max(begin, start + 1), min(begin + count, start + WIDTH - 1 + longest)
        windows = (sums, x, weights, span - MARGIN, span, start, times[0], times[1], first, last, shortest, longest)
        sweep_block(windows, idle, out, count, begin, True)
        block += stride
        if block >= blocks:
            block -= blocks


def forward(own: Floats, x: Floats, idle: Floats, out: Floats, begin: int, age: int, shortest: int) -> None:
    """The ADF of the window that starts with the series, which had `age` observations before x[begin]."""
    if age == 0:
        own[_ANCHOR] = x[begin]
    for i in range(len(out)):
        length = age + i + 1
        rows = max(length - LAGS - 1, 1)
        penalty = math.exp((math.log(rows) if BIC else 2.0) / rows) if len(LEVEL_MEANS) > 1 else 1.0
        square = grow_end(own, x, begin + i, own[_ANCHOR], length, penalty)
        usable = length >= shortest and idle[begin + i] <= (length - 1) * IDLE_LIMIT
        out[i] = root(square) if usable else math.nan


def advance(
    sums: Floats,
    own: Floats,
    x: Floats,
    idle: Floats,
    weights: Floats,
    out: Floats,
    begin: int,
    age: int,
    shortest: int,
    longest: int,
) -> None:
    """Take in the values from x[begin], one for each column of `out`."""
    end = begin + out.shape[1]
    first = max(begin - age, 0)
    count_idleness(x, idle, first, begin, end)
    favourite = begin - int(out[START, 0])  # a live update finds the last one's result still in `out`
    clear(out)
    sweep(sums, x, idle, weights, out, begin, max(first, MARGIN), end, shortest, longest, favourite)
    finish(out, begin)
    forward(own, x, idle, out[FORWARD], begin, age, shortest)


def rebuild(sums: Floats, x: Floats, first: int, end: int) -> None:
    """The sums of every window x[start:end] in one backward pass, since each is the next one plus a row."""
    own = np.zeros(SIZE)
    for start in range(end - 1, first - 1, -1):
        grow_start(own, x, start, x[end - 1], end - start, 1.0)
        home = start // WIDTH * WIDTH * SIZE + start % WIDTH
        for i in range(SIZE):
            sums[home + i * WIDTH] = own[i]
        for i in LEVEL_MEANS:
            sums[home + i * WIDTH] += x[end - 1] - x[start]


@jit
def scattering(blocks: int) -> int:
    """A stride that visits them all. Neighbours have like statistics, so in scattered order few set a new record."""
    stride = max(1, int(0.618 * blocks))
    while stride > 1 and math.gcd(stride, blocks) > 1:
        stride -= 1
    return stride


@jit
def clear(out: Floats) -> None:
    for i in range(out.shape[1]):
        out[BAR, i] = out[BEST, i] = -math.inf
        out[START, i] = out[GAP, i] = 0.0


@jit
def finish(out: Floats, begin: int) -> None:
    """Turn each t·|t| into t, and each start into a length."""
    for i in range(out.shape[1]):
        out[BEST, i] = root(out[BEST, i])
        out[START, i] = begin + i + 1 - out[START, i] if math.isfinite(out[BEST, i]) else 0


@jit
def root(square: float) -> float:
    return math.copysign(math.sqrt(abs(square)), square) if math.isfinite(square) else math.nan
