"""The model's distributions. The state is x = log B, whose step is a mixture of two normals."""

import math
from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats, jit

_REACH = 11.0  # standard deviations beyond which a step's density counts as nothing
# Any step keeps this much density, so that a jump which the model rules out restarts the filter instead of ending it.
FLOOR = 1e-27
# The first bubble is this share of the first price, give or take a factor of e².
FIRST_SHARE = 0.02
FIRST_SPREAD = 2.0


class Theta(NamedTuple):
    phi: float
    sigma2: float
    pi: float  # the chance of growth
    growth: float  # the mean step in each regime
    deflation: float
    iota2: float

    @classmethod
    def of(cls, phi: float, sigma2: float, psi: float, iota2: float, pi: float, alpha: float) -> "Theta":
        steps = (math.log(factor / psi) - iota2 / 2 for factor in (alpha / pi, (1 - alpha) / (1 - pi)))
        return cls(phi, sigma2, pi, next(steps), next(steps), iota2)

    def published(self) -> dict[str, float]:
        """In the paper's terms."""
        grows, deflates = (math.exp(step + self.iota2 / 2) for step in (self.growth, self.deflation))
        psi = 1 / (self.pi * grows + (1 - self.pi) * deflates)
        return {
            "phi": self.phi,
            "sigma2": self.sigma2,
            "psi": psi,
            "iota2": self.iota2,
            "pi": self.pi,
            "alpha": psi * self.pi * grows,
            "growth_rate": grows - 1,
            "deflation_rate": deflates - 1,
        }


@jit
def _regime(theta: Floats, regime: int) -> tuple[float, float, float]:
    """The height, mean and deviation of one regime's share of the step's density."""
    iota = math.sqrt(theta[5])
    return (1 - theta[2] if regime else theta[2]) / (iota * math.sqrt(2 * math.pi)), theta[3 + regime], iota


@jit
def predict(theta: Floats, before: Floats, weights: Floats, after: Floats) -> Floats:
    """The density at the points `after`, one step on from the weighted points `before`. Both are sorted."""
    density = np.full(len(after), FLOOR)
    for regime in range(2):
        height, mean, iota = _regime(theta, regime)
        first = 0
        for j in range(len(after)):
            while first < len(before) and before[first] < after[j] - mean - _REACH * iota:
                first += 1
            for i in range(first, len(before)):
                z = (after[j] - before[i] - mean) / iota
                if z < -_REACH:
                    break
                density[j] += weights[i] * height * math.exp(-0.5 * z * z)
    return density


@jit
def step_back(theta: Floats, before: Floats, weights: Floats, after: Floats, pull: Floats, moments: Floats) -> Floats:
    """The smoothed weights of `before`, where `pull` is the smoothed weight over the predicted density of `after`.

    moments[regime] gains the chance of that regime, and the first two moments of the step within it.
    """
    smoothed: Floats = weights * (FLOOR * pull.sum())
    for regime in range(2):
        height, mean, iota = _regime(theta, regime)
        first = 0
        for j in range(len(after)):
            while first < len(before) and before[first] < after[j] - mean - _REACH * iota:
                first += 1
            for i in range(first, len(before)):
                step = after[j] - before[i]
                z = (step - mean) / iota
                if z < -_REACH:
                    break
                joint = weights[i] * height * math.exp(-0.5 * z * z) * pull[j]
                smoothed[i] += joint
                moments[regime, 0] += joint
                moments[regime, 1] += joint * step
                moments[regime, 2] += joint * step * step
    return smoothed
