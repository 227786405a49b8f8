"""Three filters that differ only in where they put their points: a grid, or particles, bootstrap or guided."""

import math
from typing import Literal, NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.models.deflating.dynamics import (
    DENSITY_FLOOR,
    INITIAL_LOG_DEVIATION,
    INITIAL_SHARE,
    Theta,
    predict,
)

Method = Literal["grid", "guided", "bootstrap"]
_GRID_SPACING = 0.7  # of the grid, in standard deviations; the trapezoid rule's error is then near 1e-9
_NOISE_CUTOFF = 9.0  # standard deviations of the noise that the grid covers on either side
_MIN_BUBBLE = math.exp(-14)  # in units of the noise
_MAX_POINTS = 4000


class Posterior(NamedTuple):
    """The distribution of log B at one time, given the prices so far, as weighted points."""

    points: Floats  # sorted
    weights: Floats
    predicted: Floats  # the density at the points before this price was seen
    log_likelihood: float  # of this price


class BubbleFilter:
    """Follows log B through a series. A price's *excess* is what it exceeds the fundamental price by: B plus noise."""

    def __init__(self, theta: Theta, method: Method = "grid", particles: int = 300, seed: int = 0) -> None:
        self._theta = theta
        self._mixture = theta.step_mixture()
        self._method = method
        self._particles = particles
        self._sigma = math.sqrt(theta.sigma2)
        self._random = np.random.default_rng(seed)
        self._last: Posterior | None = None

    def step(self, price: float, dividend: float) -> Posterior:
        """Take the next observation, and return the distribution of log B after it."""
        excess = price - self._theta.phi * dividend
        initial_bubble = INITIAL_SHARE * abs(price)
        initial_mean = math.log(initial_bubble) if initial_bubble else 0.0
        if self._method == "grid":
            points, widths = _grid(excess, self._sigma, self._mixture.iota)
            predicted = self._predict(points, initial_mean)
        else:
            points = self._draw_particles(excess, initial_mean)
            predicted = self._predict(points, initial_mean)
            widths = self._particle_widths(points, predicted, excess)
        weights, log_likelihood = _weigh(points, predicted * widths, excess, self._sigma)
        self._last = Posterior(points, weights, predicted, log_likelihood)
        return self._last

    def _predict(self, points: Floats, initial_mean: float) -> Floats:
        """Return the density at the points before the next price is seen."""
        if self._last is None:
            return _normal_density(points, initial_mean, INITIAL_LOG_DEVIATION) + DENSITY_FLOOR
        return predict(self._mixture, self._last.points, self._last.weights, points)

    def _draw_particles(self, excess: float, initial_mean: float) -> Floats:
        """Draw sorted particles from the prediction. A guided filter draws half from where the price puts B."""
        random = self._random
        mixture = self._mixture
        last = self._last
        count = self._particles // 2 if self._method == "guided" else self._particles
        if last is None:
            points = random.normal(initial_mean, INITIAL_LOG_DEVIATION, count)
        else:
            quantiles = (np.arange(count) + random.random()) / count  # systematic resampling
            ancestors = np.searchsorted(last.weights.cumsum()[:-1], quantiles)
            mean_steps = np.where(random.random(count) < mixture.pi, mixture.growth, mixture.deflation)
            points = random.normal(last.points[ancestors] + mean_steps, mixture.iota)
        bubbles = random.normal(excess, self._sigma, self._particles - count)
        return np.sort(np.concatenate([points, np.log(bubbles[bubbles > 0])]))

    def _particle_widths(self, points: Floats, predicted: Floats, excess: float) -> Floats:
        """Return the width in log B that each particle stands for: one over the density of particles around it."""
        if self._method == "bootstrap":
            return 1 / (self._particles * predicted)
        bubbles = np.exp(points)
        return 2 / (self._particles * (predicted + bubbles * _normal_density(bubbles, excess, self._sigma)))


def _normal_density(x: Floats, mean: float, deviation: float) -> Floats:
    return np.exp(-0.5 * ((x - mean) / deviation) ** 2) / (deviation * math.sqrt(2 * math.pi))


@jit
def _grid(excess: float, sigma: float, iota: float) -> tuple[Floats, Floats]:
    """Return the grid's points and their widths, both in log B.

    The points are evenly spaced in u = log B/ι + B/σ, so that they resolve both the step and the noise.
    """
    low = max(excess - _NOISE_CUTOFF * sigma, _MIN_BUBBLE * sigma)
    high = max(excess, 0.0) + _NOISE_CUTOFF * sigma
    span = math.log(high / low) / iota + (high - low) / sigma
    count = min(int(span / _GRID_SPACING) + 2, _MAX_POINTS)
    points = np.empty(count)
    widths = np.empty(count)
    spacing = max(_GRID_SPACING, span / (count - 1))
    x = math.log(low)
    for j in range(count):
        # Newton's method; u is convex in x, so it converges from the last point.
        for _ in range(20):
            slope = 1 / iota + math.exp(x) / sigma
            error = (x - math.log(low)) / iota + (math.exp(x) - low) / sigma - j * spacing
            x -= error / slope
            if abs(error) < 1e-7:
                break
        points[j] = x
        widths[j] = spacing / (1 / iota + math.exp(x) / sigma)
    return points, widths


@jit
def _weigh(points: Floats, masses: Floats, excess: float, sigma: float) -> tuple[Floats, float]:
    """Return the points' weights given the price, from their predicted masses, and the price's log-likelihood."""
    exponents = -0.5 * ((excess - np.exp(points)) / sigma) ** 2
    weights = masses * np.exp(exponents - exponents.max())
    total = weights.sum()
    return weights / total, math.log(total / (sigma * math.sqrt(2 * math.pi))) + exponents.max()
