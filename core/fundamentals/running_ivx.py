"""The IVX residual in real time: each change is compared with a forecast that was fitted on the past alone.

In the formulas y is the change of the tested series, x the regressors one period earlier, and z their instruments.
"""

import math

import numpy as np

from bubblewatch.core.compiled import Floats, jit

PERSISTENCE = 0.95  # the instruments decay by 1 − 1/n^0.95, as Kostakis, Magdalinos and Stamatogiannis recommend
_SPARE_ROWS = 10  # beyond the coefficients, before the fit is used
_SINGULAR = 1e-9

# The state is packed into few arrays, because each further argument slows a live update. The slots of `scalars`:
_COUNT = 0
_PREVIOUS = 1
_MEAN_Y = 2
_RESIDUAL = 3
_SCALAR_COUNT = 4
# The rows of `vectors`, each with an entry for every regressor. All products are centred.
_X = 0
_Z = 1
_MEAN_X = 2
_MEAN_Z = 3
_ZY = 4  # Z'y
_XX = 5  # the diagonal of X'X
_VECTOR_COUNT = 6
# The layers of `matrices`:
_ZX = 0  # Z'X
_ZZ = 1  # Z'Z
_MATRIX_COUNT = 2


class RunningResidual:
    """Sums forecast errors, each divided by its own standard deviation in units of the noise.

    Without that division the estimation error of a young or ill-conditioned fit would pass for a bubble.
    """

    def __init__(self, regressors: int) -> None:
        self._scalars = np.zeros(_SCALAR_COUNT)
        self._vectors = np.zeros((_VECTOR_COUNT, regressors))
        self._matrices = np.zeros((_MATRIX_COUNT, regressors, regressors))

    def extend(self, values: Floats, regressors: Floats) -> Floats:
        """Take in the next values, each with a row of regressors, and return the residual at each."""
        return _extend(self._scalars, self._vectors, self._matrices, values, regressors)


@jit
def _extend(scalars: Floats, vectors: Floats, matrices: Floats, values: Floats, regressors: Floats) -> Floats:
    residuals = np.empty(len(values))
    k = regressors.shape[1]
    x = vectors[_X]
    z = vectors[_Z]
    zx = matrices[_ZX]
    zz = matrices[_ZZ]
    for t in range(len(values)):
        n = scalars[_COUNT]  # the regression's rows, this one included
        if n:
            # Forecast the change from the earlier rows.
            change = values[t] - scalars[_PREVIOUS]
            error = change
            variance = 1.0  # of the error, in units of the noise
            if n > k + 1 + _SPARE_ROWS:
                weights = _forecast_weights(zx, zz, vectors[_XX], x, vectors[_MEAN_X])
                error = change - scalars[_MEAN_Y]
                variance = 1 + 1 / (n - 1)
                for i in range(k):
                    error -= weights[i] * vectors[_ZY, i]
                    for j in range(k):
                        variance += weights[i] * zz[i, j] * weights[j]
            # A stalled price must stay stalled, or the smooth forecast alone would be tested.
            if change != 0 and math.isfinite(error / variance):
                scalars[_RESIDUAL] += error / math.sqrt(max(variance, 1.0))

            # Add the row to the products, and then to the means.
            old_share = 1 - 1 / n
            for i in range(k):
                deviation = z[i] - vectors[_MEAN_Z, i]
                vectors[_ZY, i] += old_share * deviation * (change - scalars[_MEAN_Y])
                vectors[_XX, i] += old_share * (x[i] - vectors[_MEAN_X, i]) ** 2
                for j in range(k):
                    zx[i, j] += old_share * deviation * (x[j] - vectors[_MEAN_X, j])
                    zz[i, j] += old_share * deviation * (z[j] - vectors[_MEAN_Z, j])
            scalars[_MEAN_Y] += (change - scalars[_MEAN_Y]) / n
            for i in range(k):
                vectors[_MEAN_X, i] += (x[i] - vectors[_MEAN_X, i]) / n
                vectors[_MEAN_Z, i] += (z[i] - vectors[_MEAN_Z, i]) / n
                z[i] = (1 - n**-PERSISTENCE) * z[i] + regressors[t, i] - x[i]
        for i in range(k):
            x[i] = regressors[t, i]
        scalars[_COUNT] = n + 1
        scalars[_PREVIOUS] = values[t]
        residuals[t] = scalars[_RESIDUAL]
    return residuals


@jit
def _forecast_weights(zx: Floats, zz: Floats, xx: Floats, x: Floats, mean_x: Floats) -> Floats:
    """Solve (Z'X)'w = x − mean_x for w by Gaussian elimination.

    A regressor that has been constant, or that repeats the earlier ones, gets weight 0.
    """
    k = len(x)
    system = np.empty((k, k + 1))  # column k is the right-hand side
    weights = np.zeros(k)
    for i in range(k):
        system[i, k] = x[i] - mean_x[i]
        for j in range(k):
            system[i, j] = zx[j, i]
    for i in range(k):
        if not abs(system[i, i]) > _SINGULAR * math.sqrt(zz[i, i] * xx[i]):
            system[i, i] = 0.0
            continue
        for row in range(i + 1, k):
            ratio = system[row, i] / system[i, i]
            for j in range(i, k + 1):
                system[row, j] -= ratio * system[i, j]
    for i in range(k - 1, -1, -1):
        if system[i, i]:
            for j in range(i + 1, k):
                system[i, k] -= system[i, j] * weights[j]
            weights[i] = system[i, k] / system[i, i]
    return weights
