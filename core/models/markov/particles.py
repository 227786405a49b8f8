"""The likelihood at one noise level, with everything else integrated out: a Rao-Blackwellised particle filter.

A particle is a path of stages. It carries its Kalman beliefs and its counts of moves. Each step tries both moves of
every particle, and thins the result without repeats (Fearnhead and Clifford 2003), so the estimate is unbiased.
"""

import math

import numpy as np
from numpy.random import Generator

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.models.markov.kalman import episode_beliefs, observe, walk_back

_BOUND_DRAWS = 32


@jit
def switching_likelihood(
    y: Floats,
    x: Floats,
    noise: float,
    first: Floats,
    steps: Floats,
    episodes: int,
    moves: Floats,
    particles: int,
    random: Generator,
) -> float:
    """The log of the likelihood times the chance that the bounds on φ hold. `moves` are the prior's pseudo-counts."""
    size = len(steps)
    length = len(y)
    last = 2 * episodes - 1
    beliefs = np.empty((2, 2 * particles, 2, size + 1, size))
    counts = np.empty((2, 2 * particles, 2, 2))
    stage = np.empty((length, 2 * particles), np.int64)
    parent = np.empty((length, 2 * particles), np.int64)
    top = np.zeros((2, 2 * particles), np.int64)
    kept = np.zeros(2 * particles, np.int64)
    weights = np.ones(2 * particles)
    logs = np.empty(2 * particles)
    gain = np.empty(size)
    _copy(first.reshape(-1), beliefs[1, 0].reshape(-1))
    _copy(moves.reshape(-1), counts[1, 0].reshape(-1))
    flat = beliefs.reshape(2, 2 * particles, -1)
    alive = 1
    total = 0.0
    for t in range(length):
        now = t % 2
        best = -math.inf
        for child in range(2 * alive):
            old = kept[child // 2]
            switch = child % 2
            for i in range(flat.shape[2]):
                flat[now, child, i] = flat[1 - now, old, i]
            for i in range(4):
                counts[now, child, i // 2, i % 2] = counts[1 - now, old, i // 2, i % 2]
            s = switch
            chance = 0.5
            if t:
                s = stage[t - 1, old]
                chance = counts[now, child, s % 2, switch] / (
                    counts[now, child, s % 2, 0] + counts[now, child, s % 2, 1]
                )
                counts[now, child, s % 2, switch] += 1
                s += switch if s < last else -switch
            if s > max(top[1 - now, old], 1):
                for i in range(size):
                    beliefs[now, child, s % 2, i, i] += steps[i]
            stage[t, child], parent[t, child], top[now, child] = s, old, max(s, top[1 - now, old])
            logs[child] = math.log(weights[child // 2] * chance) + observe(
                beliefs[now, child, s % 2], x[t], y[t], noise, gain
            )
            best = max(best, logs[child])
        mass = 0.0
        for child in range(2 * alive):
            logs[child] = math.exp(logs[child] - best)
            mass += logs[child]
        total += best + math.log(mass)
        alive = _thin(logs[: 2 * alive], mass, particles, kept, weights, random)

    path = np.empty(length, np.int64)
    episode = np.empty((2 * episodes, size + 1, size))
    coefficients = np.empty((2 * episodes, size))
    chances = np.empty(_BOUND_DRAWS)
    pick = 0
    reached = weights[0]
    traced = -1
    offset = random.random()
    for draw in range(_BOUND_DRAWS):
        while pick < alive - 1 and reached < (draw + offset) / _BOUND_DRAWS:
            pick += 1
            reached += weights[pick]
        if pick != traced:
            particle = kept[pick]
            traced = pick
            for t in range(length - 1, -1, -1):
                path[t], particle = stage[t, particle], parent[t, particle]
            episode_beliefs(y, x, path, noise, first, steps, episode)
        chances[draw] = walk_back(episode, steps, coefficients, True, random)
    return float(total + chances.max() + math.log(np.exp(chances - chances.max()).mean()))


@jit
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@jit
def _thin(masses: Floats, total: float, most: int, kept: Ints, weights: Floats, random: Generator) -> int:
    """Keep the heavy ones as they are. Each light one survives with chance mass/level, and then weighs `level`."""
    level = 1e-300
    if len(masses) > most:
        level = total / most
        heavy = -1
        while True:
            above = 0
            light = 0.0
            for mass in masses:
                above += mass > level
                light += mass * (mass <= level)
            if above <= heavy or above >= most:
                break
            level = max(light / (most - above), 1e-300)
            heavy = above
    alive = 0
    due = random.random() * level
    for child in range(len(masses)):
        due -= masses[child] * (masses[child] <= level)
        if (masses[child] > level or due < 0) and alive < most:
            due += level * (due < 0)
            kept[alive], weights[alive] = child, max(masses[child], level) / total
            alive += 1
    return alive
