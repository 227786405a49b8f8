"""Hall, Psaradakis and Sola's (1999) test, which is Check's baseline: maximum likelihood, and a bootstrap."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.models.markov.prior import PHI
from bubblewatch.core.offline.suprema import p_value
from bubblewatch.core.parallel import simulate_in_chunks
from bubblewatch.core.simulation.noise import walks_from_zero

_STARTING_SHARES = (0.05, 0.3)  # of the sharpest falls, which EM starts in regime 1
_MAX_ITERATIONS = 40
_TOLERANCE = 1e-2
_RIDGE = 1e-6


class HallTest(NamedTuple):
    statistic: float
    p_value: float


class HallFit(NamedTuple):
    log_likelihood: float
    t_ratio: float  # the larger of the two regimes' t-ratios of φ


def hall_test(
    values: Floats, regression_of: Callable[[Floats], tuple[Floats, Floats]], paths: int, seed: int
) -> HallTest:
    """Test the larger t-ratio of φ against random walks of the same changes, shuffled and with random signs."""
    changes = np.diff(values)

    def statistic_of(path: Floats) -> float:
        y, x = regression_of(path)
        fits = [fit(y, x, np.where(y < np.quantile(y, share), 0.05, 0.95)) for share in _STARTING_SHARES]
        best = max(fits, key=lambda candidate: (candidate.log_likelihood, candidate.t_ratio))
        return best.t_ratio

    def simulate(random: np.random.Generator, count: int) -> Floats:
        shuffled = random.permuted(np.tile(changes - np.median(changes), (count, 1)), axis=1)
        shuffled *= random.choice([-1.0, 1.0], shuffled.shape)
        return np.array([statistic_of(walk) for walk in walks_from_zero(shuffled)])

    statistic = statistic_of(values)
    null = simulate_in_chunks(simulate, paths, seed)
    return HallTest(statistic, p_value(statistic, null))


@jit
def fit(y: Floats, x: Floats, starting_chances: Floats) -> HallFit:
    """Fit two regimes by EM, starting from each time's chance of regime 0."""
    length, size = x.shape
    chances = np.empty((length, 2))
    errors = np.empty((length, 2))
    filtered = np.empty((length, 2))
    for t in range(length):  # here and below, assigning to a slice would take seconds to compile
        chances[t, 0] = starting_chances[t]
        chances[t, 1] = 1 - starting_chances[t]
    transition = np.array([[0.9, 0.1], [0.1, 0.9]])
    unscaled_ratios = np.empty(2)
    previous_likelihood = -math.inf
    for _ in range(_MAX_ITERATIONS):
        variance = 1e-12
        for regime in range(2):
            weighted = x.T * chances[:, regime]
            inverse = np.linalg.inv(weighted @ x + _RIDGE * np.eye(size))
            coefficients = inverse @ (weighted @ y)
            for t, fitted in enumerate(x @ coefficients):
                errors[t, regime] = y[t] - fitted
            variance += np.sum(chances[:, regime] * errors[:, regime] ** 2) / length
            unscaled_ratios[regime] = coefficients[PHI] / math.sqrt(abs(inverse[PHI, PHI]))
        log_likelihood = _filter(errors, variance, transition, filtered)
        _smooth(filtered, transition, chances)
        if log_likelihood - previous_likelihood < _TOLERANCE:
            break
        previous_likelihood = log_likelihood
    return HallFit(log_likelihood, unscaled_ratios.max() / math.sqrt(variance))


@jit
def _filter(errors: Floats, variance: float, transition: Floats, filtered: Floats) -> float:
    """Run Hamilton's filter: put each regime's chance in `filtered[t, regime]`, and return the log-likelihood."""
    length = len(errors)
    predicted_0 = 0.5
    log_likelihood = 0.0
    for t in range(length):
        exponent_0 = -0.5 * errors[t, 0] ** 2 / variance
        exponent_1 = -0.5 * errors[t, 1] ** 2 / variance
        largest = max(exponent_0, exponent_1)
        mass_0 = predicted_0 * math.exp(exponent_0 - largest)
        mass_1 = (1 - predicted_0) * math.exp(exponent_1 - largest)
        total = mass_0 + mass_1
        log_likelihood += largest + math.log(total)
        filtered[t, 0] = mass_0 / total
        filtered[t, 1] = mass_1 / total
        predicted_0 = filtered[t, 0] * transition[0, 0] + filtered[t, 1] * transition[1, 0]
    return log_likelihood - 0.5 * length * math.log(2 * math.pi * variance)


@jit
def _smooth(filtered: Floats, transition: Floats, chances: Floats) -> None:
    """Run Kim's smoother: put the smoothed chances in `chances`, and estimate `transition` again from them."""
    chances[-1, 0] = filtered[-1, 0]
    chances[-1, 1] = filtered[-1, 1]
    counts = np.full((2, 2), 1e-6)
    for t in range(len(filtered) - 2, -1, -1):
        chances[t, 0] = 0.0
        chances[t, 1] = 0.0
        for after in range(2):
            predicted = filtered[t, 0] * transition[0, after] + filtered[t, 1] * transition[1, after]
            ratio = chances[t + 1, after] / predicted
            for before in range(2):
                joint = filtered[t, before] * transition[before, after] * ratio
                chances[t, before] += joint
                counts[before, after] += joint
    for before in range(2):
        for after in range(2):
            transition[before, after] = counts[before, after] / (counts[before, 0] + counts[before, 1])
