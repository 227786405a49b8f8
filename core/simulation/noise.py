"""The changes of prices without a bubble. Each function gives `shape` = (paths, length) of them, near unit variance."""

import math

import numpy as np
from numpy.random import Generator

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.errors import SettingsError

Shape = tuple[int, int]
_BURN_IN = 200


def require(condition: bool, rule: str) -> None:
    if not condition:
        raise SettingsError(f"the process needs {rule}")


def gaussian(random: Generator, shape: Shape) -> Floats:
    return random.standard_normal(shape)


def student(random: Generator, shape: Shape, df: float = 5) -> Floats:
    require(df > 2, "df above 2")
    return random.standard_t(df, shape) * math.sqrt(1 - 2 / df)


def garch(random: Generator, shape: Shape, a: float = 0.1, b: float = 0.88) -> Floats:
    require(min(a, b) >= 0 and a + b < 1, "a and b of at least 0, with a + b below 1")
    return _clustered(gaussian(random, (shape[0], shape[1] + _BURN_IN)), a, 0.0, b)[:, _BURN_IN:]


def gjr(random: Generator, shape: Shape, a: float = 0.03, g: float = 0.14, b: float = 0.88, df: float = 5) -> Floats:
    """Falls raise volatility by more than rises do."""
    require(min(a, g, b) >= 0 and a + g / 2 + b < 1, "a, g and b of at least 0, with a + g/2 + b below 1")
    return _clustered(student(random, (shape[0], shape[1] + _BURN_IN), df), a, g, b)[:, _BURN_IN:]


def drift(random: Generator, shape: Shape, mean: float = 0.12) -> Floats:
    return gaussian(random, shape) + mean


def volatility_break(random: Generator, shape: Shape, factor: float = 3, at: float = 0.7) -> Floats:
    require(factor > 0 and 0 <= at <= 1, "a factor above 0, and `at` between 0 and 1")
    return gaussian(random, shape) * np.where(np.arange(shape[1]) >= at * shape[1], factor, 1.0)


def resampled(random: Generator, shape: Shape, changes: Floats, block: int) -> Floats:
    """Blocks of real changes with their signs flipped at random: the tails and the volatility stay, any bubble goes."""
    starts = random.integers(0, len(changes), (shape[0], -(-shape[1] // block), 1))
    places = (starts + np.arange(block)).reshape(shape[0], -1)[:, : shape[1]] % len(changes)
    return np.asarray(changes[places] * random.choice([-1.0, 1.0], shape) / math.sqrt(np.mean(changes**2)))


@jit
def _clustered(shocks: Floats, a: float, g: float, b: float) -> Floats:
    for row in shocks:
        variance = 1.0
        for t in range(len(row)):
            row[t] *= math.sqrt(variance)
            variance = 1 - a - g / 2 - b + (a + g * (row[t] < 0)) * row[t] ** 2 + b * variance
    return shocks
