"""What a series' own drift, momentum and volatility leave unexplained of each change, judged from the past alone.

A weighted regression on a constant and the last LAGS changes forecasts each change. The error, over its recent
volatility and clipped, is the innovation. Three things keep a bubble from being mistaken for momentum, and the reverse:

- Momentum is underestimated in short samples, and too little of it raises false alarms. So once the series has shown
  some, the sum of the lag coefficients is taken one standard error above its estimate.
- The coefficients in use are a slow average of the estimates, so that a run-up does not explain itself away.
- Each row's weight makes the innovations, not the errors, sum to zero. Skewed errors would otherwise drift once
  clipped.
"""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, jit

LAGS = 4
DECAY = 0.85  # of the weight of a squared error, with each later error
CLIP = 1.5
RIDGE = 3.0  # times the lag: the prior precision of its coefficient
MEMORY = 0.1  # the coefficients in use average over about this share of the series' age
SOME_MOMENTUM = 0.1  # the sum of coefficients from which part of a standard error is added
CLEAR_MOMENTUM = 0.6  # and the sum from which a whole one is added
LONG_RUN_SHARE = 0.1  # of the variance behind a row's weight, so that a very calm period cannot pin the fit
FIRST_ROWS = 8  # have equal weights, since there is no volatility to go by yet
_LEVERAGE = 200.0  # the most that one row may add to the lags' sums of squares, and so a typo's hold on the fit
_OUTLIER = 25  # a squared error counts in the long-run variance as at most this many variances
_ROUNDING = 1e-9

# A row of the regression holds the lagged changes, latest first, and then the change itself.
_RESPONSE = LAGS
_COLUMNS = LAGS + 1

# The state is one array, because each further argument slows a live update. It begins with scalars,
_CHANGE_COUNT = 0
_SQUARES = 1  # the decaying sum of squared errors
_SQUARES_WEIGHT = 2
_LONG_RUN_VARIANCE = 3
_TOTAL_WEIGHT = 4  # of the rows
# goes on with three vectors,
_ROW = 5
_MEANS = _ROW + _COLUMNS
_COEFFICIENTS = _MEANS + _COLUMNS
# and ends with the centred cross-products, a square matrix of which the lower triangle is used.
_PRODUCTS = _COEFFICIENTS + _COLUMNS
STATE_SIZE = _PRODUCTS + _COLUMNS**2

# The first LAGS rows of the scratch matrix hold Cholesky's factor L, with its diagonal inverted. Two more follow:
_SOLVED_RESPONSE = LAGS  # L⁻¹·X'y
_SOLVED_ONES = LAGS + 1  # L⁻¹·1


@jit
def new_scratch() -> Floats:
    """Return working memory for `next_innovation`, which then need not allocate any."""
    return np.empty((LAGS + 2, LAGS))


@jit
def next_innovation(state: Floats, change: float, scratch: Floats) -> float:
    """Take in a change that is not zero, and return its innovation."""
    n = state[_CHANGE_COUNT]  # the regression's rows, this one included
    state[_CHANGE_COUNT] += 1
    if n == 0:
        for j in range(_COLUMNS):
            state[_ROW + j] = change
            state[_MEANS + j] = change
        return 0.0

    state[_ROW + _RESPONSE] = change
    error = change - state[_MEANS + _RESPONSE]
    for j in range(LAGS):
        error -= state[_COEFFICIENTS + j] * (state[_ROW + j] - state[_MEANS + j])

    # A path that is forecast to the last digits has no innovations; its rounding must not be blown up into any.
    floor = (_ROUNDING * change) ** 2 + 1e-280
    square = max(error * error, floor)
    earlier_variance = state[_SQUARES] / state[_SQUARES_WEIGHT] if n > 1 else square
    capped_square = square
    if n > FIRST_ROWS:
        capped_square = min(square, _OUTLIER * max(earlier_variance, state[_LONG_RUN_VARIANCE]))
    state[_LONG_RUN_VARIANCE] += (capped_square - state[_LONG_RUN_VARIANCE]) / n
    state[_SQUARES] = DECAY * state[_SQUARES] + square
    state[_SQUARES_WEIGHT] = DECAY * state[_SQUARES_WEIGHT] + 1
    scale = math.sqrt(max(state[_SQUARES] / state[_SQUARES_WEIGHT], square / CLIP**2))

    weight = 1.0
    if n > FIRST_ROWS:
        blended_variance = earlier_variance + LONG_RUN_SHARE * (state[_LONG_RUN_VARIANCE] - earlier_variance)
        weight = min(1 / (scale * math.sqrt(blended_variance)), _largest_weight(state))
    _add_row(state, weight)
    if n == FIRST_ROWS:  # give the first rows the units of the later ones
        state[_TOTAL_WEIGHT] /= state[_LONG_RUN_VARIANCE]
        for i in range(_PRODUCTS, STATE_SIZE):
            state[i] /= state[_LONG_RUN_VARIANCE]
    if n >= FIRST_ROWS:
        _refit(state, 1 / (1 + MEMORY * (n - FIRST_ROWS)), scratch)

    for j in range(LAGS - 1, 0, -1):
        state[_ROW + j] = state[_ROW + j - 1]
    state[_ROW] = change
    return float(error / scale) if square > floor else 0.0


@jit
def _largest_weight(state: Floats) -> float:
    """Return the weight at which the present row would reach the limit on leverage."""
    distance = 0.0
    for j in range(LAGS):
        distance += (state[_ROW + j] - state[_MEANS + j]) ** 2
    return _LEVERAGE / distance


@jit
def _add_row(state: Floats, weight: float) -> None:
    state[_TOTAL_WEIGHT] += weight
    share = weight / state[_TOTAL_WEIGHT]
    for j in range(_COLUMNS):
        weighted_deviation = weight * (1 - share) * (state[_ROW + j] - state[_MEANS + j])
        for k in range(j + 1):
            state[_PRODUCTS + j * _COLUMNS + k] += weighted_deviation * (state[_ROW + k] - state[_MEANS + k])
    for j in range(_COLUMNS):
        state[_MEANS + j] += share * (state[_ROW + j] - state[_MEANS + j])


@jit
def _refit(state: Floats, rate: float, scratch: Floats) -> None:
    """Solve the ridge regression by Cholesky's method, and move the coefficients in use `rate` of the way there."""
    momentum = 0.0  # the sum of the estimated coefficients
    variance = 0.0  # of that sum
    for j in range(LAGS):
        for k in range(j + 1):
            rest = state[_PRODUCTS + j * _COLUMNS + k]
            for i in range(k):
                rest -= scratch[j, i] * scratch[k, i]
            if j == k:
                scratch[j, j] = 1 / math.sqrt(max(rest, 0.0) + RIDGE * (j + 1))
            else:
                scratch[j, k] = rest * scratch[k, k]
        response = state[_PRODUCTS + _RESPONSE * _COLUMNS + j]
        one = 1.0
        for i in range(j):
            response -= scratch[j, i] * scratch[_SOLVED_RESPONSE, i]
            one -= scratch[j, i] * scratch[_SOLVED_ONES, i]
        inverse_diagonal = scratch[j, j]
        scratch[_SOLVED_RESPONSE, j] = response * inverse_diagonal
        scratch[_SOLVED_ONES, j] = one * inverse_diagonal
        momentum += scratch[_SOLVED_RESPONSE, j] * scratch[_SOLVED_ONES, j]
        variance += scratch[_SOLVED_ONES, j] ** 2

    standard_errors = min(max((momentum - SOME_MOMENTUM) / (CLEAR_MOMENTUM - SOME_MOMENTUM), 0.0), 1.0)
    # This is the cheapest change of the coefficients that raises their sum, which is kept from passing 1.
    push = min(standard_errors * math.sqrt(variance), 1 - momentum) / variance
    # Back-substitution overwrites L⁻¹·X'y with the estimates.
    for j in range(LAGS - 1, -1, -1):
        rest = scratch[_SOLVED_RESPONSE, j] + push * scratch[_SOLVED_ONES, j]
        for i in range(j + 1, LAGS):
            rest -= scratch[i, j] * scratch[_SOLVED_RESPONSE, i]
        estimate = rest * scratch[j, j]
        scratch[_SOLVED_RESPONSE, j] = estimate
        state[_COEFFICIENTS + j] += rate * (estimate - state[_COEFFICIENTS + j])
