"""The sieve: an autoregression fitted to a series' changes, from which bubble-free paths like it are drawn."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.simulation.noise import Shape, resampled

_LARGEST_ROOT = 0.98
_BURN_IN = 100


class Sieve(NamedTuple):
    drift: float
    ar: Floats
    residuals: Floats  # one for each change; before the lags are known, the change less the drift

    def changes(self, shocks: Floats) -> Floats:
        """A row for each row of `shocks`."""
        return self.drift + _filtered(shocks, self.ar)

    def draw(self, random: Generator, shape: Shape, block: int) -> Floats:
        """Changes of any number, in units of the residuals. Blocks of those keep the clustering of volatility."""
        fitted = self.residuals[len(self.ar) :]
        shocks = resampled(random, (shape[0], _BURN_IN + shape[1]), fitted, block)
        return self.drift / math.sqrt(np.mean(fitted**2)) + _filtered(shocks, self.ar)[:, _BURN_IN:]


def fit_sieve(numbers: Floats, least: int = 0, most: int | None = None, allow_root: bool = False) -> Sieve:
    """The order is AIC's choice, from `least` to `most` as far as the sample allows.

    With `allow_root`, an explosive root is fitted too and then dropped, so that a bubble does not pass for momentum.
    """
    changes = np.diff(numbers)
    n = len(changes)
    most = min(most or int(4 * (n / 100) ** 0.25) + 2, n // 6)

    def regress(order: int, first: int) -> tuple[Floats, Floats]:
        columns = [changes[first - j : n - j] for j in range(1, order + 1)] + [numbers[first:-1]] * allow_root
        design = np.array(columns).reshape(len(columns), n - first).T
        design = design - design.mean(axis=0)
        y = changes[first:] - changes[first:].mean()
        coefficients = np.linalg.lstsq(design, y)[0]
        return coefficients, y - design @ coefficients

    def aic(order: int) -> float:
        return (n - most) * math.log(np.mean(regress(order, most)[1] ** 2) + 1e-300) + 2 * order

    order = min(range(min(least, most), most + 1), key=aic)
    coefficients, residuals = regress(order, order)
    if allow_root and coefficients[-1] < 0:
        return fit_sieve(numbers, least, most)
    # The changes of an explosive sample can be explosive themselves, and the null must not inherit that.
    largest = np.abs(np.roots([1, *-coefficients[:order]])).max(initial=0)
    ar = coefficients[:order] * min(1, _LARGEST_ROOT / max(largest, 1e-9)) ** np.arange(1, order + 1)
    return Sieve(float(changes.mean()), ar, np.concatenate([changes[:order] - changes.mean(), residuals]))


@jit
def _filtered(shocks: Floats, ar: Floats) -> Floats:
    out = shocks.copy()
    for row in out:
        for t in range(len(row)):
            for j in range(min(len(ar), t)):
                row[t] += ar[j] * row[t - 1 - j]
    return out
