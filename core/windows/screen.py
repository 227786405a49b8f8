"""Whole histories and simulations, which try every window cheaply and then compute only the blocks that may win.

The results are those of `loops`, to the last bit. As there, functions not marked `@jit` are templates.
"""

import math
from typing import Any

import numpy as np

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.windows.codegen import BAR, BEST, WIDTH
from bubblewatch.core.windows.loops import FORWARD, MARGIN, clear, count_idleness, finish, root, scattering
from bubblewatch.core.windows.regression import SMALLEST_CHANGE
from bubblewatch.core.windows.screen_codegen import ERROR

LAGS = SIZE = 0
SCREENS = False  # under a lag rule the choice of lag could flip with the precision
left_parts: Any = None
right_parts: Any = None
screen_block: Any = None
sweep_block: Any = None
forward: Any = None
rebuild: Any = None

# With fewer times between two splits, finding the parts costs more than the screen saves. More would leave the cache.
SHORTEST_STRETCH = 8
_LONGEST_STRETCH = 128
LONGEST_PATH = 10**6  # single precision counts exactly up to here, idleness included


@jit
def stretch_of(shortest: int, lags: int) -> int:
    """The times between two splits: few enough that each competing window has a left part."""
    return min(shortest - lags - 2, _LONGEST_STRETCH)


@jit
def _scale_and_floor(x: Floats, end: int) -> tuple[float, float]:
    """A factor that keeps squares in single precision's range, and the scaled sum of squares that may be rounding."""
    largest = SMALLEST_CHANGE * 1e11
    for t in range(MARGIN, end):
        largest = max(largest, abs(x[t]))
    return 1e6 / largest, 1e-10 * end


def screen(
    rough: tuple[Any, Any, Any, Any],
    floor: float,
    split: int,
    stop: int,
    first: int,
    last: int,
    shortest: int,
    longest: int,
    bars: Any,
    peaks: Any,
    hits: Any,
    favourite: int,
) -> None:
    """Try the windows that start in first…last−1 and end in split…stop−1. `peaks` and `hits` have a row for each block.

    `rough` is the left parts, the right parts, the weights and the idleness. The `favourite` block goes first.
    """
    span = rough[2].shape[1]
    base = max(first, split - longest + 1) // WIDTH
    blocks = (min(last, stop - shortest + 1) + WIDTH - 1) // WIDTH - base
    timed = peaks.shape[1] > 1
    stride = scattering(blocks)
    block = min(max(favourite - base, 0), blocks - 1)
    reach = ERROR * math.sqrt(min(longest, stop))
    for _ in range(blocks):
        start = (base + block) * WIDTH
        times = max(split, start + shortest - 1), min(stop, start + WIDTH - 1 + longest)
        windows = rough[:3] + (span - MARGIN, span, start, times[0], times[1], first, last, shortest, longest)  # noqa: RUF005
        # One bar for all times lies far above most windows, and a long window moves slowly.
        leap = WIDTH if timed else WIDTH + int(0.5 * math.sqrt(max(split - start, 0)))
        if screen_block(windows, split, leap, rough[3], floor, reach, bars, peaks[base + block], timed):
            hits[base + block] = True
        block += stride
        if block >= blocks:
            block -= blocks


def cut(rough: tuple[Any, Any, Any, Any], x: Floats, scale: float, split: int, stop: int, longest: int) -> None:
    """Find the parts of the windows that end in split…stop−1."""
    oldest = max(MARGIN, split - longest + 1) // WIDTH * WIDTH
    left_parts(rough[0], x, split, split - oldest - LAGS - 1, scale)
    right_parts(rough[1], x, split, stop - split, scale)


@jit
def _buffers(idle: Floats, weights: Floats, size: int) -> tuple[Any, Any, Any, Any]:
    left = np.zeros(len(idle) * size, np.float32)
    right = np.zeros(_LONGEST_STRETCH * size, np.float32)
    return left, right, weights.astype(np.float32), idle.astype(np.float32)


def survey(
    sums: Floats, own: Floats, x: Floats, idle: Floats, weights: Floats, out: Floats, shortest: int, longest: int
) -> None:
    """As `advance`, for a series' first values, but it leaves `sums` unfinished."""
    count = out.shape[1]
    span = weights.shape[1]
    stretch = stretch_of(shortest, LAGS)
    end = MARGIN + count
    count_idleness(x, idle, MARGIN, MARGIN, end)
    clear(out)
    rough, (scale, floor) = _buffers(idle, weights, SIZE), _scale_and_floor(x, end)
    needed = np.zeros(end // WIDTH + 1, np.int64)  # for each block, the time after the last at which it may win
    bars = np.full(stretch + WIDTH, np.inf, np.float32)
    hits = np.zeros(len(needed), np.bool_)
    peaks = np.full((len(needed), stretch), -np.inf, np.float32)
    for split in range(MARGIN + shortest - 1, end, stretch):
        stop = min(split + stretch, end)
        bars[:stretch] = -np.inf
        cut(rough, x, scale, split, stop, longest)
        latest_winner = int(np.argmax(needed))
        screen(rough, floor, split, stop, MARGIN, end, shortest, longest, bars, peaks, hits, latest_winner)
        for block in range(max(split - longest, 0) // WIDTH, stop // WIDTH):
            for i in range(stop - split if hits[block] else 0):
                if peaks[block, i] >= bars[i] and peaks[block, i] > -np.inf:
                    needed[block] = split + i + 1
                peaks[block, i] = -np.inf
            hits[block] = False
        for i in range(stop - split):
            out[BAR, split - MARGIN + i] = bars[i]
    for block in range(len(needed)):
        start = block * WIDTH
        if needed[block]:
            windows = (sums, x, weights, span - MARGIN, span, start, start + 1, needed[block], MARGIN, end)
            sweep_block(windows + (shortest, longest), idle, out, count, MARGIN, True)  # noqa: RUF005
    finish(out, MARGIN)
    forward(own, x, idle, out[FORWARD], MARGIN, 0, shortest)


def run_maxima(
    paths: Floats, weights: Floats, ages: Ints, run: int, shortest: int, longest: int, one_start: bool, maxima: Floats
) -> None:
    """The largest statistic of each path's last `run` readings, were the series `ages[k]` old at the first of them.

    An older series only adds earlier starts, so one pass over the starts serves every age.
    """
    end = paths.shape[1] - MARGIN
    span = weights.shape[1]
    stretch = stretch_of(shortest, LAGS)
    begin = end - run
    firsts = np.empty(len(ages), np.int64)
    lasts = np.empty(len(ages), np.int64)
    for k in range(len(ages)):
        firsts[k] = begin + 1 - ages[k]
        lasts[k] = firsts[k] + 1 if one_start else firsts[k - 1] if k else end
    sums = np.zeros(paths.shape[1] * SIZE)
    idle = np.zeros(paths.shape[1])
    out = np.zeros((4, 1))
    rough = _buffers(idle, weights, SIZE)
    hits = np.zeros(end // WIDTH + 1, np.bool_)
    bars = np.full((len(ages), WIDTH), np.inf, np.float32)
    peaks = np.empty((len(ages), len(hits), 1), np.float32)
    screens = SCREENS and not one_start and stretch >= SHORTEST_STRETCH and end <= LONGEST_PATH
    for p in range(len(paths)):
        x = paths[p]
        scale, floor = _scale_and_floor(x, end)
        bars[:, 0], peaks[:] = -np.inf, -np.inf if screens else np.inf
        for split in range(max(begin, MARGIN + shortest - 1), end if screens else 0, max(stretch, 1)):
            stop = min(split + stretch, end)
            cut(rough, x, scale, split, stop, longest)
            for k in range(len(ages)):
                bars[k, 0] = max(bars[k, 0], bars[max(k - 1, 0), 0])
                screen(rough, floor, split, stop, firsts[k], lasts[k], shortest, longest, bars[k], peaks[k], hits, 0)
        chosen = [
            (k, block * WIDTH)
            for k in range(len(ages))
            for block in range(max(firsts[k], begin - longest + 1) // WIDTH, (lasts[k] + WIDTH - 1) // WIDTH)
            if peaks[k, block, 0] >= bars[k, 0] and peaks[k, block, 0] > -np.inf
        ]
        oldest = begin
        for _, start in chosen:
            oldest = min(oldest, start)
        rebuild(sums, x, oldest, begin)
        n = 0
        for k in range(len(ages)):
            if one_start or not k:
                clear(out)
            out[BAR, 0] = max(out[BAR, 0], bars[k, 0])
            while n < len(chosen) and chosen[n][0] == k:
                start = chosen[n][1]
                n = n + 1
                times = max(begin, start + 1), min(end, start + WIDTH - 1 + longest)
                windows = (sums, x, weights, span - MARGIN, span, start, times[0], times[1], firsts[k], lasts[k])
                sweep_block(windows + (shortest, longest), idle, out, 1, begin, False)  # noqa: RUF005
            maxima[p, k] = root(out[BEST, 0])
