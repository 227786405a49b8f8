"""The distribution of the coefficients, given the stages.

A *belief* is a normal distribution of `size` coefficients, held in one array so that kernels can copy it quickly:
`belief[:size]` is the covariance matrix, and `belief[size]` is the mean.
"""

import math

import numpy as np
from numpy.random import Generator

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.models.markov.prior import PHI


@jit
def initial_beliefs(means: Floats, variances: Floats) -> Floats:
    """Return each regime's belief before any data."""
    size = len(variances)
    beliefs = np.zeros((2, size + 1, size))
    for regime in range(2):
        for i in range(size):
            beliefs[regime, i, i] = variances[i]
            beliefs[regime, size, i] = means[regime, i]
    return beliefs


@jit
def observe(belief: Floats, row: Floats, value: float, sigma2: float, gain: Floats) -> float:
    """Update `belief` with value = row·coefficients + noise, and return the value's log density.

    `sigma2` is the variance of the noise, and `gain` is scratch space.
    """
    size = len(row)
    error = value
    variance = sigma2
    for i in range(size):
        gain[i] = 0.0
        for j in range(size):
            gain[i] += belief[i, j] * row[j]
        error -= belief[size, i] * row[i]
        variance += gain[i] * row[i]
    variance = max(variance, sigma2, 1e-300)
    for i in range(size):
        belief[size, i] += gain[i] * error / variance
        for j in range(size):
            belief[i, j] -= gain[i] * gain[j] / variance
    return -0.5 * (math.log(2 * math.pi * variance) + error * error / variance)


@jit
def stage_beliefs(
    y: Floats, x: Floats, stages: Ints, sigma2: float, initial: Floats, step_variances: Floats, out: Floats
) -> None:
    """Set `out[stage]` to the belief in each stage's coefficients, from the data up to that stage's end."""
    size = len(step_variances)
    gain = np.empty(size)
    highest = -1  # the highest stage that has a belief so far
    for t in range(len(y) + 1):
        stage = stages[t] if t < len(y) else len(out) - 1  # one more round fills the stages that were never reached
        while highest < stage:
            highest += 1
            inherits = highest >= 2  # from the same regime's previous episode
            source = out[highest - 2] if inherits else initial[highest]
            for i in range(size + 1):
                for j in range(size):
                    added_variance = step_variances[i] if inherits and i == j else 0.0
                    out[highest, i, j] = source[i, j] + added_variance
        if t < len(y):
            observe(out[stage], x[t], y[t], sigma2, gain)


@jit
def walk_back(
    beliefs: Floats,
    step_variances: Floats,
    coefficients: Floats,
    random: Generator,
    draw: bool,  # noqa: FBT001  # numba kernels call this one, and numba has no keyword-only parameters
) -> float:
    """Go from the last episode to the first, and return the log of the product of the chances of each φ's bound.

    With `draw`, fill `coefficients` with a draw in which every φ is within its bound. Otherwise weigh those given.
    The product averages to the chance that all bounds hold (the GHK simulator). It also corrects such a draw in a
    Metropolis step, where plain rejection could hang.
    """
    size = len(step_variances)
    log_weight = 0.0
    belief = np.empty((size + 1, size))
    identity = np.eye(size)
    gain = np.empty(size)
    for regime in range(2):
        for stage in range(len(beliefs) - 2 + regime, -1, -2):
            for i in range(size + 1):
                for j in range(size):
                    belief[i, j] = beliefs[stage, i, j]
            if stage + 2 < len(beliefs):  # condition on the next episode's coefficients
                for i in range(size):
                    observe(belief, identity[i], coefficients[stage + 2, i], step_variances[i], gain)
            mean = belief[size, PHI]
            deviation = math.sqrt(max(belief[PHI, PHI], 1e-300))
            if regime == 0:  # φ₀ > 0
                sign = 1.0
                bound = 0.0
            else:  # φ₁ ≤ φ₀
                sign = -1.0
                bound = coefficients[stage - 1, PHI]
            edge = sign * (bound - mean) / deviation
            log_weight += log_tail(edge)
            if draw:
                coefficients[stage, PHI] = mean + sign * deviation * _draw_above(edge, random)
                for i in range(1, size):  # each given those before it
                    observe(belief, identity[i - 1], coefficients[stage, i - 1], 0.0, gain)
                    deviation = math.sqrt(max(belief[i, i], 0.0))
                    coefficients[stage, i] = belief[size, i] + deviation * random.standard_normal()
    return log_weight


@jit
def log_tail(z: float) -> float:
    """Return log P(a standard normal > z)."""
    if z < 30:
        return math.log(0.5 * math.erfc(z / math.sqrt(2)))
    return -0.5 * z * z - math.log(z * math.sqrt(2 * math.pi))


@jit
def _draw_above(edge: float, random: Generator) -> float:
    """Draw a standard normal above `edge`. Far out, Marsaglia's tail method accepts nearly every draw."""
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
