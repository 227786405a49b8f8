"""Diba and Grossman's (1988) check. It misses bubbles that collapse (Evans 1991), and is here for comparison."""

import warnings
from typing import Any

import numpy as np
from statsmodels.tsa.stattools import adfuller, coint

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError


def diba_grossman(price: Floats, fundamental: Floats, lags: int, alpha: float) -> dict[str, Any]:
    """Left-tailed p-values: a small one rejects a unit root, or rejects the absence of cointegration."""
    series = {
        "price": price,
        "price_change": np.diff(price),
        "fundamental": fundamental,
        "fundamental_change": np.diff(fundamental),
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = {name: adfuller(x, lags, autolag=None, result_object=False) for name, x in series.items()}
            found["cointegration"] = coint(price, fundamental, maxlag=lags, autolag=None)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise InputError(f"cannot compare the price with its fundamental: {error}") from None
    tests = {name: {"statistic": float(result[0]), "p_value": float(result[1])} for name, result in found.items()}
    rejects = {name: test["p_value"] < alpha for name, test in tests.items()}
    if rejects["price"]:
        verdict = "no bubble: the price is stationary"
    elif rejects["price_change"] and rejects["cointegration"]:
        verdict = "no bubble: the price's changes are stationary, and it is cointegrated with its fundamental"
    else:
        why = (
            "it is not cointegrated with its fundamental"
            if rejects["price_change"]
            else "its changes are not stationary"
        )
        verdict = f"a bubble in the price cannot be ruled out: {why}"
    return tests | {"verdict": verdict}
