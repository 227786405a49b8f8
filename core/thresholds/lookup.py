"""Interpolation in a table's grid."""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, jit


@jit
def _place(grid: Floats, age: float) -> tuple[int, int, float]:
    x = math.log(math.log(max(age, 2.0)))
    low = 1
    last = len(grid) - 1
    while low < last and grid[low + 1, 0] <= x:
        low += 1
    if low == last or x <= grid[low, 0]:
        return low, low, 0.0
    return low, low + 1, (x - grid[low, 0]) / (grid[low + 1, 0] - grid[low, 0])


@jit
def _at(grid: Floats, place: tuple[int, int, float], column: int) -> float:
    low, high, share = place
    return float(grid[low, column] + share * (grid[high, column] - grid[low, column]))


@jit
def quantile(grid: Floats, age: float, tail: float) -> float:
    """Linear in log tail. Past the last column that makes the tail exponential, with the slope of the last five."""
    place = _place(grid, age)
    last = grid.shape[1] - 1
    wanted = math.log(tail)
    right = 2
    while right < last and grid[0, right] > wanted:
        right += 1
    left = right - 1 if grid[0, right] <= wanted else last - 4
    a = _at(grid, place, left)
    b = _at(grid, place, right)
    return float(b + (b - a) * (wanted - grid[0, right]) / (grid[0, right] - grid[0, left]))


@jit
def tail_chance(grid: Floats, age: float, statistic: float) -> float:
    """The inverse of `quantile`."""
    if math.isnan(statistic):
        return math.nan
    place = _place(grid, age)
    last = grid.shape[1] - 1
    right = 2
    while right < last and _at(grid, place, right) < statistic:
        right += 1
    left = right - 1 if _at(grid, place, right) >= statistic else last - 4
    a = _at(grid, place, left)
    b = _at(grid, place, right)
    logarithm = grid[0, right] + (grid[0, right] - grid[0, left]) * (statistic - b) / max(b - a, 1e-12)
    return math.exp(min(logarithm, 0.0))


@jit
def quantiles(grid: Floats, ages: Floats, tail: float) -> Floats:
    out = np.empty(len(ages))
    for i in range(len(ages)):
        out[i] = quantile(grid, ages[i], tail)
    return out


@jit
def tail_chances(grid: Floats, first: int, earliest: int, stretch: float, statistics: Floats) -> Floats:
    """For runs that start at the ages from `first` on, but not before `earliest`."""
    out = np.empty(len(statistics))
    for i in range(len(statistics)):
        out[i] = tail_chance(grid, max(first + i, earliest) * stretch, statistics[i])
    return out
