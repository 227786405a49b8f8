"""What a fit shows: whether its forecasts match the data, and how much of each price is bubble."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bubblewatch.core.compiled import Floats
from bubblewatch.core.models.deflating.dynamics import Theta
from bubblewatch.core.models.deflating.filters import Posterior

# Gauss-Hermite quadrature, for an expectation over a standard normal.
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_NODE_WEIGHTS = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()


class UniformityTest(NamedTuple):
    key: str  # in the diagnostics
    title: str  # in a warning
    statistic: float
    p_value: float


class ShareBand(NamedTuple):
    """The bubble's share of each price."""

    mean: Floats
    low: Floats  # the 5% quantile
    high: Floats  # the 95% quantile


def integral_transforms(theta: Theta, posteriors: list[Posterior], excesses: Floats) -> Floats:
    """Return, for every price but the first, the chance that its one-step forecast gave to a lower price.

    These probability integral transforms are uniform if the model is right (Diebold et al. 1998).
    """
    sigma = math.sqrt(theta.sigma2)
    iota = math.sqrt(theta.iota2)
    transforms = []
    for previous, excess in zip(posteriors, excesses[1:], strict=False):
        kept = previous.weights > 1e-12
        points = previous.points[kept]
        weights = previous.weights[kept]
        centres = np.concatenate([points + theta.growth, points + theta.deflation])[:, None]
        chances = np.concatenate([weights * theta.pi, weights * (1 - theta.pi)])
        # Of the step and the noise, integrate the narrower by quadrature and the wider exactly.
        over_step = special.ndtr((excess - np.exp(centres + iota * _NODES)) / sigma)
        over_noise = special.ndtr((np.log(np.maximum(excess - sigma * _NODES, 1e-300)) - centres) / iota)
        step_is_narrower = iota * np.exp(centres) < sigma
        transforms.append(chances @ np.where(step_is_narrower, over_step, over_noise) @ _NODE_WEIGHTS)
    return np.asarray(np.clip(transforms, 1e-12, 1 - 1e-12))


def uniformity_tests(transforms: Floats, seed: int) -> list[UniformityTest]:
    """Test that the transforms are uniform. The p-values ignore that θ was estimated, so are somewhat too large."""
    kolmogorov = stats.kstest(transforms, "uniform")
    cramer = stats.cramervonmises(transforms, "uniform")
    anderson = stats.goodness_of_fit(
        stats.uniform, transforms, known_params={"loc": 0, "scale": 1}, n_mc_samples=1999, rng=seed
    )
    return [
        UniformityTest("ks", "Kolmogorov-Smirnov", float(kolmogorov.statistic), float(kolmogorov.pvalue)),
        UniformityTest("cramer_von_mises", "Cramér-von Mises", float(cramer.statistic), float(cramer.pvalue)),
        UniformityTest("anderson_darling", "Anderson-Darling", float(anderson.statistic), float(anderson.pvalue)),
    ]


def bubble_shares(posteriors: list[Posterior], weights: list[Floats], prices: Floats) -> ShareBand:
    """Return the bubble's share of each price, under these weights of each time's points: filtered or smoothed."""
    means = np.empty(len(prices))
    lows = np.empty(len(prices))
    highs = np.empty(len(prices))
    for t, (posterior, point_weights) in enumerate(zip(posteriors, weights, strict=True)):
        bubbles = np.exp(posterior.points)
        cumulative = point_weights.cumsum() - point_weights / 2
        means[t] = point_weights @ bubbles
        lows[t], highs[t] = np.interp([0.05, 0.95], cumulative, bubbles)
    return ShareBand(
        mean=np.clip(means / prices, 0, 1), low=np.clip(lows / prices, 0, 1), high=np.clip(highs / prices, 0, 1)
    )
