"""Does the model fit? Under it, each price's place in its one-step forecast is uniform (Diebold et al. 1998)."""

import math

import numpy as np
from scipy import special, stats

from bubblewatch.core.compiled import Floats
from bubblewatch.core.models.deflating.dynamics import Theta
from bubblewatch.core.models.deflating.filters import Cloud

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_NODE_WEIGHTS = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()


def transforms(theta: Theta, clouds: list[Cloud], excesses: Floats) -> Floats:
    """The probability integral transform of every price but the first."""
    sigma = math.sqrt(theta.sigma2)
    iota = math.sqrt(theta.iota2)
    found = []
    for cloud, excess in zip(clouds, excesses[1:], strict=False):
        kept = cloud.weights > 1e-12
        centres = np.concatenate([cloud.points[kept] + step for step in (theta.growth, theta.deflation)])[:, None]
        weights = np.concatenate([cloud.weights[kept] * chance for chance in (theta.pi, 1 - theta.pi)])
        # Of the step and the noise, integrate the narrower by quadrature and the wider exactly.
        over_step = special.ndtr((excess - np.exp(centres + iota * _NODES)) / sigma)
        over_noise = special.ndtr((np.log(np.maximum(excess - sigma * _NODES, 1e-300)) - centres) / iota)
        found.append(weights @ np.where(iota * np.exp(centres) < sigma, over_step, over_noise) @ _NODE_WEIGHTS)
    return np.asarray(np.clip(found, 1e-12, 1 - 1e-12))


def uniformity(values: Floats, seed: int) -> dict[str, float]:
    """The p-values ignore that the parameters were estimated, which makes them somewhat too large."""
    known = {"loc": 0, "scale": 1}
    tests = {
        "ks": stats.kstest(values, "uniform"),
        "cramer_von_mises": stats.cramervonmises(values, "uniform"),
        "anderson_darling": stats.goodness_of_fit(
            stats.uniform, values, known_params=known, n_mc_samples=1999, rng=seed
        ),
    }
    return {
        key: float(v) for name, t in tests.items() for key, v in ((name, t.statistic), (f"{name}_p_value", t.pvalue))
    }


def shares(clouds: list[Cloud], weights: list[Floats], prices: Floats) -> Floats:
    """Rows of the bubble's mean share of the price, and of its 5% and 95% quantiles."""
    rows = []
    for cloud, own in zip(clouds, weights, strict=True):
        bubbles = np.exp(cloud.points)
        rows.append([own @ bubbles, *np.interp([0.05, 0.95], own.cumsum() - own / 2, bubbles)])
    return np.asarray(np.clip(np.array(rows).T / prices, 0, 1))
