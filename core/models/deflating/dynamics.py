"""The model's distributions. The state is x = log B, whose step is a mixture of two normals."""

import math
from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats, jit

_CUTOFF = 11.0  # standard deviations beyond which a step's density counts as nothing
# Any step keeps this much density, so that a jump which the model rules out restarts the filter instead of ending it.
DENSITY_FLOOR = 1e-27
# The first bubble is this share of the first price, give or take a factor of e².
INITIAL_SHARE = 0.02
INITIAL_LOG_DEVIATION = 2.0

# The regimes.
GROWTH = 0
DEFLATION = 1
# The slots of a regime's moments: its chance, that chance times the step, and times the squared step.
CHANCE = 0
FIRST_MOMENT = 1
SECOND_MOMENT = 2


class StepMixture(NamedTuple):
    """The distribution of one step of log B, in the form that the kernels take."""

    pi: float
    growth: float
    deflation: float
    iota: float


class Theta(NamedTuple):
    """The model's parameters, in the form in which they are estimated."""

    phi: float  # the fundamental price's multiple of the dividend
    sigma2: float  # the variance of the price's noise
    pi: float  # the chance of growth
    growth: float  # the mean step in each regime
    deflation: float
    iota2: float  # the variance of the step in either regime

    @classmethod
    def of(cls, phi: float, sigma2: float, psi: float, iota2: float, pi: float, alpha: float) -> "Theta":
        """Convert from the paper's parameters."""
        growth = math.log(alpha / pi / psi) - iota2 / 2
        deflation = math.log((1 - alpha) / (1 - pi) / psi) - iota2 / 2
        return cls(phi=phi, sigma2=sigma2, pi=pi, growth=growth, deflation=deflation, iota2=iota2)

    def published(self) -> dict[str, float]:
        """Return the paper's parameters, and the bubble's rate of change in each regime."""
        growth_factor = math.exp(self.growth + self.iota2 / 2)
        deflation_factor = math.exp(self.deflation + self.iota2 / 2)
        psi = 1 / (self.pi * growth_factor + (1 - self.pi) * deflation_factor)
        return {
            "phi": self.phi,
            "sigma2": self.sigma2,
            "psi": psi,
            "iota2": self.iota2,
            "pi": self.pi,
            "alpha": psi * self.pi * growth_factor,
            "growth_rate": growth_factor - 1,
            "deflation_rate": deflation_factor - 1,
        }

    def step_mixture(self) -> StepMixture:
        return StepMixture(
            pi=float(self.pi), growth=float(self.growth), deflation=float(self.deflation), iota=math.sqrt(self.iota2)
        )


@jit
def _component(mixture: StepMixture, regime: int) -> tuple[float, float]:
    """Return the peak height and the mean of one regime's share of the step's density."""
    normaliser = mixture.iota * math.sqrt(2 * math.pi)
    if regime == GROWTH:
        return mixture.pi / normaliser, mixture.growth
    return (1 - mixture.pi) / normaliser, mixture.deflation


@jit
def predict(mixture: StepMixture, before: Floats, weights: Floats, after: Floats) -> Floats:
    """Return the density at the points `after`, one step on from the weighted points `before`. Both are sorted."""
    density = np.full(len(after), DENSITY_FLOOR)
    iota = mixture.iota
    for regime in range(2):
        height, mean = _component(mixture, regime)
        first = 0  # the first point of `before` within the cutoff
        for j in range(len(after)):
            while first < len(before) and before[first] < after[j] - mean - _CUTOFF * iota:
                first += 1
            for i in range(first, len(before)):
                z = (after[j] - before[i] - mean) / iota
                if z < -_CUTOFF:
                    break
                density[j] += weights[i] * height * math.exp(-0.5 * z * z)
    return density


@jit
def step_back(
    mixture: StepMixture, before: Floats, weights: Floats, after: Floats, ratios: Floats, moments: Floats
) -> Floats:
    """Return the smoothed weights of the points `before`, and add each regime's moments to `moments[regime]`.

    `ratios` holds, for each point of `after`, its smoothed weight divided by its predicted density.
    """
    smoothed: Floats = weights * (DENSITY_FLOOR * ratios.sum())
    iota = mixture.iota
    for regime in range(2):
        height, mean = _component(mixture, regime)
        first = 0  # the first point of `before` within the cutoff
        for j in range(len(after)):
            while first < len(before) and before[first] < after[j] - mean - _CUTOFF * iota:
                first += 1
            for i in range(first, len(before)):
                step = after[j] - before[i]
                z = (step - mean) / iota
                if z < -_CUTOFF:
                    break
                joint = weights[i] * height * math.exp(-0.5 * z * z) * ratios[j]
                smoothed[i] += joint
                moments[regime, CHANCE] += joint
                moments[regime, FIRST_MOMENT] += joint * step
                moments[regime, SECOND_MOMENT] += joint * step * step
    return smoothed
