"""Campbell and Shiller's fundamental of the log price-dividend ratio, from a VAR (Shi and Phillips, 2.2.14)."""

import math
from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError, TooShortError


class PresentValue(NamedTuple):
    fundamental: Floats
    discount: float  # δ
    risk_premium: float  # φ, for one period


def present_value(prices: Floats, dividends: Floats, rates: Floats, lags: int) -> PresentValue:
    """f = (κ − φ)/(1 − δ) + Σ δᵏ·E(Δd − g), with Δd and g forecast by a VAR.

    All are for one period, and `rates` are the baseline asset's log returns g.
    """
    if len(prices) < (least := 4 * lags + 12):
        raise TooShortError(f"the VAR needs at least {least} observations: lower var_lags, or use a longer sample")
    ratio = np.log(prices / dividends)
    discount = 1 / (1 + math.exp(-ratio.mean()))
    kappa = -discount * math.log(discount) - (1 - discount) * math.log(1 - discount)
    growth = np.diff(np.log(dividends))
    # Realised returns would count a bubble as a risk premium. This one makes the ratio right on average.
    premium = float(kappa - (1 - discount) * ratio.mean() + np.mean(growth - rates[1:]))
    series = np.column_stack([growth, rates[1:]])
    mean = series.mean(axis=0)
    # What came before the sample counts as average.
    padded = np.vstack([np.zeros((lags, 2)), series - mean])
    states = np.hstack([padded[lags - 1 - j : len(padded) - j] for j in range(lags)])
    companion = np.eye(2 * lags, k=-2)
    companion[:2] = np.linalg.lstsq(states[lags:-1], padded[2 * lags :])[0].T
    if discount * np.abs(np.linalg.eigvals(companion)).max() >= 1:
        raise InputError("the VAR's forecasts outgrow the discounting, and have no present value: try other var_lags")
    summed = companion @ np.linalg.inv(np.eye(2 * lags) - discount * companion)
    constant = (kappa - premium + mean[0] - mean[1]) / (1 - discount)
    return PresentValue(constant + states @ (summed[0] - summed[1]), discount, premium)
