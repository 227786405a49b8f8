"""The priors and the regression, for prices that start at 0 and whose usual change is 1.

A path climbs through *stages* 0, 1, 2, …, one for each switch, starting at 0 or 1. Stage s has regime s mod 2 and the
coefficients of episode s // 2, which are the last episode's plus a normal step. The last two stages alternate, so
with one episode the coefficients are constant. Every episode has φ₀ > 0 and φ₁ ≤ φ₀.
"""

from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats

# The noise's precision is Gamma(SHAPE, rate RATE), and each regime's chance of staying is uniform.
SHAPE = 0.5
RATE = 0.25


class Prior(NamedTuple):
    """Coefficients come in the order φ, μ, lags."""

    means: Floats  # by regime
    variances: Floats
    steps: Floats  # variances, from one episode to the next
    episodes: int


def constant_prior(lags: int) -> Prior:
    means = [0, 1.5] + [0] * lags
    deviations = np.array([0.05, 100] + [0.5] * lags)
    return Prior(np.array([means, means], dtype=float), deviations**2, np.zeros(lags + 2), 1)


def varying_prior(length: int) -> Prior:
    """The paper leaves these open."""
    means = np.array([[0.05, 1.5], [-0.05, 1.5]])
    return Prior(means, np.array([0.025, 100]) ** 2, np.array([0.01, 0.1]) ** 2, min(40, max(2, length // 10)))


def regression(prices: Floats, lags: int) -> tuple[Floats, Floats]:
    """The changes, and a row of regressors for each."""
    changes = np.diff(prices)
    past = [changes[lags - j : len(changes) - j] for j in range(1, lags + 1)]
    return changes[lags:].copy(), np.ascontiguousarray(
        np.column_stack([prices[lags:-1], np.ones(len(changes) - lags), *past])
    )
