"""The least next change that takes some window's t-ratio above a threshold, in closed form.

The next row's regressors are known. So in the forecast error e, each window's t is (a + b·e) / √(c + d·e²), and it
passes a positive threshold at a root of a quadratic.
"""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.windows.codegen import IDLE_LIMIT, WIDTH
from bubblewatch.core.windows.regression import EMPTY_PIVOT, ROUNDING, SMALLEST_CHANGE


@jit
def least_change(
    sums: Floats, x: Floats, idle: Floats, first: int, last: int, end: int, lags: int, bar: float, floor: float
) -> float:
    """Over the windows that start in first…last and take in x[end]; at least `floor`, and infinite if none does."""
    columns = lags + 2
    least = math.inf
    size = columns + columns * (columns + 1) // 2
    row = np.empty(columns)
    for start in range(first, last + 1):
        length = end + 1 - start
        home = start // WIDTH * WIDTH * size + start % WIDTH
        if idle[end - 1] - idle[start] > (length - 1) * IDLE_LIMIT:
            continue
        for j in range(lags):
            row[j] = x[end - 1 - j] - x[end - 2 - j]
        row[lags], row[lags + 1] = x[end - 1] - x[start], 0.0
        for j in range(columns):
            row[j] -= sums[home + j * WIDTH]
        noise = (abs(x[start]) + abs(x[end - 1]) + abs(sums[home + lags * WIDTH])) * ROUNDING + SMALLEST_CHANGE
        weight = 1 - 1 / (length - lags - 1)
        place = home + columns * WIDTH
        regular = True
        a = b = pivot = 0.0
        for i in range(columns - 1):  # as `Regression.add`, with a change of 0
            old = max(sums[place], EMPTY_PIVOT)
            pivot = old + weight * row[i] * row[i]
            ratio = row[i] / old
            a = sums[place + WIDTH] * pivot / old
            b = weight * row[i]
            for j in range(i + 1, columns):
                row[j] -= ratio * sums[place + (j - i) * WIDTH]
            regular &= pivot > noise * noise * length
            weight *= old / pivot
            place += (columns - i) * WIDTH
        if regular:
            scale = bar * math.sqrt(pivot / (length - 2 * lags - 3))
            error = _first_above(a / scale, b / scale, sums[place], weight, floor + row[columns - 1])
            least = min(least, error - row[columns - 1])
    return least


@jit
def _first_above(a: float, b: float, c: float, d: float, low: float) -> float:
    """The least e from `low` on with a + b·e > √(c + d·e²). The difference is concave, so such e form an interval."""
    if a + b * low > math.sqrt(c + d * low * low):
        return low
    square = d * a * a + (b * b - d) * c
    # The root at which the difference rises, in the form that does not cancel.
    root = (c - a * a) / (a * b + math.sqrt(square)) if a * b > 0 else (math.sqrt(square) - a * b) / (b * b - d)
    return root if square > 0 and root >= low and a + b * root > 0 else math.inf
