"""Whole histories and simulations, which try every window cheaply and then compute only the blocks that may win.

Time is cut into stretches, each of which begins at a split; see `screen_codegen`. The cheap pass leaves two things:
a peak for each block, which estimates the block's best t·|t|, and a lower bound, which the best window certainly
reaches. Only a block whose peak reaches the bound is computed exactly.

The results are those of `loops`, to the last bit. As there, functions not marked `@jit` are templates.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.windows.layout import (
    BEST,
    FORWARD_ADF,
    LOWER_BOUND,
    MARGIN,
    RESULT_ROWS,
    WIDTH,
    Candidates,
    SweepArgs,
)
from bubblewatch.core.windows.loops import accumulate_flat_penalty, block_stride, clear_results, finish_results, t_ratio
from bubblewatch.core.windows.regression import SMALLEST_CHANGE
from bubblewatch.core.windows.screen_codegen import ERROR, Float32Buffers, ScreenArgs

Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]

# Placeholders, which `kernels` fills in for each copy of the templates.
LAGS = 0
SIZE = 0  # sums in a window
SELECTS_LAGS = False  # if so nothing is screened, since the choice of lag could flip with the precision
fill_left_parts: Any = None
fill_right_parts: Any = None
screen_block: Any = None
sweep_block: Any = None
forward: Any = None
rebuild: Any = None

SHORTEST_STRETCH = 8  # with fewer times between two splits, finding the parts costs more than the screen saves
_LONGEST_STRETCH = 128  # more would leave the processor's cache
LONGEST_PATH = 10**6  # single precision counts exactly up to here, the flat penalty included


def screened_sweep(
    sums: Floats,
    forward_sums: Floats,
    x: Floats,
    flat_penalty: Floats,
    weights: Floats,
    out: Floats,
    shortest: int,
    longest: int,
) -> None:
    """Fill `out` as `loops.advance` does, for a series' first values. `sums` is left unfinished."""
    count = out.shape[1]
    end = MARGIN + count
    stretch = stretch_length(shortest, LAGS)
    candidates = Candidates(first_start=MARGIN, stop_start=end, shortest=shortest, longest=longest)
    accumulate_flat_penalty(x, flat_penalty, MARGIN, MARGIN, end)
    clear_results(out)
    buffers = _float32_buffers(flat_penalty, weights, SIZE)
    scale, floor = _scale_and_floor(x, end)

    block_count = end // WIDTH + 1
    needed_until = np.zeros(block_count, np.int64)  # for each block, the time after the last at which it may win
    lower_bounds = np.full(stretch + WIDTH, np.inf, np.float32)
    has_peaks = np.zeros(block_count, np.bool_)
    peaks = np.full((block_count, stretch), -np.inf, np.float32)
    for split in range(MARGIN + shortest - 1, end, stretch):
        stop = min(split + stretch, end)
        lower_bounds[:stretch] = -np.inf
        compute_parts(buffers, x, scale, split, stop, longest)
        latest_winner = int(np.argmax(needed_until))
        screen_stretch(buffers, floor, split, stop, candidates, lower_bounds, peaks, has_peaks, latest_winner)
        _collect_peaks(needed_until, peaks, has_peaks, lower_bounds, split, stop, longest)
        for i in range(stop - split):
            out[LOWER_BOUND, split - MARGIN + i] = lower_bounds[i]

    for index in range(block_count):
        if needed_until[index]:
            start = index * WIDTH
            block = SweepArgs(start=start, begin=start + 1, end=needed_until[index], weight_columns=weights.shape[1])
            save = True
            sweep_block(block, candidates, sums, x, flat_penalty, weights, out, count, MARGIN, save)
    finish_results(out, MARGIN)
    forward(forward_sums, x, flat_penalty, out[FORWARD_ADF], MARGIN, 0, shortest)


def run_maxima(
    paths: Floats,
    weights: Floats,
    ages: Ints,
    run: int,
    shortest: int,
    longest: int,
    forward_only: bool,  # noqa: FBT001  # a numba kernel
    maxima: Floats,
) -> None:
    """Fill maxima[p, k] with the largest statistic in path p's last `run` readings, were it ages[k] old at the first.

    An older series only adds earlier starts, so one pass over the starts serves every age. With `forward_only`, the one
    window that starts with the series competes.
    """
    end = paths.shape[1] - MARGIN
    begin = end - run
    stretch = stretch_length(shortest, LAGS)
    screens = not SELECTS_LAGS and not forward_only and stretch >= SHORTEST_STRETCH and end <= LONGEST_PATH
    added_by_age = _candidates_by_age(ages, begin, end, shortest, longest, forward_only)
    sums = np.zeros(paths.shape[1] * SIZE)
    flat_penalty = np.zeros(paths.shape[1])
    buffers = _float32_buffers(flat_penalty, weights, SIZE)
    has_peaks = np.zeros(end // WIDTH + 1, np.bool_)
    # All times compete in column 0 of these three.
    out = np.zeros((RESULT_ROWS, 1))
    lower_bounds = np.full((len(ages), WIDTH), np.inf, np.float32)
    peaks = np.empty((len(ages), len(has_peaks), 1), np.float32)

    for p in range(len(paths)):
        x = paths[p]
        lower_bounds[:, 0] = -np.inf
        if screens:
            peaks[:] = -np.inf
            scale, floor = _scale_and_floor(x, end)
            for split in range(max(begin, MARGIN + shortest - 1), end, stretch):
                stop = min(split + stretch, end)
                compute_parts(buffers, x, scale, split, stop, longest)
                for k, candidates in enumerate(added_by_age):
                    if k:  # an older series has all the windows of a younger one
                        lower_bounds[k, 0] = max(lower_bounds[k, 0], lower_bounds[k - 1, 0])
                    screen_stretch(buffers, floor, split, stop, candidates, lower_bounds[k], peaks[k], has_peaks, 0)
        else:
            peaks[:] = np.inf  # every block may win

        rebuild(sums, x, _oldest_needed_start(added_by_age, peaks, lower_bounds, begin), begin)
        for k, candidates in enumerate(added_by_age):
            if forward_only or k == 0:
                clear_results(out)
            out[LOWER_BOUND, 0] = max(out[LOWER_BOUND, 0], lower_bounds[k, 0])
            lowest_block, stop_block = _live_blocks(candidates, begin)
            for index in range(lowest_block, stop_block):
                if _may_win(peaks[k, index, 0], lower_bounds[k, 0]):
                    start = index * WIDTH
                    block = SweepArgs(
                        start=start,
                        begin=max(begin, start + 1),
                        end=min(end, start + WIDTH - 1 + longest),
                        weight_columns=weights.shape[1],
                    )
                    save = False
                    sweep_block(block, candidates, sums, x, flat_penalty, weights, out, 1, begin, save)
            maxima[p, k] = t_ratio(out[BEST, 0])


def compute_parts(buffers: Float32Buffers, x: Floats, scale: float, split: int, stop: int, longest: int) -> None:
    """Compute the left and right parts of the windows that end in split…stop−1."""
    oldest = max(MARGIN, split - longest + 1) // WIDTH * WIDTH
    fill_left_parts(buffers.left_parts, x, split, split - oldest - LAGS - 1, scale)
    fill_right_parts(buffers.right_parts, x, split, stop - split, scale)


def screen_stretch(
    buffers: Float32Buffers,
    floor: float,
    split: int,
    stop: int,
    candidates: Candidates,
    lower_bounds: Singles,
    peaks: Singles,
    has_peaks: Flags,
    first_block: int,
) -> None:
    """Try the candidate windows that end in split…stop−1, beginning with `first_block`.

    `peaks` and `has_peaks` have a row for each block. `peaks` has a column for each time, or one for all times.
    """
    lowest_block = max(candidates.first_start, split - candidates.longest + 1) // WIDTH
    stop_start = min(candidates.stop_start, stop - candidates.shortest + 1)
    block_count = (stop_start + WIDTH - 1) // WIDTH - lowest_block
    column_for_each_time = peaks.shape[1] > 1
    stride = block_stride(block_count)
    position = min(max(first_block - lowest_block, 0), block_count - 1)
    tolerance = ERROR * math.sqrt(min(candidates.longest, stop))
    for _ in range(block_count):
        index = lowest_block + position
        start = index * WIDTH
        block = SweepArgs(
            start=start,
            begin=max(split, start + candidates.shortest - 1),
            end=min(stop, start + WIDTH - 1 + candidates.longest),
            weight_columns=buffers.weights.shape[1],
        )
        if column_for_each_time:
            step = WIDTH
            column_stride = 1
        else:
            # One bound for all times lies far above most windows, and a long window moves slowly.
            step = WIDTH + int(0.5 * math.sqrt(max(split - start, 0)))
            column_stride = 0
        args = ScreenArgs(split=split, step=step, column_stride=column_stride)
        if screen_block(block, candidates, args, buffers, floor, tolerance, lower_bounds, peaks[index]):
            has_peaks[index] = True
        position += stride
        if position >= block_count:
            position -= block_count


@jit
def stretch_length(shortest: int, lags: int) -> int:
    """Return the number of times between two splits: few enough that each competing window has a left part."""
    return min(shortest - lags - 2, _LONGEST_STRETCH)


@jit
def _scale_and_floor(x: Floats, end: int) -> tuple[float, float]:
    """Return a factor that keeps squares in single precision's range, and a scaled sum of squares that may be noise."""
    largest = SMALLEST_CHANGE * 1e11
    for t in range(MARGIN, end):
        largest = max(largest, abs(x[t]))
    return 1e6 / largest, 1e-10 * end


@jit
def _float32_buffers(flat_penalty: Floats, weights: Floats, size: int) -> Float32Buffers:
    return Float32Buffers(
        left_parts=np.zeros(len(flat_penalty) * size, np.float32),
        right_parts=np.zeros(_LONGEST_STRETCH * size, np.float32),
        weights=weights.astype(np.float32),
        flat_penalty=flat_penalty.astype(np.float32),
    )


@jit
def _may_win(peak: float, lower_bound: float) -> bool:
    return peak >= lower_bound and peak > -np.inf


@jit
def _collect_peaks(
    needed_until: Ints, peaks: Singles, has_peaks: Flags, lower_bounds: Singles, split: int, stop: int, longest: int
) -> None:
    """Extend `needed_until` for each block that may win in this stretch, and clear the peaks for the next stretch."""
    for index in range(max(split - longest, 0) // WIDTH, stop // WIDTH):
        if has_peaks[index]:
            for i in range(stop - split):
                if _may_win(peaks[index, i], lower_bounds[i]):
                    needed_until[index] = split + i + 1
                peaks[index, i] = -np.inf
            has_peaks[index] = False


@jit
def _candidates_by_age(
    ages: Ints,
    begin: int,
    end: int,
    shortest: int,
    longest: int,
    forward_only: bool,  # noqa: FBT001  # a numba kernel
) -> list[Candidates]:
    """Return, for each age, the windows that a series of that age at time `begin` has and the younger ones lack."""
    added_by_age = []
    stop_start = end
    for age in ages:
        first_start = begin + 1 - age
        if forward_only:
            stop_start = first_start + 1
        added = Candidates(first_start=first_start, stop_start=stop_start, shortest=shortest, longest=longest)
        added_by_age.append(added)
        stop_start = first_start
    return added_by_age


@jit
def _live_blocks(candidates: Candidates, t: int) -> tuple[int, int]:
    """Return the first block that holds a candidate which has not expired by time t, and the block after the last."""
    oldest_start = max(candidates.first_start, t - candidates.longest + 1)
    return oldest_start // WIDTH, (candidates.stop_start + WIDTH - 1) // WIDTH


@jit
def _oldest_needed_start(added_by_age: list[Candidates], peaks: Singles, lower_bounds: Singles, begin: int) -> int:
    """Return the start of the oldest block that may win at any age, or `begin` if none is older."""
    oldest = begin
    for k, candidates in enumerate(added_by_age):
        lowest_block, stop_block = _live_blocks(candidates, begin)
        for index in range(lowest_block, stop_block):
            if _may_win(peaks[k, index, 0], lower_bounds[k, 0]):
                oldest = min(oldest, index * WIDTH)
                break
    return oldest
