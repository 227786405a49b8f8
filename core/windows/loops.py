"""The loops over windows. The same ones serve a live update, a whole sequence and a simulation.

Those not marked `@jit` are templates: `kernels` compiles a copy for each design, with the names below filled in.
"""

import math
from typing import Any

import numpy as np

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.settings import MAX_LAGS
from bubblewatch.core.windows.steps import BAR, BEST, GAP, IDLE_LIMIT, START, WIDTH

LAGS = SIZE = 0
BIC = False
LEVEL_MEANS: tuple[int, ...] = ()
sweep_block: Any = None
screen_block: Any = None
grow_end: Any = None
grow_start: Any = None

# Spare places before a buffer's first value and after its last. Steps read them, with weight 0.
MARGIN = WIDTH * math.ceil((2 * MAX_LAGS + 3 + WIDTH) / WIDTH)
UNBOUNDED = 2**52
# A feed has stalled once this many changes in a row are zero.
STALL = 8
_UNCHANGED_COST, _STALLED_COST = 2.0, 30.0
# The rows of `advance`'s result are FORWARD, BEST, START and GAP: the forward ADF takes the place of the bar.
FORWARD = BAR
# The screen's bar for t·|t| lies this far under the best. Its own error is far less, on a path fit for it.
_SCREEN_MARGIN, _SCREEN_RANGE = 0.03, 5000
# What the forward window keeps after its sums.
_ANCHOR, FORWARD_EXTRAS = -1, 1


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
    span, count = weights.shape[1], out.shape[1]
    base = max(first, begin - longest + 1) // WIDTH
    blocks = (last + WIDTH - 1) // WIDTH - base
    stride = 1 if count < WIDTH else _scattering(blocks)
    block = min(max(favourite // WIDTH - base, 0), blocks - 1)
    for _ in range(blocks):
        start = (base + block) * WIDTH
        times = max(begin, start + 1), min(begin + count, start + WIDTH - 1 + longest)
        windows = (sums, x, weights, span - MARGIN, span, start, times[0], times[1], first, last, shortest, longest)
        sweep_block(windows, idle, out, count, begin, True)
        block += stride
        if block >= blocks:
            block -= blocks


def screened_sweep(
    exact: tuple[Floats, Floats, Floats],
    rough: tuple[Any, Any, Any],
    screen: bool,
    idle: Floats,
    out: Floats,
    begin: int,
    end: int,
    first: int,
    last: int,
    shortest: int,
    longest: int,
) -> None:
    """As `sweep`, for the best of all times. `exact` is the sums, x and weights, and `rough` their single precision.

    Only a block that comes near the best in single precision is computed exactly.
    """
    span, base = exact[2].shape[1], max(first, begin - longest + 1) // WIDTH
    blocks = (last + WIDTH - 1) // WIDTH - base
    stride = _scattering(blocks)
    for n in range(blocks):
        start, best = (base + n * stride % blocks) * WIDTH, out[BEST, 0]
        times = max(begin, start + 1), min(end, start + WIDTH - 1 + longest)
        rest = (span - MARGIN, span, start, times[0], times[1], first, last, shortest, longest)
        if not screen or best == -math.inf or screen_block(rough + rest, best - _SCREEN_MARGIN * (1 + abs(best))):
            sweep_block(exact + rest, idle, out, 1, begin, False)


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
        out[i] = _root(square) if usable else math.nan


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
    end, first = begin + out.shape[1], max(begin - age, 0)
    count_idleness(x, idle, first, begin, end)
    favourite = begin - int(out[START, 0])  # a live update finds the last one's result still in `out`
    _clear(out)
    sweep(sums, x, idle, weights, out, begin, max(first, MARGIN), end, shortest, longest, favourite)
    for i in range(out.shape[1]):
        out[BEST, i] = _root(out[BEST, i])
        out[START, i] = begin + i + 1 - out[START, i] if math.isfinite(out[BEST, i]) else 0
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


def run_maxima(
    paths: Floats, weights: Floats, ages: Ints, run: int, shortest: int, longest: int, one_start: bool, maxima: Floats
) -> None:
    """The largest statistic of each path's last `run` readings, were the series `ages[k]` old at the first of them.

    An older series only adds earlier starts, so one pass over the starts serves every age.
    """
    end = paths.shape[1] - MARGIN
    begin = end - run
    sums, idle, out = np.zeros(paths.shape[1] * SIZE), np.zeros(paths.shape[1]), np.zeros((4, 1))
    rough = np.zeros(len(sums), np.float32), np.zeros(paths.shape[1], np.float32), weights.astype(np.float32)
    for p in range(len(paths)):
        x, last = paths[p], end
        # A lag rule's choice could flip with the precision.
        screen = len(LEVEL_MEANS) == 1 and _roughen(x, rough[1], end)
        rebuild(sums, x, MARGIN, begin)
        for i in range(min(len(sums), (begin + WIDTH) * SIZE) if screen else 0):
            rough[0][i] = sums[i]
        _clear(out)
        for k in range(len(ages)):
            first = begin + 1 - ages[k]
            if one_start:
                _clear(out)
                last = first + 1
            screened_sweep((sums, x, weights), rough, screen, idle, out, begin, end, first, last, shortest, longest)
            maxima[p, k], last = _root(out[BEST, 0]), first


@jit
def _roughen(x: Floats, rough: Any, end: int) -> bool:
    """Scale x in place by a power of two, which changes no result, and copy it. Says whether the copy will do."""
    noise = low = high = 0.0
    for t in range(MARGIN + 2, end):
        noise += abs(x[t] - 2 * x[t - 1] + x[t - 2]) / (end - MARGIN)
        low, high = min(low, x[t] - x[MARGIN]), max(high, x[t] - x[MARGIN])
    if not high - low < _SCREEN_RANGE * noise:
        return False
    scale = 2.0 ** -math.floor(math.log2(noise))
    middle = (x[MARGIN] + (low + high) / 2) * scale
    for t in range(MARGIN, end):
        x[t] *= scale
        rough[t] = x[t] - middle
    return True


@jit
def _scattering(blocks: int) -> int:
    """A stride that visits them all. Neighbours have like statistics, so in scattered order few set a new record."""
    stride = max(1, int(0.618 * blocks))
    while stride > 1 and math.gcd(stride, blocks) > 1:
        stride -= 1
    return stride


@jit
def _clear(out: Floats) -> None:
    for i in range(out.shape[1]):
        out[BAR, i] = out[BEST, i] = -math.inf
        out[START, i] = out[GAP, i] = 0.0


@jit
def _root(square: float) -> float:
    return math.copysign(math.sqrt(abs(square)), square) if math.isfinite(square) else math.nan
