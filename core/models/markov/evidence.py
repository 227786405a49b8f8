"""Marginal likelihoods: of the switching model by particles and by Chib's method, and of the non-explosive one."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.models.markov import gibbs
from bubblewatch.core.models.markov.kalman import episode_beliefs, first_beliefs, log_tail, observe, walk_back
from bubblewatch.core.models.markov.particles import switching_likelihood
from bubblewatch.core.models.markov.prior import RATE, SHAPE, Prior, constant_prior, varying_prior

_SCOUTS = 6  # particles in the search for the likely noise levels
_NEGLIGIBLE = 6.0  # log units below the peak
_CHIB_DRAWS = 2000
_CHIB_PARTICLES = 2000


def log_odds(y: Floats, x: Floats, prior: Prior, particles: int, random: Generator) -> float:
    return by_particles(y, x, prior, particles, random) - non_explosive(y, x)


def non_explosive(y: Floats, x: Floats) -> float:
    """One regime with φ ≤ 0, which has prior chance 1/2. It is exact but for a quadrature."""
    prior = constant_prior(x.shape[1] - 2)
    belief = first_beliefs(prior.means, prior.variances)[0]

    def likelihood(noise: float, _: int) -> float:
        return _linear(y, x, noise, belief.copy())

    return _over_noise(y, likelihood, 0) + math.log(2)


def by_particles(y: Floats, x: Floats, prior: Prior, particles: int, random: Generator) -> float:
    first = first_beliefs(prior.means, prior.variances)
    uniform = np.ones((2, 2))

    def likelihood(noise: float, count: int) -> float:
        return switching_likelihood(y, x, noise, first, prior.steps, prior.episodes, uniform, count, random)

    return _over_noise(y, likelihood, particles) - _log_prior_chance(prior.episodes)


def by_chib(y: Floats, x: Floats, prior: Prior, chain: gibbs.Chain, random: Generator) -> float:
    """Likelihood times prior over posterior, at one likely point (Chib 1995). It errs if a mode was missed."""
    total = -_log_prior_chance(prior.episodes)
    if prior.episodes == 1:
        point = chain.first.mean(axis=0)
        total += stats.norm.logpdf(point, prior.means, np.sqrt(prior.variances)).sum()
        total -= _coefficient_ordinate(chain.beliefs[:: max(1, len(chain.beliefs) // _CHIB_DRAWS)], point)
        chain = gibbs.sample(y, x, prior, _CHIB_DRAWS, random, fixed=point)
    precision = float(np.median(chain.precision))
    stay = np.median(chain.stay, axis=0)
    if prior.episodes == 1:
        total += gibbs.forward(y, x, point, precision, stay, np.empty((len(y), 2)))
    else:
        first = first_beliefs(prior.means, prior.variances)
        known = 1e12 * np.column_stack([stay, 1 - stay])
        total += switching_likelihood(
            y, x, 1 / precision, first, prior.steps, prior.episodes, known, _CHIB_PARTICLES, random
        )
    ordinates = stats.gamma.logpdf(precision, SHAPE + len(y) / 2, scale=1 / (RATE + chain.squares / 2))
    ordinates += stats.beta.logpdf(stay, 1 + chain.moves[..., 0], 1 + chain.moves[..., 1]).sum(axis=1)
    return float(total + stats.gamma.logpdf(precision, SHAPE, scale=1 / RATE) - _log_mean(ordinates))


def _coefficient_ordinate(beliefs: Floats, point: Floats) -> float:
    """The log posterior density of the coefficients: the mean of their truncated normal conditionals."""
    means = beliefs[:, :, -1]
    covariances = beliefs[:, :, :-1]
    away = point - means
    distances = np.sum(away * np.linalg.solve(covariances, away[..., None])[..., 0], axis=(1, 2))
    logs = -0.5 * (distances + np.linalg.slogdet(2 * np.pi * covariances)[1].sum(axis=1))
    centre = means[..., 0]
    spread = np.sqrt(covariances[..., 0, 0])
    positive = special.log_ndtr(centre[:, :1] / spread[:, :1])
    explosive = centre[:, :1] - spread[:, :1] * special.ndtri_exp(positive + np.log((np.arange(64) + 0.5) / 64))
    ordered = special.logsumexp(special.log_ndtr((explosive - centre[:, 1:]) / spread[:, 1:]), axis=1) - math.log(64)
    return _log_mean(logs - positive[:, 0] - ordered)


def _over_noise(y: Floats, likelihood: Callable[[float, int], float], particles: int) -> float:
    """The trapezoid rule in log precision, outward from the best of a rough scan."""

    def integrand(at: float, count: int) -> float:
        return (
            likelihood(math.exp(-at), count) + SHAPE * (at + math.log(RATE)) - RATE * math.exp(at) - math.lgamma(SHAPE)
        )

    lowest = -math.log(float(np.mean(y**2)) + 1e-12) - 0.3
    centre = max(np.linspace(lowest, max(lowest, 0) + 1.5, 8), key=lambda at: integrand(at, min(particles, _SCOUTS)))
    spacing = min(0.5, 1.5 * math.sqrt(2 / len(y)))
    found = [integrand(centre, particles)]
    for direction in (1, -1):
        for k in range(1, 400):
            found.append(integrand(centre + direction * k * spacing, particles))
            if not found[-1] > max(found) - _NEGLIGIBLE:
                break
    return _log_mean(np.array(found)) + math.log(spacing * len(found))


@cache
def _log_prior_chance(episodes: int) -> float:
    """That the bounds on φ hold, by which the truncated prior is divided."""
    if episodes == 1:
        return math.log(3 / 8)
    prior = varying_prior(10 * episodes)
    random = np.random.default_rng(0)
    beliefs = np.empty((2 * episodes, 3, 2))
    coefficients = np.empty((2 * episodes, 2))
    first = first_beliefs(prior.means, prior.variances)
    episode_beliefs(np.empty(0), np.empty((0, 2)), np.empty(0, np.int64), 1.0, first, prior.steps, beliefs)
    return _log_mean(np.array([walk_back(beliefs, prior.steps, coefficients, True, random) for _ in range(5000)]))


def _log_mean(logs: Floats) -> float:
    return float(logs.max() + math.log(np.exp(logs - logs.max()).mean()))


@jit
def _linear(y: Floats, x: Floats, noise: float, belief: Floats) -> float:
    total = 0.0
    gain = np.empty(x.shape[1])
    for t in range(len(y)):
        total += observe(belief, x[t], y[t], noise, gain)
    return total + log_tail(belief[-1, 0] / math.sqrt(belief[0, 0]))
