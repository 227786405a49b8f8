"""Diba and Grossman's (1988) check. It misses bubbles that collapse (Evans 1991), and is here for comparison."""

import warnings
from typing import Any

import numpy as np
from statsmodels.tsa.stattools import adfuller, coint

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError


def diba_grossman(price: Floats, fundamental: Floats, lags: int, alpha: float) -> dict[str, Any]:
    """Return each test's statistic and p-value by name, and a `verdict`.

    The tests are left-tailed: a small p-value rejects a unit root, or rejects the absence of cointegration.
    """
    series = {
        "price": price,
        "price_change": np.diff(price),
        "fundamental": fundamental,
        "fundamental_change": np.diff(fundamental),
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results = {
                name: adfuller(values, lags, autolag=None, result_object=False) for name, values in series.items()
            }
            results["cointegration"] = coint(price, fundamental, maxlag=lags, autolag=None)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise InputError(f"cannot compare the price with its fundamental: {error}") from None
    tests = {}
    for name, (statistic, p_value, *_) in results.items():
        tests[name] = {"statistic": float(statistic), "p_value": float(p_value)}
    verdict = _verdict(
        stationary=tests["price"]["p_value"] < alpha,
        stationary_changes=tests["price_change"]["p_value"] < alpha,
        cointegrated=tests["cointegration"]["p_value"] < alpha,
    )
    return tests | {"verdict": verdict}


def _verdict(*, stationary: bool, stationary_changes: bool, cointegrated: bool) -> str:
    if stationary:
        return "no bubble: the price is stationary"
    if not stationary_changes:
        return "a bubble in the price cannot be ruled out: its changes are not stationary"
    if not cointegrated:
        return "a bubble in the price cannot be ruled out: it is not cointegrated with its fundamental"
    return "no bubble: the price's changes are stationary, and it is cointegrated with its fundamental"
