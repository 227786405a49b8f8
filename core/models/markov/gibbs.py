"""The Gibbs sampler, for constant and for time-varying coefficients."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bubblewatch.core.compiled import Floats, Ints, jit
from bubblewatch.core.models.markov.kalman import initial_beliefs, stage_beliefs, walk_back
from bubblewatch.core.models.markov.prior import PHI, PRECISION_RATE, PRECISION_SHAPE, STAY, SWITCH, Prior


class Chain(NamedTuple):
    """The draws after the burn-in. All but the last two arrays have a row for each draw."""

    coefficients: Floats  # of each regime, averaged over time
    first_coefficients: Floats  # of each regime's first episode
    first_beliefs: Floats  # from which those were drawn
    precision: Floats
    stay: Floats  # each regime's chance of staying
    squares: Floats  # the sum of squared residuals
    transitions: Floats  # counts, by regime and then STAY or SWITCH
    regime_0: Floats  # by time: the share of draws in regime 0
    phi_0: Floats  # by time: the mean of the explosive regime's φ

    @classmethod
    def zeros(cls, draws: int, length: int, size: int) -> "Chain":
        """Return an unfilled chain, for `length` changes and `size` coefficients."""
        return cls(
            coefficients=np.zeros((draws, 2, size)),
            first_coefficients=np.zeros((draws, 2, size)),
            first_beliefs=np.zeros((draws, 2, size + 1, size)),
            precision=np.zeros(draws),
            stay=np.zeros((draws, 2)),
            squares=np.zeros(draws),
            transitions=np.zeros((draws, 2, 2)),
            regime_0=np.zeros(length),
            phi_0=np.zeros(length),
        )

    @classmethod
    def pooled(cls, chains: list["Chain"]) -> "Chain":
        """Join chains of equal length: their draws end to end, and the mean of their arrays by time."""
        arrays = {name: np.concatenate([getattr(chain, name) for chain in chains]) for name in cls._fields}
        for name in ("regime_0", "phi_0"):
            arrays[name] = arrays[name].reshape(len(chains), -1).mean(axis=0)
        return cls(**arrays)


def sample(y: Floats, x: Floats, prior: Prior, draws: int, random: Generator, fixed: Floats | None = None) -> Chain:
    """Return a chain of `draws` draws, after a burn-in of half as many.

    With `fixed`, the coefficients keep those values, for Chib's reduced run.
    """
    size = x.shape[1]
    chain = Chain.zeros(draws, len(y), size)
    stages = _starting_stages(y, 2 * prior.episodes, random)
    coefficients = np.zeros((2 * prior.episodes, size)) if fixed is None else fixed
    initial = initial_beliefs(prior.means, prior.variances)
    _run(y, x, initial, prior.step_variances, stages, coefficients, random, chain, draw_coefficients=fixed is None)
    return chain


def _starting_stages(y: Floats, stage_count: int, random: Generator) -> Ints:
    """Return a path that puts a random share of the sharpest falls in regime 1, so that chains start apart."""
    falls = y < np.quantile(y, random.uniform(0.02, 0.2))
    switches = np.cumsum(np.diff(falls, prepend=False))
    return np.where(switches < stage_count, switches, stage_count - 2 + switches % 2)


@jit
def _run(
    y: Floats,
    x: Floats,
    initial: Floats,
    step_variances: Floats,
    stages: Ints,
    coefficients: Floats,
    random: Generator,
    chain: Chain,
    draw_coefficients: bool,  # noqa: FBT001  # numba has no keyword-only parameters
) -> None:
    """Fill `chain`. Each round draws the coefficients, the precision, the chances of staying, and then the stages."""
    draws = len(chain.precision)
    first_draw = -(draws // 2)  # the burn-in's draws have negative numbers
    size = x.shape[1]
    precision = 1.0
    beliefs = np.empty((len(coefficients), size + 1, size))
    proposal = coefficients.copy()
    filtered = np.empty((len(y), len(coefficients)))
    stay = np.empty(2)
    transitions = np.empty((2, 2))
    for draw in range(first_draw, draws):
        if draw_coefficients:  # by a Metropolis step
            stage_beliefs(y, x, stages, 1 / precision, initial, step_variances, beliefs)
            proposed_weight = walk_back(beliefs, step_variances, proposal, random, draw=True)
            current_weight = walk_back(beliefs, step_variances, coefficients, random, draw=False)
            if draw == first_draw or math.log(1 - random.random()) < proposed_weight - current_weight:
                spare = coefficients
                coefficients = proposal
                proposal = spare

        squares = 0.0
        transitions.fill(0.0)
        for t in range(len(y)):
            squares += _residual(y, x, t, coefficients, stages[t]) ** 2
            if t > 0:
                move = STAY if stages[t] == stages[t - 1] else SWITCH
                transitions[stages[t - 1] % 2, move] += 1
        precision = random.gamma(PRECISION_SHAPE + len(y) / 2, 1 / (PRECISION_RATE + squares / 2))
        for regime in range(2):
            stay[regime] = random.beta(1 + transitions[regime, STAY], 1 + transitions[regime, SWITCH])

        if draw >= 0:
            chain.precision[draw] = precision
            chain.squares[draw] = squares
            for regime in range(2):
                chain.stay[draw, regime] = stay[regime]
                chain.transitions[draw, regime, STAY] = transitions[regime, STAY]
                chain.transitions[draw, regime, SWITCH] = transitions[regime, SWITCH]
            _record_coefficients(chain, draw, stages, coefficients, beliefs)
        filter_stages(y, x, coefficients, precision, stay, filtered)
        _draw_stages(filtered, stay, stages, random)


@jit
def _record_coefficients(chain: Chain, draw: int, stages: Ints, coefficients: Floats, beliefs: Floats) -> None:
    """Write one draw's coefficients into `chain`, and add its part of the means by time."""
    draws = len(chain.precision)
    length = len(stages)
    size = coefficients.shape[1]
    # Taken out of the tuple here, so that the loop counts no references.
    regime_0 = chain.regime_0
    phi_0 = chain.phi_0
    averages = chain.coefficients
    for t in range(length):
        explosive_stage = stages[t] // 2 * 2  # of this time's episode
        regime_0[t] += (1 - stages[t] % 2) / draws
        phi_0[t] += coefficients[explosive_stage, PHI] / draws
        for regime in range(2):
            for i in range(size):
                averages[draw, regime, i] += coefficients[explosive_stage + regime, i] / length
    for regime in range(2):
        for i in range(size):
            chain.first_coefficients[draw, regime, i] = coefficients[regime, i]
            for j in range(size + 1):
                chain.first_beliefs[draw, regime, j, i] = beliefs[regime, j, i]


@jit
def _residual(y: Floats, x: Floats, t: int, coefficients: Floats, stage: int) -> float:
    residual = y[t]
    for i in range(x.shape[1]):
        residual -= x[t, i] * coefficients[stage, i]
    return float(residual)


@jit
def _transition_chance(before: int, after: int, stage_count: int, stay: Floats) -> float:
    """Return the chance of going from one stage to another. A switch leads up, but down from the last stage."""
    if before == after:
        return float(stay[before % 2])
    switched = before + 1 if before + 1 < stage_count else before - 1
    return float(1 - stay[before % 2]) if after == switched else 0.0


@jit
def filter_stages(
    y: Floats, x: Floats, coefficients: Floats, precision: float, stay: Floats, filtered: Floats
) -> float:
    """Run Hamilton's filter: put each stage's chance in `filtered[t, stage]`, and return the log-likelihood."""
    stage_count = len(coefficients)
    exponents = np.empty(stage_count)
    log_likelihood = 0.0
    for t in range(len(y)):
        largest = -math.inf
        for stage in range(stage_count):
            predicted = 0.0
            if t > 0:
                for before in range(max(stage - 1, 0), min(stage + 2, stage_count)):
                    predicted += filtered[t - 1, before] * _transition_chance(before, stage, stage_count, stay)
            elif stage < 2:
                predicted = 0.5
            filtered[t, stage] = predicted
            if predicted > 1e-250:
                exponents[stage] = -0.5 * precision * _residual(y, x, t, coefficients, stage) ** 2
            else:
                exponents[stage] = -math.inf
            largest = max(largest, exponents[stage])
        total = 0.0
        for stage in range(stage_count):
            filtered[t, stage] *= math.exp(exponents[stage] - largest)
            total += filtered[t, stage]
        for stage in range(stage_count):
            filtered[t, stage] /= total
        log_likelihood += largest + math.log(total)
    return log_likelihood + 0.5 * len(y) * math.log(precision / (2 * math.pi))


@jit
def _draw_stages(filtered: Floats, stay: Floats, stages: Ints, random: Generator) -> None:
    """Fill `stages` with a new path, drawn from the last time back to the first."""
    stage_count = filtered.shape[1]
    for t in range(len(stages) - 1, -1, -1):
        is_last = t == len(stages) - 1
        begin = 0 if is_last else max(stages[t + 1] - 1, 0)
        end = stage_count if is_last else min(stages[t + 1] + 2, stage_count)
        total = 0.0
        for stage in range(begin, end):
            chance = filtered[t, stage]
            if not is_last:
                chance *= _transition_chance(stage, stages[t + 1], stage_count, stay)
            total += chance
            if random.random() * total < chance:  # reservoir sampling, which needs only one pass
                stages[t] = stage
