"""Interpolation in a table's grid.

A grid is one array, because each further argument slows a live update. It has a row of quantiles for each age and a
column for each tail probability, after a header row and a header column. Quantiles are near linear in both headers.
"""

import math
from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats, jit

_LOG_TAILS = 0  # the header row, which falls from left to right
_LOG_LOG_AGES = 0  # the header column, which rises
_FIRST = 1  # the first row, and the first column, of quantiles
_TAIL_SPAN = 4  # past the last column, the slope is taken over this many steps


class _AgeRows(NamedTuple):
    """The rows on either side of an age."""

    low: int
    high: int
    share: float  # of the way from the low row to the high one


def make_grid(ages: list[int], tails: list[float], quantiles_by_age: list[list[float]]) -> Floats:
    grid = np.zeros((_FIRST + len(ages), _FIRST + len(tails)))
    grid[_LOG_TAILS, _FIRST:] = np.log(tails)
    grid[_FIRST:, _LOG_LOG_AGES] = np.log(np.log(ages))
    grid[_FIRST:, _FIRST:] = quantiles_by_age
    return grid


@jit
def _rows_around(grid: Floats, age: float) -> _AgeRows:
    """Find an age's rows. An age outside the grid takes the nearest row."""
    position = math.log(math.log(max(age, 2.0)))
    low = _FIRST
    last = len(grid) - 1
    while low < last and grid[low + 1, _LOG_LOG_AGES] <= position:
        low += 1
    low_position = grid[low, _LOG_LOG_AGES]
    if low == last or position <= low_position:
        return _AgeRows(low=low, high=low, share=0.0)
    share = (position - low_position) / (grid[low + 1, _LOG_LOG_AGES] - low_position)
    return _AgeRows(low=low, high=low + 1, share=share)


@jit
def _interpolate(grid: Floats, rows: _AgeRows, column: int) -> float:
    return float(grid[rows.low, column] + rows.share * (grid[rows.high, column] - grid[rows.low, column]))


@jit
def quantile(grid: Floats, age: float, tail: float) -> float:
    """Return the statistic that is exceeded with chance `tail`.

    It is linear in log tail. Past the last column that makes the tail exponential, with the slope of the last five.
    """
    rows = _rows_around(grid, age)
    last = grid.shape[1] - 1
    log_tail = math.log(tail)
    right = _FIRST + 1
    while right < last and grid[_LOG_TAILS, right] > log_tail:
        right += 1
    left = right - 1 if grid[_LOG_TAILS, right] <= log_tail else last - _TAIL_SPAN
    right_quantile = _interpolate(grid, rows, right)
    quantile_step = right_quantile - _interpolate(grid, rows, left)
    log_tail_step = grid[_LOG_TAILS, right] - grid[_LOG_TAILS, left]
    return float(right_quantile + quantile_step * (log_tail - grid[_LOG_TAILS, right]) / log_tail_step)


@jit
def tail_chance(grid: Floats, age: float, statistic: float) -> float:
    """Return the chance that `statistic` is exceeded. This is the inverse of `quantile`."""
    if math.isnan(statistic):
        return math.nan
    rows = _rows_around(grid, age)
    last = grid.shape[1] - 1
    right = _FIRST + 1
    while right < last and _interpolate(grid, rows, right) < statistic:
        right += 1
    right_quantile = _interpolate(grid, rows, right)
    left = right - 1 if right_quantile >= statistic else last - _TAIL_SPAN
    quantile_step = max(right_quantile - _interpolate(grid, rows, left), 1e-12)
    log_tail_step = grid[_LOG_TAILS, right] - grid[_LOG_TAILS, left]
    log_tail = grid[_LOG_TAILS, right] + log_tail_step * (statistic - right_quantile) / quantile_step
    return math.exp(min(log_tail, 0.0))


@jit
def quantiles(grid: Floats, ages: Floats, tail: float) -> Floats:
    result = np.empty(len(ages))
    for i in range(len(ages)):
        result[i] = quantile(grid, ages[i], tail)
    return result


@jit
def tail_chances(grid: Floats, first_start: int, earliest_start: int, age_scale: float, statistics: Floats) -> Floats:
    """Return `tail_chance` for runs that start at the ages from `first_start` on, but not before `earliest_start`."""
    chances = np.empty(len(statistics))
    for i in range(len(statistics)):
        chances[i] = tail_chance(grid, max(first_start + i, earliest_start) * age_scale, statistics[i])
    return chances
