"""IVX and IVX-AR on a finished sample."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError, TooShortError
from bubblewatch.core.fundamentals.running_ivx import PERSISTENCE

_WORST_CONDITION = 1e7  # of the standardised regressors


class IvxFit(NamedTuple):
    intercept: float
    coefficients: Floats
    ar: Floats  # the errors' autoregression; empty for plain IVX

    def fundamental(self, first_ratio: float, x: Floats) -> Floats:
        """Return the running sum of the changes that the regressors predict, from the ratio's first value."""
        predicted_changes = self.intercept + x[:-1] @ self.coefficients
        return np.concatenate([[first_ratio], predicted_changes]).cumsum()


class _FilteredFit(NamedTuple):
    coefficients: Floats
    log_squared_error: float


def ivx(y: Floats, x: Floats, ar_order: int = 0) -> IvxFit:
    """Regress y[t] on the row x[t−1]; y[0] is not used.

    With an `ar_order`, both are first filtered by the autoregression that leaves the least squared error
    (Yang, Long, Peng and Cai 2020).
    """
    least = x.shape[1] + 2 * ar_order + 5
    if len(y) < least:
        raise TooShortError(f"IVX needs at least {least} observations here: use fewer regressors, or a longer sample")
    response = y[1:]
    regressors = x[:-1]
    scale = regressors.std(axis=0)
    means = regressors.mean(axis=0)
    all_vary = np.all(np.ptp(regressors, axis=0) > 0)
    if not all_vary or np.linalg.cond((regressors - means) / scale) > _WORST_CONDITION:
        raise InputError("one of the fundamentals is constant, or a combination of the others: leave it out")
    scaled = regressors / scale

    def log_squared_error(ar: Floats) -> float:
        return _fit_filtered(response, scaled, ar).log_squared_error

    ar = np.zeros(ar_order)
    if ar_order:
        ar = optimize.minimize(log_squared_error, ar, bounds=[(-0.99, 0.99)] * ar_order).x
    coefficients = _fit_filtered(response, scaled, ar).coefficients / scale
    return IvxFit(intercept=float(response.mean() - means @ coefficients), coefficients=coefficients, ar=ar)


def _fit_filtered(response: Floats, regressors: Floats, ar: Floats) -> _FilteredFit:
    """Filter both sides by this autoregression, and fit IVX to what is left."""
    y = signal.lfilter([1, *-ar], 1, response, axis=0)[len(ar) :]
    x = signal.lfilter([1, *-ar], 1, regressors, axis=0)[len(ar) :]
    rho = 1 - len(y) ** -PERSISTENCE
    instruments = signal.lfilter([1], [1, -rho], np.diff(x, axis=0, prepend=x[:1]), axis=0)
    y = y - y.mean()
    x = x - x.mean(axis=0)
    coefficients = np.linalg.solve(instruments.T @ x, instruments.T @ y)
    squared_error = np.sum((y - x @ coefficients) ** 2)
    return _FilteredFit(coefficients, float(np.log(squared_error + 1e-300)))


def fundamental_part(ratio: Floats, x: Floats, ar_order: int = 0) -> tuple[Floats, IvxFit]:
    """Fit the ratio's changes, and return the fundamental at each date, and the fit."""
    fit = ivx(np.diff(ratio, prepend=ratio[0]), x, ar_order)
    return fit.fundamental(ratio[0], x), fit
