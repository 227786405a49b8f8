"""IVX and IVX-AR on a finished sample."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError, TooShortError
from bubblewatch.core.ivx.running import PERSISTENCE


class Regression(NamedTuple):
    intercept: float
    coefficients: Floats
    ar: Floats  # of the errors; empty for plain IVX


def ivx(y: Floats, x: Floats, ar_order: int = 0) -> Regression:
    """Regress y[t] on the row x[t−1]; y[0] is not used.

    With an `ar_order`, both are first filtered by the autoregression that leaves the least squared error
    (Yang, Long, Peng and Cai 2020).
    """
    if len(y) < (least := x.shape[1] + 2 * ar_order + 5):
        raise TooShortError(f"IVX needs at least {least} observations here: use fewer regressors, or a longer sample")
    y, x, scale = y[1:], x[:-1], x[:-1].std(axis=0)
    if not np.all(np.ptp(x, axis=0) > 0) or np.linalg.cond((x - x.mean(axis=0)) / scale) > 1e7:
        raise InputError("one of the fundamentals is constant, or a combination of the others: leave it out")

    def solve(ar: Floats) -> tuple[Floats, float]:
        left, right = (signal.lfilter([1, *-ar], 1, series, axis=0)[ar_order:] for series in (y, x / scale))
        rho = 1 - len(left) ** -PERSISTENCE
        instruments = signal.lfilter([1], [1, -rho], np.diff(right, axis=0, prepend=right[:1]), axis=0)
        left = left - left.mean()
        right = right - right.mean(axis=0)
        coefficients = np.linalg.solve(instruments.T @ right, instruments.T @ left)
        return coefficients / scale, float(np.log(np.sum((left - right @ coefficients) ** 2) + 1e-300))

    ar = np.zeros(ar_order)
    if ar_order:
        ar = optimize.minimize(lambda ar: solve(ar)[1], ar, bounds=[(-0.99, 0.99)] * ar_order).x
    coefficients = solve(ar)[0]
    return Regression(float(y.mean() - x.mean(axis=0) @ coefficients), coefficients, ar)


def fundamental_part(ratio: Floats, x: Floats, ar_order: int = 0) -> tuple[Floats, Regression]:
    """The running sum of the changes that the regressors predict, from the ratio's first value."""
    fitted = ivx(np.diff(ratio, prepend=ratio[0]), x, ar_order)
    return np.concatenate([ratio[:1], fitted.intercept + x[:-1] @ fitted.coefficients]).cumsum(), fitted
