"""The least next change that takes some window's t-ratio above a threshold, in closed form.

The next row's regressors are known. So in the forecast error e, each window's t is (a + b·e) / √(c + d·e²), and it
passes a positive threshold at a root of a quadratic.
"""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.windows.layout import FLAT_PENALTY_LIMIT, WIDTH, sums_offset
from bubblewatch.core.windows.regression import EMPTY_PIVOT, ROUNDING, SMALLEST_CHANGE


@jit
def least_change(
    sums: Floats,
    x: Floats,
    flat_penalty: Floats,
    first_start: int,
    last_start: int,
    end: int,
    lags: int,
    threshold: float,
    floor: float,
) -> float:
    """Return the least x[end] − x[end − 1], from `floor` on, that takes a window above `threshold`; or infinity."""
    # The columns and the sums are those of `RegressionLayout(lags)`.
    columns = lags + 2
    level = lags
    response = lags + 1
    size = columns + columns * (columns + 1) // 2
    least = math.inf
    row = np.empty(columns)
    for start in range(first_start, last_start + 1):
        length = end + 1 - start
        if flat_penalty[end - 1] - flat_penalty[start] > (length - 1) * FLAT_PENALTY_LIMIT:
            continue

        # Build the centred row that a change of 0 would add.
        means_offset = sums_offset(start, size)
        for j in range(lags):
            row[j] = x[end - 1 - j] - x[end - 2 - j]
        row[level] = x[end - 1] - x[start]
        row[response] = 0.0
        for j in range(columns):
            row[j] -= sums[means_offset + j * WIDTH]
        magnitude = abs(x[start]) + abs(x[end - 1]) + abs(sums[means_offset + level * WIDTH])
        noise = magnitude * ROUNDING + SMALLEST_CHANGE

        # Rotate the row in as `Regression.add` does. The last turn, for the level, leaves a, b and its pivot.
        weight = 1 - 1 / (length - lags - 1)
        pivot_offset = means_offset + columns * WIDTH
        regular = True
        a = 0.0
        b = 0.0
        pivot = 0.0
        for i in range(response):
            old_pivot = max(sums[pivot_offset], EMPTY_PIVOT)
            pivot = old_pivot + weight * row[i] * row[i]
            ratio = row[i] / old_pivot
            a = sums[pivot_offset + WIDTH] * pivot / old_pivot
            b = weight * row[i]
            for j in range(i + 1, columns):
                row[j] -= ratio * sums[pivot_offset + (j - i) * WIDTH]
            regular &= pivot > noise * noise * length
            weight *= old_pivot / pivot
            pivot_offset += (columns - i) * WIDTH

        if regular:
            residual_squares = sums[pivot_offset]
            error_if_unchanged = row[response]
            scale = threshold * math.sqrt(pivot / (length - 2 * lags - 3))
            error = _least_error(a / scale, b / scale, residual_squares, weight, floor + error_if_unchanged)
            least = min(least, error - error_if_unchanged)
    return least


@jit
def _least_error(a: float, b: float, c: float, d: float, floor: float) -> float:
    """Return the least e from `floor` on with a + b·e > √(c + d·e²), or infinity.

    The difference of the two sides is concave, so such e form an interval.
    """
    if a + b * floor > math.sqrt(c + d * floor * floor):
        return floor
    discriminant = d * a * a + (b * b - d) * c
    # Take the root at which the difference rises, in the form that does not cancel.
    if a * b > 0:
        root = (c - a * a) / (a * b + math.sqrt(discriminant))
    else:
        root = (math.sqrt(discriminant) - a * b) / (b * b - d)
    if discriminant > 0 and root >= floor and a + b * root > 0:
        return root
    return math.inf
