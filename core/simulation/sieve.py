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
    ar: Floats  # the coefficients, from lag 1 up
    residuals: Floats  # one for each change; before the lags are known, the change less the drift

    def changes(self, shocks: Floats) -> Floats:
        """Return the changes that each row of `shocks` leads to."""
        return self.drift + _autoregress(shocks, self.ar)

    def draw(self, random: Generator, shape: Shape, block: int) -> Floats:
        """Return new changes, in units of the residuals. Resampling in blocks keeps the clustering of volatility."""
        count, length = shape
        residuals = self.residuals[len(self.ar) :]
        shocks = resampled(random, (count, _BURN_IN + length), residuals, block)
        return self.drift / math.sqrt(np.mean(residuals**2)) + _autoregress(shocks, self.ar)[:, _BURN_IN:]


class _Regression(NamedTuple):
    ar: Floats
    root: float  # the coefficient of the level, or 0 if that was left out
    residuals: Floats


def fit_sieve(numbers: Floats, least: int = 0, most: int | None = None, *, allow_root: bool = False) -> Sieve:
    """Fit a sieve whose order is AIC's choice, from `least` to `most` as far as the sample allows.

    With `allow_root`, an explosive root is fitted too and then dropped, so that a bubble does not pass for momentum.
    """
    changes = np.diff(numbers)
    count = len(changes)
    usual_max_order = int(4 * (count / 100) ** 0.25) + 2
    max_order = min(most or usual_max_order, count // 6)

    def aic(order: int) -> float:
        residuals = _regress(numbers, order, first=max_order, with_root=allow_root).residuals
        return (count - max_order) * math.log(np.mean(residuals**2) + 1e-300) + 2 * order

    order = min(range(min(least, max_order), max_order + 1), key=aic)
    regression = _regress(numbers, order, first=order, with_root=allow_root)
    if regression.root < 0:
        return fit_sieve(numbers, least, max_order, allow_root=False)
    residuals = np.concatenate([changes[:order] - changes.mean(), regression.residuals])
    return Sieve(drift=float(changes.mean()), ar=_made_stationary(regression.ar), residuals=residuals)


def _regress(values: Floats, order: int, *, first: int, with_root: bool) -> _Regression:
    """Regress the changes from position `first` on a constant, `order` lags and, `with_root`, the level."""
    changes = np.diff(values)
    count = len(changes)
    columns = [changes[first - lag : count - lag] for lag in range(1, order + 1)]
    if with_root:
        columns.append(values[first:-1])
    design = np.array(columns).reshape(len(columns), count - first).T
    design = design - design.mean(axis=0)
    y = changes[first:] - changes[first:].mean()
    coefficients, *_ = np.linalg.lstsq(design, y)
    root = coefficients[-1] if with_root else 0.0
    return _Regression(ar=coefficients[:order], root=root, residuals=y - design @ coefficients)


def _made_stationary(ar: Floats) -> Floats:
    """Shrink the roots if need be. An explosive sample's changes can be explosive too, and the null's must not be."""
    largest_root = np.abs(np.roots([1, *-ar])).max(initial=0)
    shrink = min(1, _LARGEST_ROOT / max(largest_root, 1e-9))
    return np.asarray(ar * shrink ** np.arange(1, len(ar) + 1))


@jit
def _autoregress(shocks: Floats, ar: Floats) -> Floats:
    """Return the autoregression that each row of shocks drives, starting from zeros."""
    changes = shocks.copy()
    for row in changes:
        for t in range(len(row)):
            for j in range(min(len(ar), t)):
                row[t] += ar[j] * row[t - 1 - j]
    return changes
