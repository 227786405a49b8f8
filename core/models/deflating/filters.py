"""Three filters that differ only in where they put their points: a grid, or particles, bootstrap or guided."""

import math
from typing import Literal, NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.models.deflating.dynamics import FIRST_SHARE, FIRST_SPREAD, FLOOR, Theta, predict

Method = Literal["grid", "guided", "bootstrap"]
_SPACING = 0.7  # of the grid, in standard deviations; the trapezoid rule's error is then near 1e-9
_NOISE_REACH = 9.0
_SMALLEST = math.exp(-14)  # bubble, in units of the noise
_MOST_POINTS = 4000


class Cloud(NamedTuple):
    """What is known of log B at one time, given the prices so far."""

    points: Floats  # sorted
    weights: Floats
    predicted: Floats  # the density at the points before this price was seen
    log_likelihood: float  # of this price


class BubbleFilter:
    def __init__(self, theta: Theta, method: Method = "grid", particles: int = 300, seed: int = 0) -> None:
        self._theta = theta
        self._array = np.array(theta)
        self._method = method
        self._particles = particles
        self._sigma = math.sqrt(theta.sigma2)
        self._iota = math.sqrt(theta.iota2)
        self._random = np.random.default_rng(seed)
        self._last: Cloud | None = None

    def step(self, price: float, dividend: float) -> Cloud:
        excess = price - self._theta.phi * dividend
        last = self._last
        first = math.log(FIRST_SHARE * abs(price) or 1)
        if self._method == "grid":
            points, widths = _grid(excess, self._sigma, self._iota)
        else:
            points = self._draw(excess, first)
        if last is None:
            predicted = _normal(points, first, FIRST_SPREAD) + FLOOR
        else:
            predicted = predict(self._array, last.points, last.weights, points)
        if self._method == "bootstrap":
            widths = 1 / (self._particles * predicted)
        elif self._method == "guided":
            bubbles = np.exp(points)
            widths = 2 / (self._particles * (predicted + bubbles * _normal(bubbles, excess, self._sigma)))
        weights, log_likelihood = _weigh(points, predicted * widths, excess, self._sigma)
        self._last = Cloud(points, weights, predicted, log_likelihood)
        return self._last

    def _draw(self, excess: float, first: float) -> Floats:
        """From the prediction or, when guided, half from there and half from where the price puts the bubble."""
        random = self._random
        theta = self._theta
        last = self._last
        count = self._particles // 2 if self._method == "guided" else self._particles
        if last is None:
            points = random.normal(first, FIRST_SPREAD, count)
        else:
            picks = np.searchsorted(last.weights.cumsum()[:-1], (np.arange(count) + random.random()) / count)
            means = np.where(random.random(count) < theta.pi, theta.growth, theta.deflation)
            points = random.normal(last.points[picks] + means, self._iota)
        bubbles = random.normal(excess, self._sigma, self._particles - count)
        return np.sort(np.concatenate([points, np.log(bubbles[bubbles > 0])]))


def _normal(x: Floats, mean: float, deviation: float) -> Floats:
    return np.exp(-0.5 * ((x - mean) / deviation) ** 2) / (deviation * math.sqrt(2 * math.pi))


@jit
def _grid(excess: float, sigma: float, iota: float) -> tuple[Floats, Floats]:
    """Points even in u = log B/ι + B/σ, so that they resolve both the step and the noise; and their widths in log B."""
    low = max(excess - _NOISE_REACH * sigma, _SMALLEST * sigma)
    high = max(excess, 0.0) + _NOISE_REACH * sigma
    span = math.log(high / low) / iota + (high - low) / sigma
    count = min(int(span / _SPACING) + 2, _MOST_POINTS)
    points = np.empty(count)
    widths = np.empty(count)
    spacing = max(_SPACING, span / (count - 1))
    x = math.log(low)
    for j in range(count):
        # Newton's method; u is convex in x, so it converges from the last point.
        for _ in range(20):
            slope = 1 / iota + math.exp(x) / sigma
            miss = (x - math.log(low)) / iota + (math.exp(x) - low) / sigma - j * spacing
            x -= miss / slope
            if abs(miss) < 1e-7:
                break
        points[j], widths[j] = x, spacing / (1 / iota + math.exp(x) / sigma)
    return points, widths


@jit
def _weigh(points: Floats, masses: Floats, excess: float, sigma: float) -> tuple[Floats, float]:
    logs = -0.5 * ((excess - np.exp(points)) / sigma) ** 2
    weights = masses * np.exp(logs - logs.max())
    total = weights.sum()
    return weights / total, math.log(total / (sigma * math.sqrt(2 * math.pi))) + logs.max()
