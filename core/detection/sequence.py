"""The statistic of a whole series at once."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError
from bubblewatch.core.settings import LagRule, Settings
from bubblewatch.core.windows.state import AdfWindows


def as_values(x: ArrayLike) -> Floats:
    """Return one series as contiguous, finite floats. Raises `InputError` for anything else."""
    try:
        if np.asarray(x).dtype.kind in "cMm":  # NumPy would turn dates and durations into numbers
            raise TypeError
        values = np.ma.filled(x.astype(float), np.nan) if np.ma.isMaskedArray(x) else np.asarray(x, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError("the series must hold real numbers only") from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(f"expected one series but got an array of shape {values.shape}: pass one column")
    not_finite = np.flatnonzero(~np.isfinite(values))
    if len(not_finite):
        position = not_finite[0]
        raise InputError(f"the value at position {position} is {values[position]}: drop or fill missing values first")
    return np.ascontiguousarray(values)


def rescale_extremes(values: Floats) -> Floats:
    """Scale extreme values by a power of two. That changes no digit, and the statistic ignores scale."""
    largest = float(np.abs(values).max(initial=0))
    if 1e-30 < largest < 1e30:
        return values
    _, exponent = math.frexp(largest)
    return np.ldexp(values, -exponent)


def bsadf(
    x: ArrayLike,
    min_window: int | str = 36,
    lags: int = 1,
    max_window: int | None = None,
    *,
    lag_rule: LagRule = "fixed",
) -> Floats:
    """Compute the backward sup ADF statistic of Phillips, Shi and Yu (2015) at each observation.

    Parameters
    ----------
    x : array_like
        One series. It is tested as given, so take logarithms first if you want them.
    min_window : int or "psy"
        Observations in the smallest window. "psy" is the papers' rule.
    lags : int
        Lagged changes in the regression.
    max_window : int, optional
        Observations in the largest window.
    lag_rule : {"fixed", "aic", "bic", "top-down"}
        How each window picks its number of lags, up to `lags`.

    Returns
    -------
    ndarray
        The statistic at each observation. It is NaN until the smallest window is full.

    Examples
    --------
    >>> import numpy as np
    >>> walk = np.random.default_rng(0).normal(size=100).cumsum()
    >>> int(np.isnan(bsadf(walk, min_window=20)).sum())
    19
    """
    values = as_values(x)
    settings = Settings.of(len(values), min_window=min_window, lags=lags, max_window=max_window, lag_rule=lag_rule)
    windows = AdfWindows(settings.min_window, settings.max_window, settings.lags, settings.lag_rule, live=False)
    return windows.extend(rescale_extremes(values)).bsadf.copy()  # a view would keep the other results in memory
