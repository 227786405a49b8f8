"""The Gibbs sampler, for constant and for time-varying coefficients."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.models.markov.kalman import episode_beliefs, first_beliefs, walk_back
from bubblewatch.core.models.markov.prior import RATE, SHAPE, Prior


class Chain(NamedTuple):
    """A row for each draw after the burn-in."""

    coefficients: Floats  # of each regime, averaged over time
    first: Floats  # of each regime's first episode
    precision: Floats
    stay: Floats  # by regime
    squares: Floats  # the sum of squared residuals
    moves: Floats  # counts by regime, of stays and of switches
    beliefs: Floats  # behind `first`
    regime_0: Floats  # not by draw: the share of draws with each time in regime 0
    phi_0: Floats  # not by draw: the mean of the explosive regime's φ at each time


def sample(y: Floats, x: Floats, prior: Prior, draws: int, random: Generator, fixed: Floats | None = None) -> Chain:
    """Half as many draws again are burnt in. `fixed` holds the coefficients still, for Chib's reduced run."""
    size = x.shape[1]
    shapes = ((2, size), (2, size), (), (2,), (), (2, 2), (2, size + 1, size))
    chain = Chain._make([*(np.zeros((draws, *shape)) for shape in shapes), np.zeros(len(y)), np.zeros(len(y))])
    # Chains start apart: each puts its own share of the sharpest falls in regime 1.
    falls = y < np.quantile(y, random.uniform(0.02, 0.2))
    stages = np.cumsum(np.diff(falls, prepend=False))
    stages = np.where(stages < 2 * prior.episodes, stages, 2 * prior.episodes - 2 + stages % 2)
    coefficients = np.zeros((2 * prior.episodes, size)) if fixed is None else fixed
    first = first_beliefs(prior.means, prior.variances)
    _run(y, x, first, prior.steps, stages, coefficients, fixed is not None, random, *chain)
    return chain


@jit
def _run(
    y: Floats,
    x: Floats,
    first: Floats,
    steps: Floats,
    stages: Ints,
    coefficients: Floats,
    hold: bool,
    random: Generator,
    averages: Floats,
    firsts: Floats,
    precisions: Floats,
    stays: Floats,
    squares: Floats,
    counts: Floats,
    kept: Floats,
    regime_0: Floats,
    phi_0: Floats,
) -> None:
    draws = len(precisions)
    size = x.shape[1]
    precision = 1.0
    beliefs = np.empty((len(coefficients), size + 1, size))
    proposal = coefficients.copy()
    filtered = np.empty((len(y), len(coefficients)))
    stay = np.empty(2)
    moves = np.empty((2, 2))
    for draw in range(-(draws // 2), draws):
        if not hold:
            episode_beliefs(y, x, stages, 1 / precision, first, steps, beliefs)
            odds = walk_back(beliefs, steps, proposal, True, random) - walk_back(
                beliefs, steps, coefficients, False, random
            )
            if draw == -(draws // 2) or math.log(1 - random.random()) < odds:
                coefficients, proposal = proposal, coefficients
        total = 0.0
        moves.fill(0.0)
        for t in range(len(y)):
            total += _residual(y, x, t, coefficients, stages[t]) ** 2
            if t:
                moves[stages[t - 1] % 2, int(stages[t] != stages[t - 1])] += 1
        precision = random.gamma(SHAPE + len(y) / 2, 1 / (RATE + total / 2))
        for regime in range(2):
            stay[regime] = random.beta(1 + moves[regime, 0], 1 + moves[regime, 1])
        if draw >= 0:
            precisions[draw], squares[draw] = precision, total
            for t in range(len(y)):
                regime_0[t] += (1 - stages[t] % 2) / draws
                phi_0[t] += coefficients[stages[t] // 2 * 2, 0] / draws
                for i in range(2 * size):
                    averages[draw, i // size, i % size] += coefficients[stages[t] // 2 * 2 + i // size, i % size] / len(
                        y
                    )
            for regime in range(2):
                stays[draw, regime], counts[draw, regime, 0], counts[draw, regime, 1] = (
                    stay[regime],
                    moves[regime, 0],
                    moves[regime, 1],
                )
                for i in range(size):
                    firsts[draw, regime, i] = coefficients[regime, i]
                    for j in range(size + 1):
                        kept[draw, regime, j, i] = beliefs[regime, j, i]
        forward(y, x, coefficients, precision, stay, filtered)
        _backward(filtered, stay, stages, random)


@jit
def _residual(y: Floats, x: Floats, t: int, coefficients: Floats, stage: int) -> float:
    residual = y[t]
    for i in range(x.shape[1]):
        residual -= x[t, i] * coefficients[stage, i]
    return float(residual)


@jit
def _move(before: int, after: int, stages: int, stay: Floats) -> float:
    if before == after:
        return float(stay[before % 2])
    return float(1 - stay[before % 2]) if after == (before + 1 if before + 1 < stages else before - 1) else 0.0


@jit
def forward(y: Floats, x: Floats, coefficients: Floats, precision: float, stay: Floats, filtered: Floats) -> float:
    """Hamilton's filter over the stages. Returns the log-likelihood."""
    stages = len(coefficients)
    logs = np.empty(len(coefficients))
    log_likelihood = 0.0
    for t in range(len(y)):
        best = -math.inf
        total = 0.0
        for s in range(stages):
            filtered[t, s] = 0.0 if t or s > 1 else 0.5
            if t:
                for before in range(max(s - 1, 0), min(s + 2, stages)):
                    filtered[t, s] += filtered[t - 1, before] * _move(before, s, stages, stay)
            logs[s] = (
                -0.5 * precision * _residual(y, x, t, coefficients, s) ** 2 if filtered[t, s] > 1e-250 else -math.inf
            )
            best = max(best, logs[s])
        for s in range(stages):
            filtered[t, s] *= math.exp(logs[s] - best)
            total += filtered[t, s]
        for s in range(stages):
            filtered[t, s] /= total
        log_likelihood += best + math.log(total)
    return log_likelihood + 0.5 * len(y) * math.log(precision / (2 * math.pi))


@jit
def _backward(filtered: Floats, stay: Floats, stages: Ints, random: Generator) -> None:
    count = filtered.shape[1]
    for t in range(len(stages) - 1, -1, -1):
        last = t == len(stages) - 1
        total = 0.0
        for s in range(0 if last else max(stages[t + 1] - 1, 0), count if last else min(stages[t + 1] + 2, count)):
            chance = filtered[t, s] * (1.0 if last else _move(s, stages[t + 1], count, stay))
            total += chance
            if random.random() * total < chance:
                stages[t] = s
