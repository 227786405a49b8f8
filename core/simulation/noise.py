"""The changes of prices without a bubble. Each process returns an array of `shape`, with a variance near 1."""

import math

import numpy as np
from numpy.random import Generator

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.errors import SettingsError

Shape = tuple[int, int]  # the number of paths, and their length
_BURN_IN = 200


def require(condition: object, rule: str) -> None:
    """Raise `SettingsError`, which states the rule, unless the condition is true."""
    if not condition:
        raise SettingsError(f"the process needs {rule}")


def random_signs(random: Generator, shape: Shape) -> Floats:
    return random.integers(0, 2, shape) * 2.0 - 1


def walks_from_zero(changes: Floats) -> Floats:
    """Return a path for each row of changes. It starts at 0, and so is one longer than the row."""
    return np.pad(changes, ((0, 0), (1, 0))).cumsum(axis=1)


def gaussian(random: Generator, shape: Shape) -> Floats:
    return random.standard_normal(shape)


def student(random: Generator, shape: Shape, df: float = 5) -> Floats:
    require(df > 2, "df above 2")
    return random.standard_t(df, shape) * math.sqrt(1 - 2 / df)


def garch(random: Generator, shape: Shape, a: float = 0.1, b: float = 0.88) -> Floats:
    """Return GARCH(1, 1) changes: `a` weighs the last squared change, and `b` the last variance."""
    require(min(a, b) >= 0 and a + b < 1, "a and b of at least 0, with a + b below 1")
    count, length = shape
    shocks = gaussian(random, (count, length + _BURN_IN))
    return _cluster_volatility(shocks, a, 0.0, b)[:, _BURN_IN:]


def gjr(random: Generator, shape: Shape, a: float = 0.03, g: float = 0.14, b: float = 0.88, df: float = 5) -> Floats:
    """Return GJR-GARCH changes with Student's t shocks. A fall raises the variance by `g` more than a rise does."""
    require(min(a, g, b) >= 0 and a + g / 2 + b < 1, "a, g and b of at least 0, with a + g/2 + b below 1")
    count, length = shape
    shocks = student(random, (count, length + _BURN_IN), df)
    return _cluster_volatility(shocks, a, g, b)[:, _BURN_IN:]


def drift(random: Generator, shape: Shape, mean: float = 0.12) -> Floats:
    return gaussian(random, shape) + mean


def volatility_break(random: Generator, shape: Shape, factor: float = 3, at: float = 0.7) -> Floats:
    """Return changes whose deviation is multiplied by `factor` from the share `at` of the length onward."""
    require(factor > 0 and 0 <= at <= 1, "a factor above 0, and `at` between 0 and 1")
    _, length = shape
    deviations = np.where(np.arange(length) >= at * length, factor, 1.0)
    return gaussian(random, shape) * deviations


def resampled(random: Generator, shape: Shape, changes: Floats, block: int) -> Floats:
    """Return blocks of real changes with random signs, which keeps the tails and the volatility but no bubble."""
    count, length = shape
    starts = random.integers(0, len(changes), (count, math.ceil(length / block), 1))
    positions = (starts + np.arange(block)).reshape(count, -1)
    drawn = changes[positions[:, :length] % len(changes)]  # a block that passes the end wraps round
    signs = random.choice([-1.0, 1.0], shape)
    return np.asarray(drawn * signs / math.sqrt(np.mean(changes**2)))


@jit
def _cluster_volatility(shocks: Floats, a: float, g: float, b: float) -> Floats:
    """Scale each row of shocks in place by its GJR-GARCH deviation, whose long-run value is 1, and return them."""
    for row in shocks:
        variance = 1.0
        for t in range(len(row)):
            row[t] *= math.sqrt(variance)
            weight = a + g if row[t] < 0 else a
            variance = 1 - a - g / 2 - b + weight * row[t] ** 2 + b * variance
    return shocks
