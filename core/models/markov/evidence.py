"""Marginal likelihoods: of the switching model by particles and by Chib's method, and of the non-explosive one."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.models.markov import gibbs
from bubblewatch.core.models.markov.kalman import initial_beliefs, log_tail, observe, stage_beliefs, walk_back
from bubblewatch.core.models.markov.particles import switching_likelihood
from bubblewatch.core.models.markov.prior import (
    PHI,
    PRECISION_RATE,
    PRECISION_SHAPE,
    STAY,
    SWITCH,
    Prior,
    constant_prior,
    varying_prior,
)

_SCAN_PARTICLES = 6  # in the rough scan for the likeliest precision
_NEGLIGIBLE = 6.0  # log units below the peak
_CHIB_DRAWS = 2000
_CHIB_PARTICLES = 2000
_PHI_QUANTILES = 64  # of φ₀, over which the chance that φ₁ ≤ φ₀ is averaged
_PRIOR_DRAWS = 5000


def log_odds(y: Floats, x: Floats, prior: Prior, particles: int, random: Generator) -> float:
    """Return the log odds of the switching model against the non-explosive one."""
    return by_particles(y, x, prior, particles, random) - non_explosive(y, x)


def non_explosive(y: Floats, x: Floats) -> float:
    """Return the log marginal likelihood of one regime with φ ≤ 0. It is exact but for a quadrature."""
    prior = constant_prior(lags=x.shape[1] - 2)
    belief = initial_beliefs(prior.means, prior.variances)[0]

    def log_likelihood(sigma2: float, _particles: int) -> float:
        return _one_regime_likelihood(y, x, sigma2, belief.copy())

    return _integrate_over_precision(y, log_likelihood, particles=0) + math.log(2)  # φ ≤ 0 has prior chance 1/2


def by_particles(y: Floats, x: Floats, prior: Prior, particles: int, random: Generator) -> float:
    """Return the switching model's log marginal likelihood, by the particle filter."""
    initial = initial_beliefs(prior.means, prior.variances)
    uniform = np.ones((2, 2))

    def log_likelihood(sigma2: float, count: int) -> float:
        return switching_likelihood(y, x, sigma2, initial, prior.step_variances, prior.episodes, uniform, count, random)

    return _integrate_over_precision(y, log_likelihood, particles) - log_prior_chance(prior.episodes)


def by_chib(y: Floats, x: Floats, prior: Prior, chain: gibbs.Chain, random: Generator) -> float:
    """Return the switching model's log marginal likelihood, by Chib's (1995) method.

    That is the likelihood times the prior over the posterior, at one likely point. It errs if the chain missed a mode.
    """
    total = -log_prior_chance(prior.episodes)
    is_constant = prior.episodes == 1
    if is_constant:
        coefficients = chain.first_coefficients.mean(axis=0)
        stride = max(1, len(chain.first_beliefs) // _CHIB_DRAWS)
        total += stats.norm.logpdf(coefficients, prior.means, np.sqrt(prior.variances)).sum()
        total -= _coefficient_ordinate(chain.first_beliefs[::stride], coefficients)
        chain = gibbs.sample(y, x, prior, _CHIB_DRAWS, random, fixed=coefficients)
    precision = float(np.median(chain.precision))
    stay = np.median(chain.stay, axis=0)
    if is_constant:
        total += gibbs.filter_stages(y, x, coefficients, precision, stay, np.empty((len(y), 2)))
    else:
        initial = initial_beliefs(prior.means, prior.variances)
        transitions = 1e12 * np.column_stack([stay, 1 - stay])  # so many that the chances of staying are known
        total += switching_likelihood(
            y, x, 1 / precision, initial, prior.step_variances, prior.episodes, transitions, _CHIB_PARTICLES, random
        )
    total += stats.gamma.logpdf(precision, PRECISION_SHAPE, scale=1 / PRECISION_RATE)
    return float(total - _precision_and_stay_ordinate(chain, len(y), precision, stay))


@cache
def log_prior_chance(episodes: int) -> float:
    """Return the log of the prior chance that the bounds on φ hold, by which the truncated prior is divided."""
    if episodes == 1:
        return math.log(3 / 8)
    prior = varying_prior(10 * episodes)
    random = np.random.default_rng(0)
    beliefs = np.empty((2 * episodes, 3, 2))
    coefficients = np.empty((2 * episodes, 2))
    initial = initial_beliefs(prior.means, prior.variances)
    no_y = np.empty(0)
    no_x = np.empty((0, 2))
    no_stages = np.empty(0, np.int64)
    stage_beliefs(no_y, no_x, no_stages, 1.0, initial, prior.step_variances, beliefs)
    draws = [walk_back(beliefs, prior.step_variances, coefficients, random, draw=True) for _ in range(_PRIOR_DRAWS)]
    return _log_mean_exp(np.array(draws))


def _precision_and_stay_ordinate(chain: gibbs.Chain, length: int, precision: float, stay: Floats) -> float:
    """Return the log posterior density of the precision and the chances of staying: the mean of their conditionals."""
    rates = PRECISION_RATE + chain.squares / 2
    stays = chain.transitions[..., STAY]
    switches = chain.transitions[..., SWITCH]
    log_densities = stats.gamma.logpdf(precision, PRECISION_SHAPE + length / 2, scale=1 / rates)
    log_densities += stats.beta.logpdf(stay, 1 + stays, 1 + switches).sum(axis=1)
    return _log_mean_exp(log_densities)


def _coefficient_ordinate(beliefs: Floats, coefficients: Floats) -> float:
    """Return the log posterior density of the coefficients: the mean of their truncated normal conditionals."""
    means = beliefs[:, :, -1]  # by draw, regime and coefficient
    covariances = beliefs[:, :, :-1]
    offsets = coefficients - means
    distances = np.sum(offsets * np.linalg.solve(covariances, offsets[..., None])[..., 0], axis=(1, 2))
    log_determinants = np.linalg.slogdet(2 * np.pi * covariances).logabsdet.sum(axis=1)
    log_densities = -0.5 * (distances + log_determinants)

    # Truncation divides each density by the chance that φ₀ > 0, and by the chance that φ₁ ≤ φ₀ given that.
    mean_0, mean_1 = np.hsplit(means[..., PHI], 2)
    deviation_0, deviation_1 = np.hsplit(np.sqrt(covariances[..., PHI, PHI]), 2)
    log_positive = special.log_ndtr(mean_0 / deviation_0)
    log_levels = np.log((np.arange(_PHI_QUANTILES) + 0.5) / _PHI_QUANTILES)
    phi_0 = mean_0 - deviation_0 * special.ndtri_exp(log_positive + log_levels)
    log_below = special.log_ndtr((phi_0 - mean_1) / deviation_1)
    log_ordered = special.logsumexp(log_below, axis=1) - math.log(_PHI_QUANTILES)
    return _log_mean_exp(log_densities - log_positive.ravel() - log_ordered)


def _integrate_over_precision(y: Floats, log_likelihood: Callable[[float, int], float], particles: int) -> float:
    """Return the log of the likelihood's integral over the precision's prior.

    `log_likelihood` takes σ² and a number of particles. The trapezoid rule in log precision works outward from the
    best point of a rough scan.
    """

    def log_integrand(log_precision: float, count: int) -> float:
        return (
            log_likelihood(math.exp(-log_precision), count)
            + PRECISION_SHAPE * (log_precision + math.log(PRECISION_RATE))
            - PRECISION_RATE * math.exp(log_precision)
            - math.lgamma(PRECISION_SHAPE)
        )

    lowest = -math.log(float(np.mean(y**2)) + 1e-12) - 0.3
    scanned = np.linspace(lowest, max(lowest, 0) + 1.5, 8)
    centre = max(scanned, key=lambda log_precision: log_integrand(log_precision, min(particles, _SCAN_PARTICLES)))
    spacing = min(0.5, 1.5 * math.sqrt(2 / len(y)))
    heights = [log_integrand(centre, particles)]
    for direction in (1, -1):
        for steps in range(1, 400):
            heights.append(log_integrand(centre + direction * steps * spacing, particles))
            if not heights[-1] > max(heights) - _NEGLIGIBLE:  # NaN stops it too
                break
    return _log_mean_exp(np.array(heights)) + math.log(spacing * len(heights))


def _log_mean_exp(logs: Floats) -> float:
    return float(logs.max() + math.log(np.exp(logs - logs.max()).mean()))


@jit
def _one_regime_likelihood(y: Floats, x: Floats, sigma2: float, belief: Floats) -> float:
    """Return the log of the likelihood times the posterior chance that φ ≤ 0. `belief` is updated in place."""
    log_likelihood = 0.0
    gain = np.empty(x.shape[1])
    for t in range(len(y)):
        log_likelihood += observe(belief, x[t], y[t], sigma2, gain)
    phi_mean = belief[-1, PHI]
    phi_deviation = math.sqrt(belief[PHI, PHI])
    return log_likelihood + log_tail(phi_mean / phi_deviation)
