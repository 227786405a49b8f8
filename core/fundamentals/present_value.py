"""Campbell and Shiller's fundamental of the log price-dividend ratio, from a VAR (Shi and Phillips, 2.2.14)."""

import math
from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError, TooShortError


class PresentValue(NamedTuple):
    """A fitted model. Dividends and rates are for one period, and `rates` are the baseline asset's log returns g."""

    discount: float  # δ
    risk_premium: float  # φ, for one period
    constant: float
    means: Floats  # of Δd and g
    weights: Floats  # turn the VAR's state into the discounted sum of the forecasts of Δd − g

    def fundamental(self, dividends: Floats, rates: Floats) -> Floats:
        """Return f = (κ − φ)/(1 − δ) + Σ δᵏ·E(Δd − g) at each date. The dates may go on past those of the fit."""
        lags = len(self.weights) // 2
        return self.constant + _states(_growth_and_rates(dividends, rates) - self.means, lags) @ self.weights


def present_value(prices: Floats, dividends: Floats, rates: Floats, lags: int) -> PresentValue:
    """Fit the model, with Δd and g forecast by a VAR."""
    min_length = 4 * lags + 12
    if len(prices) < min_length:
        raise TooShortError(f"the VAR needs at least {min_length} observations: lower var_lags, or use a longer sample")
    mean_ratio = np.log(prices / dividends).mean()
    discount = 1 / (1 + math.exp(-mean_ratio))
    kappa = -discount * math.log(discount) - (1 - discount) * math.log(1 - discount)
    growth = np.diff(np.log(dividends))
    # Realised returns would count a bubble as a risk premium. This premium makes the ratio right on average.
    premium = float(kappa - (1 - discount) * mean_ratio + np.mean(growth - rates[1:]))

    series = _growth_and_rates(dividends, rates)
    means = series.mean(axis=0)
    companion = _fit_var(series - means, lags)
    if discount * np.abs(np.linalg.eigvals(companion)).max() >= 1:
        raise InputError("the VAR's forecasts outgrow the discounting, and have no present value: try other var_lags")
    # Each row turns a state into the discounted sum of one variable's forecasts.
    discounted_sums = companion @ np.linalg.inv(np.eye(2 * lags) - discount * companion)
    growth_weights, rate_weights, *_ = discounted_sums
    mean_growth, mean_rate = means
    constant = (kappa - premium + mean_growth - mean_rate) / (1 - discount)
    return PresentValue(
        discount=discount, risk_premium=premium, constant=constant, means=means, weights=growth_weights - rate_weights
    )


def _growth_and_rates(dividends: Floats, rates: Floats) -> Floats:
    return np.column_stack([np.diff(np.log(dividends)), rates[1:]])


def _states(centred: Floats, lags: int) -> Floats:
    """Return the VAR's state at each date: the last `lags` rows of two centred columns."""
    padded = np.vstack([np.zeros((lags, 2)), centred])  # what came before the sample counts as average
    return np.hstack([padded[lags - 1 - lag : len(padded) - lag] for lag in range(lags)])


def _fit_var(centred: Floats, lags: int) -> Floats:
    """Fit a VAR to two centred columns, and return its companion matrix."""
    coefficients, *_ = np.linalg.lstsq(_states(centred, lags)[lags:-1], centred[lags:])
    companion = np.eye(2 * lags, k=-2)
    companion[:2] = coefficients.T
    return companion
