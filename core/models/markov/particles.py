"""The likelihood at one noise level, with everything else integrated out: a Rao-Blackwellised particle filter.

A particle is a path of stages. It carries its Kalman beliefs and its transition counts. Each step tries both moves of
every particle, and thins the result without repeats (Fearnhead and Clifford 2003), so the estimate is unbiased.
"""

import math

import numpy as np
from numpy.random import Generator

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.models.markov.kalman import observe, stage_beliefs, walk_back
from bubblewatch.core.models.markov.prior import STAY, SWITCH

_BOUND_DRAWS = 32  # paths on which the chance of the bounds on φ is estimated


@jit
def switching_likelihood(
    y: Floats,
    x: Floats,
    sigma2: float,
    initial: Floats,
    step_variances: Floats,
    episodes: int,
    prior_transitions: Floats,
    particles: int,
    random: Generator,
) -> float:
    """Return the log of the likelihood times the chance that the bounds on φ hold.

    `prior_transitions` holds the prior's pseudo-counts, by regime and then STAY or SWITCH.
    """
    size = len(step_variances)
    length = len(y)
    last_stage = 2 * episodes - 1
    slots = 2 * particles  # each particle has two children: one stays, and one switches
    # These three hold two generations, which take turns as the parents and the children.
    beliefs = np.empty((2, slots, 2, size + 1, size))
    transitions = np.empty((2, slots, 2, 2))
    highest_stage = np.zeros((2, slots), np.int64)
    # These two hold every generation, so that a path can be traced back.
    stages = np.empty((length, slots), np.int64)
    parents = np.empty((length, slots), np.int64)
    survivors = np.zeros(slots, np.int64)  # the slots of the children that outlived the last thinning
    weights = np.ones(slots)  # of the survivors
    masses = np.empty(slots)  # of the children; logarithms at first
    gain = np.empty(size)
    _copy(initial.reshape(-1), beliefs[1, 0].reshape(-1))
    _copy(prior_transitions.reshape(-1), transitions[1, 0].reshape(-1))
    flat_beliefs = beliefs.reshape(2, slots, -1)
    alive = 1
    log_likelihood = 0.0
    for t in range(length):
        now = t % 2
        before = 1 - now
        largest = -math.inf
        for child in range(2 * alive):
            parent = survivors[child // 2]
            move = child % 2  # STAY or SWITCH
            for i in range(flat_beliefs.shape[2]):
                flat_beliefs[now, child, i] = flat_beliefs[before, parent, i]
            for regime in range(2):
                transitions[now, child, regime, STAY] = transitions[before, parent, regime, STAY]
                transitions[now, child, regime, SWITCH] = transitions[before, parent, regime, SWITCH]
            if t == 0:  # the first two children start in stages 0 and 1
                stage = move
                chance = 0.5
            else:
                stage = stages[t - 1, parent]
                regime = stage % 2
                visits = transitions[now, child, regime, STAY] + transitions[now, child, regime, SWITCH]
                chance = transitions[now, child, regime, move] / visits
                transitions[now, child, regime, move] += 1
                if move == SWITCH:
                    stage += 1 if stage < last_stage else -1
            regime = stage % 2
            if stage > max(highest_stage[before, parent], 1):  # a new episode, whose coefficients take a step
                for i in range(size):
                    beliefs[now, child, regime, i, i] += step_variances[i]
            stages[t, child] = stage
            parents[t, child] = parent
            highest_stage[now, child] = max(stage, highest_stage[before, parent])
            log_density = observe(beliefs[now, child, regime], x[t], y[t], sigma2, gain)
            masses[child] = math.log(weights[child // 2] * chance) + log_density
            largest = max(largest, masses[child])
        total_mass = 0.0
        for child in range(2 * alive):
            masses[child] = math.exp(masses[child] - largest)
            total_mass += masses[child]
        log_likelihood += largest + math.log(total_mass)
        alive = _thin(masses[: 2 * alive], total_mass, particles, survivors, weights, random)

    log_chances = _bound_log_chances(
        y, x, sigma2, initial, step_variances, episodes, stages, parents, survivors[:alive], weights, random
    )
    largest = log_chances.max()
    return float(log_likelihood + largest + math.log(np.exp(log_chances - largest).mean()))


@jit
def _bound_log_chances(
    y: Floats,
    x: Floats,
    sigma2: float,
    initial: Floats,
    step_variances: Floats,
    episodes: int,
    stages: Ints,
    parents: Ints,
    survivors: Ints,
    weights: Floats,
    random: Generator,
) -> Floats:
    """Resample the survivors systematically, and return for each path the log chance that the bounds on φ hold."""
    size = len(step_variances)
    path = np.empty(len(y), np.int64)
    beliefs = np.empty((2 * episodes, size + 1, size))
    coefficients = np.empty((2 * episodes, size))
    log_chances = np.empty(_BOUND_DRAWS)
    picked = 0
    cumulative_weight = weights[0]
    traced = -1  # the survivor whose path and beliefs are at hand
    offset = random.random()
    for draw in range(_BOUND_DRAWS):
        while picked < len(survivors) - 1 and cumulative_weight < (draw + offset) / _BOUND_DRAWS:
            picked += 1
            cumulative_weight += weights[picked]
        if picked != traced:
            traced = picked
            slot = survivors[picked]
            for t in range(len(y) - 1, -1, -1):
                path[t] = stages[t, slot]
                slot = parents[t, slot]
            stage_beliefs(y, x, path, sigma2, initial, step_variances, beliefs)
        log_chances[draw] = walk_back(beliefs, step_variances, coefficients, random, draw=True)
    return log_chances


@jit
def _copy(source: Floats, target: Floats) -> None:
    """Copy by a loop, since assigning to a slice would take seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@jit
def _thin(masses: Floats, total: float, limit: int, survivors: Ints, weights: Floats, random: Generator) -> int:
    """Choose at most `limit` children, write them to `survivors` and `weights`, and return how many there are.

    A child heavier than the cutoff survives as it is. A lighter one survives with chance mass/cutoff, and then
    weighs the cutoff.
    """
    cutoff = 1e-300
    if len(masses) > limit:  # find the cutoff at which `limit` children are expected to survive
        cutoff = total / limit
        previous_heavy_count = -1
        while True:
            heavy_count = 0
            light_mass = 0.0
            for mass in masses:  # multiplying by a comparison spares these loops a branch that cannot be predicted
                heavy_count += mass > cutoff
                light_mass += mass * (mass <= cutoff)
            if heavy_count <= previous_heavy_count or heavy_count >= limit:
                break
            cutoff = max(light_mass / (limit - heavy_count), 1e-300)
            previous_heavy_count = heavy_count
    alive = 0
    mass_to_skip = random.random() * cutoff  # of light children, before the next one survives
    for child in range(len(masses)):
        mass_to_skip -= masses[child] * (masses[child] <= cutoff)
        if (masses[child] > cutoff or mass_to_skip < 0) and alive < limit:
            mass_to_skip += cutoff * (mass_to_skip < 0)
            survivors[alive] = child
            weights[alive] = max(masses[child], cutoff) / total
            alive += 1
    return alive
