"""The priors and the regression, for prices that start at 0 and whose `robust_scale` is 1.

A path climbs through *stages* 0, 1, 2, …, one for each switch, starting at 0 or 1. Stage s has regime s mod 2 and the
coefficients of episode s // 2, which are the last episode's plus a normal step. The last two stages alternate, so
with one episode the coefficients are constant. Every episode has φ₀ > 0 and φ₁ ≤ φ₀.
"""

from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats

# The noise's precision has a gamma prior, and each regime's chance of staying has a uniform one.
PRECISION_SHAPE = 0.5
PRECISION_RATE = 0.25

PHI = 0  # its slot among the coefficients, which come in the order φ, μ, lags
# The columns of a table that counts the transitions out of each regime.
STAY = 0
SWITCH = 1


class Prior(NamedTuple):
    """The normal prior of the coefficients, before the bounds on φ truncate it."""

    means: Floats  # by regime and coefficient
    variances: Floats  # by coefficient
    step_variances: Floats  # by coefficient, from one episode to the next
    episodes: int


def constant_prior(lags: int) -> Prior:
    """Return the prior of `markov`, whose coefficients are constant."""
    means = [0, 1.5] + [0] * lags
    deviations = np.array([0.05, 100] + [0.5] * lags)
    return Prior(
        means=np.array([means, means], dtype=float),
        variances=deviations**2,
        step_variances=np.zeros(lags + 2),
        episodes=1,
    )


def varying_prior(length: int) -> Prior:
    """Return the prior of `markov-tvp` for a sample of this length. The paper leaves these values open."""
    return Prior(
        means=np.array([[0.05, 1.5], [-0.05, 1.5]]),
        variances=np.array([0.025, 100]) ** 2,
        step_variances=np.array([0.01, 0.1]) ** 2,
        episodes=min(40, max(2, length // 10)),
    )


def regression(prices: Floats, lags: int) -> tuple[Floats, Floats]:
    """Return y, the changes, and x, a row for each change: the price before it, 1, and the lagged changes."""
    changes = np.diff(prices)
    y = changes[lags:].copy()
    lagged = [changes[lags - lag : len(changes) - lag] for lag in range(1, lags + 1)]
    x = np.column_stack([prices[lags:-1], np.ones(len(y)), *lagged])
    return y, np.ascontiguousarray(x)
