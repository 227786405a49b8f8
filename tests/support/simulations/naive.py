"""Slow, obvious twins of the kernels."""

import numpy as np


def adf(window, lags):
    """Return the t-ratio of the lagged level, by QR on centred columns."""
    window = np.asarray(window) - window[0]
    changes = np.diff(window)
    y = changes[lags:]
    columns = [changes[lags - j : len(changes) - j] for j in range(1, lags + 1)] + [window[lags:-1]]
    design = np.column_stack([column - column.mean() for column in columns])
    y = y - y.mean()
    q, r = np.linalg.qr(design)
    fitted = q.T @ y
    residuals = y - q @ fitted
    return fitted[-1] * np.sign(r[-1, -1]) / np.sqrt(residuals @ residuals / (len(y) - lags - 2))


def windows(x, t, min_window, lags, max_window=None, statistic=adf):
    """Return the statistic of each window that ends at t, by its length."""
    lengths = range(min_window, min(t + 1, max_window or len(x)) + 1)
    return {length: statistic(x[t + 1 - length : t + 1], lags) for length in lengths}


def bsadf(x, min_window, lags, max_window=None, statistic=adf):
    by_time = [windows(x, t, min_window, lags, max_window, statistic) for t in range(len(x))]
    return np.array([max(by_length.values(), default=np.nan) for by_length in by_time])


def walk(seed, length):
    return np.random.default_rng(seed).normal(size=length).cumsum()
