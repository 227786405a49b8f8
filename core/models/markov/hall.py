"""Hall, Psaradakis and Sola's (1999) test, which is Check's baseline: maximum likelihood, and a bootstrap."""

import math
from collections.abc import Callable

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.offline.suprema import p_value
from bubblewatch.core.parallel import simulate_in_chunks

_STARTS = (0.05, 0.3)  # shares of the sharpest falls that start in the second regime
_STEPS = 40
_TOLERANCE = 1e-2
_RIDGE = 1e-6


def hall_test(
    numbers: Floats, data: Callable[[Floats], tuple[Floats, Floats]], paths: int, seed: int
) -> dict[str, float]:
    """The larger t-ratio of the two regimes' φ, against random walks of the same changes with their signs flipped."""
    changes = np.diff(numbers)

    def statistic(path: Floats) -> float:
        y, x = data(path)
        return max(fit(y, x, np.where(y < np.quantile(y, share), 0.05, 0.95)) for share in _STARTS)[1]

    def work(random: np.random.Generator, count: int) -> Floats:
        flipped = random.permuted(np.tile(changes - np.median(changes), (count, 1)), axis=1)
        flipped *= random.choice([-1.0, 1.0], flipped.shape)
        return np.array([statistic(walk) for walk in np.pad(flipped, ((0, 0), (1, 0))).cumsum(axis=1)])

    found = statistic(numbers)
    return {"hall_statistic": found, "hall_p_value": p_value(found, simulate_in_chunks(work, paths, seed))}


@jit
def fit(y: Floats, x: Floats, first: Floats) -> tuple[float, float]:
    """EM from each time's chance of the first regime. Gives the log-likelihood, and the larger t-ratio of x[:, 0]."""
    n, size = x.shape
    chances = np.empty((n, 2))
    errors = np.empty((n, 2))
    filtered = np.empty((n, 2))
    for t in range(n):  # here and below, assigning to a slice would take seconds to compile
        chances[t, 0], chances[t, 1] = first[t], 1 - first[t]
    moves = np.array([[0.9, 0.1], [0.1, 0.9]])
    ratios = np.empty(2)
    last = -math.inf
    for _ in range(_STEPS):
        variance = 1e-12
        for regime in range(2):
            weighted = x.T * chances[:, regime]
            inverse = np.linalg.inv(weighted @ x + _RIDGE * np.eye(size))
            coefficients = inverse @ (weighted @ y)
            for t, fitted in enumerate(x @ coefficients):
                errors[t, regime] = y[t] - fitted
            variance += np.sum(chances[:, regime] * errors[:, regime] ** 2) / n
            ratios[regime] = coefficients[0] / math.sqrt(abs(inverse[0, 0]))
        likelihood = _smooth(errors, variance, moves, filtered, chances)
        if likelihood - last < _TOLERANCE:
            break
        last = likelihood
    return likelihood, ratios.max() / math.sqrt(variance)


@jit
def _smooth(errors: Floats, variance: float, moves: Floats, filtered: Floats, chances: Floats) -> float:
    """Hamilton's filter and Kim's smoother. Updates `chances` and `moves`, and returns the log-likelihood."""
    n = len(errors)
    first = 0.5
    likelihood = 0.0
    for t in range(n):
        a = -0.5 * errors[t, 0] ** 2 / variance
        b = -0.5 * errors[t, 1] ** 2 / variance
        top = max(a, b)
        a = first * math.exp(a - top)
        b = (1 - first) * math.exp(b - top)
        likelihood += top + math.log(a + b)
        filtered[t, 0], filtered[t, 1] = a / (a + b), b / (a + b)
        first = filtered[t, 0] * moves[0, 0] + filtered[t, 1] * moves[1, 0]
    chances[-1, 0], chances[-1, 1], counts = filtered[-1, 0], filtered[-1, 1], np.full((2, 2), 1e-6)
    for t in range(n - 2, -1, -1):
        chances[t, 0] = chances[t, 1] = 0.0
        for after in range(2):
            pull = chances[t + 1, after] / (filtered[t, 0] * moves[0, after] + filtered[t, 1] * moves[1, after])
            for before in range(2):
                joint = filtered[t, before] * moves[before, after] * pull
                chances[t, before] += joint
                counts[before, after] += joint
    for before in range(2):
        for after in range(2):
            moves[before, after] = counts[before, after] / (counts[before, 0] + counts[before, 1])
    return likelihood - 0.5 * n * math.log(2 * math.pi * variance)
