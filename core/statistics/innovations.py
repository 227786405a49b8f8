"""What a series' own drift, momentum and volatility leave unexplained of each change, judged from the past alone.

A weighted regression on a constant and the last LAGS changes forecasts each change. The error, over its recent
volatility and clipped, is the surprise. Three things keep a bubble from being mistaken for momentum, and the reverse:

- Momentum is underestimated in short samples, and too little of it raises false alarms. So once the series has shown
  some, the sum of the lag coefficients is taken one standard error above its estimate.
- The coefficients in use are a slow average of the estimates, so that a run-up does not explain itself away.
- Each row's weight makes the surprises, not the errors, sum to zero. Skewed errors would otherwise drift once clipped.
"""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, jit

LAGS = 4
DECAY = 0.85
CLIP = 1.5
RIDGE = 3.0  # times the lag: the prior precision of its coefficient
MEMORY = 0.1  # the coefficients in use average over about this share of the series' age
SHOWN, FULLY_SHOWN = 0.1, 0.6  # the momentum from which, and at which in full, the standard error is added
LONG_RUN_SHARE = 0.1  # of the variance behind a row's weight, so that a very calm spell cannot pin the fit
FIRST_ROWS = 8  # have equal weights, since there is no volatility to go by yet
_LEVERAGE = 200.0  # the most that one row may add to the lags' sums of squares, and so a typo's hold on the fit
_ROUNDING = 1e-9

# The state is one array: scalars, three vectors, and the lower triangle of the centred cross-products.
_CHANGES, _SQUARES, _SQUARES_WEIGHT, _LONG_RUN, _WEIGHT = range(5)
_ROW, _MEANS, _COEFFICIENTS, _PRODUCTS = (5 + i * (LAGS + 1) for i in range(4))
SIZE = _PRODUCTS + (LAGS + 1) ** 2


@jit
def new_work() -> Floats:
    return np.empty((LAGS + 2, LAGS))


@jit
def surprise(state: Floats, change: float, work: Floats) -> float:
    """Take in a change that is not zero."""
    n = state[_CHANGES]
    state[_CHANGES] += 1
    if n == 0:
        for j in range(LAGS + 1):
            state[_ROW + j] = state[_MEANS + j] = change
        return 0.0
    state[_ROW + LAGS] = change
    error = change - state[_MEANS + LAGS]
    for j in range(LAGS):
        error -= state[_COEFFICIENTS + j] * (state[_ROW + j] - state[_MEANS + j])
    # A path that is forecast to the last digits holds no surprise; its rounding must not be blown up into one.
    floor = (_ROUNDING * change) ** 2 + 1e-280
    square = max(error * error, floor)
    before = state[_SQUARES] / state[_SQUARES_WEIGHT] if n > 1 else square
    counted = min(square, 25 * max(before, state[_LONG_RUN])) if n > FIRST_ROWS else square
    state[_LONG_RUN] += (counted - state[_LONG_RUN]) / n
    state[_SQUARES] = DECAY * state[_SQUARES] + square
    state[_SQUARES_WEIGHT] = DECAY * state[_SQUARES_WEIGHT] + 1
    scale = math.sqrt(max(state[_SQUARES] / state[_SQUARES_WEIGHT], square / CLIP**2))

    weight = 1.0
    if n > FIRST_ROWS:
        weight = 1 / (scale * math.sqrt(before + LONG_RUN_SHARE * (state[_LONG_RUN] - before)))
    _add_row(state, weight, n > FIRST_ROWS)
    if n == FIRST_ROWS:
        state[_WEIGHT] /= state[_LONG_RUN]
        for i in range(_PRODUCTS, SIZE):
            state[i] /= state[_LONG_RUN]
    if n >= FIRST_ROWS:
        _refit(state, 1 / (1 + MEMORY * (n - FIRST_ROWS)), work)
    for j in range(LAGS - 1, 0, -1):
        state[_ROW + j] = state[_ROW + j - 1]
    state[_ROW] = change
    return float(error / scale) if square > floor else 0.0


@jit
def _add_row(state: Floats, weight: float, bounded: bool) -> None:
    if bounded:
        distance = 0.0
        for j in range(LAGS):
            distance += (state[_ROW + j] - state[_MEANS + j]) ** 2
        weight = min(weight, _LEVERAGE / distance)
    state[_WEIGHT] += weight
    share = weight / state[_WEIGHT]
    for j in range(LAGS + 1):
        away = weight * (1 - share) * (state[_ROW + j] - state[_MEANS + j])
        for k in range(j + 1):
            state[_PRODUCTS + j * (LAGS + 1) + k] += away * (state[_ROW + k] - state[_MEANS + k])
    for j in range(LAGS + 1):
        state[_MEANS + j] += share * (state[_ROW + j] - state[_MEANS + j])


@jit
def _refit(state: Floats, rate: float, work: Floats) -> None:
    """By Cholesky's factor L, which `work` holds with its diagonal inverted, above L⁻¹·X'y and L⁻¹·1."""
    fit = LAGS
    ones = LAGS + 1
    total = 0.0
    variance = 0.0
    for j in range(LAGS):
        for k in range(j + 1):
            rest = state[_PRODUCTS + j * (LAGS + 1) + k]
            for i in range(k):
                rest -= work[j, i] * work[k, i]
            work[j, k] = 1 / math.sqrt(max(rest, 0.0) + RIDGE * (j + 1)) if j == k else rest * work[k, k]
        a = state[_PRODUCTS + LAGS * (LAGS + 1) + j]
        b = 1.0
        for i in range(j):
            a -= work[j, i] * work[fit, i]
            b -= work[j, i] * work[ones, i]
        work[fit, j], work[ones, j] = a * work[j, j], b * work[j, j]
        total += work[fit, j] * work[ones, j]
        variance += work[ones, j] ** 2
    shown = min(max((total - SHOWN) / (FULLY_SHOWN - SHOWN), 0.0), 1.0)
    # The cheapest change of the coefficients that raises their sum, which is kept from passing 1.
    push = min(shown * math.sqrt(variance), 1 - total) / variance
    for j in range(LAGS - 1, -1, -1):
        value = work[fit, j] + push * work[ones, j]
        for i in range(j + 1, LAGS):
            value -= work[i, j] * work[fit, i]
        work[fit, j] = value * work[j, j]
        state[_COEFFICIENTS + j] += rate * (work[fit, j] - state[_COEFFICIENTS + j])
