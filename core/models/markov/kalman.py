"""The coefficients given the stages. A belief is an array: a covariance matrix, with the mean as one more row."""

import math

import numpy as np
from numpy.random import Generator

from bubblewatch.core.compiled import Floats, Ints, jit


@jit
def first_beliefs(means: Floats, variances: Floats) -> Floats:
    size = len(variances)
    beliefs = np.zeros((2, size + 1, size))
    for regime in range(2):
        for i in range(size):
            beliefs[regime, i, i], beliefs[regime, size, i] = variances[i], means[regime, i]
    return beliefs


@jit
def observe(belief: Floats, row: Floats, value: float, noise: float, gain: Floats) -> float:
    """Condition on value = row·coefficients + noise, and return its log density. `gain` is scratch space."""
    size = len(row)
    error = value
    variance = noise
    for i in range(size):
        gain[i] = 0.0
        for j in range(size):
            gain[i] += belief[i, j] * row[j]
        error -= belief[size, i] * row[i]
        variance += gain[i] * row[i]
    variance = max(variance, noise, 1e-300)
    for i in range(size):
        belief[size, i] += gain[i] * error / variance
        for j in range(size):
            belief[i, j] -= gain[i] * gain[j] / variance
    return -0.5 * (math.log(2 * math.pi * variance) + error * error / variance)


@jit
def episode_beliefs(
    y: Floats, x: Floats, stages: Ints, noise: float, first: Floats, steps: Floats, out: Floats
) -> None:
    """out[stage] is the belief in that stage's coefficients, from the data up to its end."""
    size = len(steps)
    gain = np.empty(len(steps))
    top = -1
    for t in range(len(y) + 1):
        stage = stages[t] if t < len(y) else len(out) - 1
        while top < stage:
            top += 1
            source = first[top] if top < 2 else out[top - 2]
            for i in range(size + 1):
                for j in range(size):
                    out[top, i, j] = source[i, j] + (steps[i] if i == j and top >= 2 else 0.0)
        if t < len(y):
            observe(out[stage], x[t], y[t], noise, gain)


@jit
def walk_back(beliefs: Floats, steps: Floats, coefficients: Floats, draw: bool, random: Generator) -> float:
    """From the last episode to the first, draw each φ within its bounds, or with `draw` off take those given.

    Returns the log of the product of the bounds' chances. That weight averages to the chance that all bounds hold
    (the GHK simulator), and it corrects such a draw in a Metropolis step, where plain rejection could hang.
    """
    size = len(steps)
    weight = 0.0
    belief = np.empty((size + 1, size))
    unit = np.eye(size)
    gain = np.empty(size)
    for regime in range(2):
        for stage in range(len(beliefs) - 2 + regime, -1, -2):
            for i in range(size + 1):
                for j in range(size):
                    belief[i, j] = beliefs[stage, i, j]
            if stage + 2 < len(beliefs):
                for i in range(size):
                    observe(belief, unit[i], coefficients[stage + 2, i], steps[i], gain)
            mean = belief[size, 0]
            deviation = math.sqrt(max(belief[0, 0], 1e-300))
            sign, bound = (-1.0, coefficients[stage - 1, 0]) if regime else (1.0, 0.0)
            edge = sign * (bound - mean) / deviation
            weight += log_tail(edge)
            if draw:
                coefficients[stage, 0] = mean + sign * deviation * _beyond(edge, random)
                for i in range(1, size):
                    observe(belief, unit[i - 1], coefficients[stage, i - 1], 0.0, gain)
                    coefficients[stage, i] = (
                        belief[size, i] + math.sqrt(max(belief[i, i], 0.0)) * random.standard_normal()
                    )
    return weight


@jit
def log_tail(z: float) -> float:
    """log P(a standard normal > z)."""
    if z < 30:
        return math.log(0.5 * math.erfc(z / math.sqrt(2)))
    return -0.5 * z * z - math.log(z * math.sqrt(2 * math.pi))


@jit
def _beyond(edge: float, random: Generator) -> float:
    """A standard normal above `edge`. Far out, Marsaglia's tail method accepts nearly every draw."""
    while math.isfinite(edge):
        if edge < 0.7:
            z = random.standard_normal()
            if z > edge:
                return z
        else:
            z = math.sqrt(edge * edge - 2 * math.log(1 - random.random()))
            if random.random() * z < edge:
                return z
    return 0.0
