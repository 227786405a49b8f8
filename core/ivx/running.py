"""The IVX residual in real time: each change is compared with a forecast that was fitted on the past alone."""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, jit

PERSISTENCE = 0.95  # the instruments decay by 1 − 1/n^0.95, as Kostakis, Magdalinos and Stamatogiannis recommend
_SPARE_ROWS = 10  # beyond the coefficients, before the fit is used
_SINGULAR = 1e-9
_COUNT, _PREVIOUS, _MEAN, _TOTAL = range(4)
_X, _Z, _MEAN_X, _MEAN_Z, _ZY, _XX = range(6)


class RunningResidual:
    """Sums forecast errors, each divided by its own standard deviation in units of the noise.

    Without that division the estimation error of a young or ill-conditioned fit would pass for a bubble.
    """

    def __init__(self, regressors: int) -> None:
        self._state = (np.zeros(4), np.zeros((6, regressors)), np.zeros((2, regressors, regressors)))

    def extend(self, numbers: Floats, regressors: Floats) -> Floats:
        return _extend(*self._state, numbers, regressors)


@jit
def _extend(scalars: Floats, vectors: Floats, moments: Floats, numbers: Floats, regressors: Floats) -> Floats:
    out = np.empty(len(numbers))
    k = regressors.shape[1]
    x = vectors[_X]
    z = vectors[_Z]
    zx = moments[0]
    zz = moments[1]
    for t in range(len(numbers)):
        n = scalars[_COUNT]  # the regression's rows, this one included
        if n:
            change = numbers[t] - scalars[_PREVIOUS]
            error = change
            spread = 1.0
            if n > k + 1 + _SPARE_ROWS:
                weights = _solve(zx, zz, vectors[_XX], x, vectors[_MEAN_X])
                error = change - scalars[_MEAN]
                spread = 1 + 1 / (n - 1)
                for i in range(k):
                    error -= weights[i] * vectors[_ZY, i]
                    for j in range(k):
                        spread += weights[i] * zz[i, j] * weights[j]
            # A stalled price must stay stalled, or the smooth forecast alone would be tested.
            if change != 0 and math.isfinite(error / spread):
                scalars[_TOTAL] += error / math.sqrt(max(spread, 1.0))
            keep = 1 - 1 / n
            for i in range(k):
                away = z[i] - vectors[_MEAN_Z, i]
                vectors[_ZY, i] += keep * away * (change - scalars[_MEAN])
                vectors[_XX, i] += keep * (x[i] - vectors[_MEAN_X, i]) ** 2
                for j in range(k):
                    zx[i, j] += keep * away * (x[j] - vectors[_MEAN_X, j])
                    zz[i, j] += keep * away * (z[j] - vectors[_MEAN_Z, j])
            scalars[_MEAN] += (change - scalars[_MEAN]) / n
            for i in range(k):
                vectors[_MEAN_X, i] += (x[i] - vectors[_MEAN_X, i]) / n
                vectors[_MEAN_Z, i] += (z[i] - vectors[_MEAN_Z, i]) / n
                z[i] = (1 - n**-PERSISTENCE) * z[i] + regressors[t, i] - x[i]
        for i in range(k):
            x[i] = regressors[t, i]
        scalars[_COUNT], scalars[_PREVIOUS], out[t] = n + 1, numbers[t], scalars[_TOTAL]
    return out


@jit
def _solve(zx: Floats, zz: Floats, xx: Floats, x: Floats, mean: Floats) -> Floats:
    """w in (Z'X)'w = x − mean. A regressor that has been constant, or repeats the earlier ones, gets weight 0."""
    k = len(x)
    a = np.empty((k, k + 1))
    w = np.zeros(k)
    for i in range(k):
        a[i, k] = x[i] - mean[i]
        for j in range(k):
            a[i, j] = zx[j, i]
    for i in range(k):
        if not abs(a[i, i]) > _SINGULAR * math.sqrt(zz[i, i] * xx[i]):
            a[i, i] = 0.0
            continue
        for row in range(i + 1, k):
            ratio = a[row, i] / a[i, i]
            for j in range(i, k + 1):
                a[row, j] -= ratio * a[i, j]
    for i in range(k - 1, -1, -1):
        if a[i, i]:
            for j in range(i + 1, k):
                a[i, k] -= a[i, j] * w[j]
            w[i] = a[i, k] / a[i, i]
    return w
