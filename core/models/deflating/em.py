"""Maximum likelihood for the deflating model: the smoother, EM, and a final climb by the gradient.

The optimisers work on an *unconstrained* vector: log φ, log σ², logit π, growth, deflation and log ι².
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bubblewatch.core.compiled import Floats
from bubblewatch.core.models.deflating.dynamics import (
    CHANCE,
    DEFLATION,
    FIRST_MOMENT,
    GROWTH,
    SECOND_MOMENT,
    Theta,
    step_back,
)
from bubblewatch.core.models.deflating.filters import BubbleFilter, Posterior

PARAMETER_COUNT = 6
LOG_PHI = 0  # its slot in the unconstrained vector
ANCHOR_DEVIATION = 0.05  # of the prior of log φ about its anchor
_MAX_BELOW_ANCHOR = 3 * ANCHOR_DEVIATION  # on real prices the likelihood pulls φ down harder than any prior holds it
# Of the unconstrained parameters after log φ, with prices in units of `robust_scale`.
_BOUNDS = ((-9, 12), (-3, 9), (-1, 1), (-4, 0.5), (-9, 0.5))
_EM_TOLERANCE = 1e-3
_OUT_OF_EVALUATIONS = 1  # a status of scipy's L-BFGS-B


class Smoothed(NamedTuple):
    """What all the prices say of the bubble, under the parameters `theta`."""

    theta: Theta
    posteriors: list[Posterior]  # filtered
    weights: list[Floats]  # of each posterior's points, given all prices
    bubble: Floats  # the mean of B at each time
    variance: Floats
    moments: Floats  # by time, regime and slot: CHANCE, FIRST_MOMENT or SECOND_MOMENT

    @property
    def log_likelihood(self) -> float:
        return sum(posterior.log_likelihood for posterior in self.posteriors)


class Optimum(NamedTuple):
    smoothed: Smoothed
    converged: bool


class Estimator:
    """Estimates θ for one sample.

    The likelihood alone prefers φ near 0, "all bubble". So φ is either fixed at `anchor` or has a prior about it.
    `on_pass` is called before each pass over the sample.
    """

    def __init__(
        self,
        prices: Floats,
        dividends: Floats,
        *,
        anchor: float,
        phi_is_fixed: bool,
        new_filter: Callable[[Theta], BubbleFilter],
        on_pass: Callable[[], None],
    ) -> None:
        self.prices = prices
        self.dividends = dividends
        self.anchor = anchor
        self.phi_is_fixed = phi_is_fixed
        self._new_filter = new_filter
        self._on_pass = on_pass
        log_phi_bounds = (math.log(anchor) - _MAX_BELOW_ANCHOR, math.log(anchor) + 1)
        self._bounds = np.array([log_phi_bounds, *_BOUNDS])

    def smooth(self, theta: Theta) -> Smoothed:
        """Run the filter, then Hürzeler and Künsch's reweighting smoother, which serves a grid as well as particles."""
        self._on_pass()
        bubble_filter = self._new_filter(theta)
        mixture = theta.step_mixture()
        posteriors = list(map(bubble_filter.step, self.prices.tolist(), self.dividends.tolist()))
        weights = [posteriors[-1].weights]
        moments = np.zeros((len(posteriors), 2, 3))
        for t in range(len(posteriors) - 1, 0, -1):
            before = posteriors[t - 1]
            after = posteriors[t]
            ratios = weights[-1] / after.predicted
            weights.append(step_back(mixture, before.points, before.weights, after.points, ratios, moments[t]))
        weights.reverse()

        mean = np.empty(len(posteriors))
        variance = np.empty(len(posteriors))
        for t, posterior in enumerate(posteriors):
            bubbles = np.exp(posterior.points)
            mean[t] = weights[t] @ bubbles
            variance[t] = weights[t] @ (bubbles - mean[t]) ** 2
        return Smoothed(theta, posteriors, weights, mean, variance, moments)

    def objective(self, smoothed: Smoothed) -> float:
        """Return the log-likelihood plus the log prior of φ, up to a constant."""
        return smoothed.log_likelihood - 0.5 * (math.log(smoothed.theta.phi / self.anchor) / ANCHOR_DEVIATION) ** 2

    def em(self, theta: Theta, iterations: int) -> Smoothed:
        """Run EM from `theta` until it stalls or has made this many iterations, and return where it ended."""
        smoothed = self.smooth(theta)
        for _ in range(iterations):
            previous = smoothed
            smoothed = self.smooth(self._maximise(previous))
            if abs(self.objective(smoothed) - self.objective(previous)) < _EM_TOLERANCE:
                break
        return smoothed

    def polish(self, theta: Theta) -> Optimum:
        """Climb from `theta` by L-BFGS-B, since EM is slow near the top. This needs the grid's smooth likelihood."""
        start = unconstrained(theta)
        # Offsets from the start are in rough standard errors, which spares the optimiser from learning those.
        units = 1 / np.sqrt((self.scores(self.smooth(theta)) ** 2).sum(axis=0) + 1)

        def loss_and_gradient(offset: Floats) -> tuple[float, Floats]:
            smoothed = self.smooth(constrained(start + offset * units))
            gradient = self.scores(smoothed).sum(axis=0)
            gradient[LOG_PHI] -= math.log(smoothed.theta.phi / self.anchor) / ANCHOR_DEVIATION**2
            return -self.objective(smoothed), -gradient * units

        bounds = (self._bounds - start[:, None]) / units[:, None]
        if self.phi_is_fixed:
            bounds[LOG_PHI] = 0
        limits = {"maxfun": 120, "gtol": 5e-3, "ftol": 1e-8}
        best = optimize.minimize(loss_and_gradient, np.zeros(PARAMETER_COUNT), jac=True, bounds=bounds, options=limits)
        smoothed = self.smooth(constrained(start + best.x * units))
        return Optimum(smoothed, converged=best.status != _OUT_OF_EVALUATIONS)

    def scores(self, smoothed: Smoothed) -> Floats:
        """Return the smoothed complete-data scores, by time and unconstrained parameter. They sum to the gradient."""
        theta = smoothed.theta
        errors = self.prices - theta.phi * self.dividends - smoothed.bubble
        chances = smoothed.moments[:, :, CHANCE]
        first_moments = smoothed.moments[:, :, FIRST_MOMENT]
        second_moments = smoothed.moments[:, :, SECOND_MOMENT]
        means = np.array([theta.growth, theta.deflation])
        squares = (second_moments - 2 * means * first_moments + means**2 * chances).sum(axis=1)
        of_log_phi = errors * theta.phi * self.dividends / theta.sigma2
        of_log_sigma2 = ((errors**2 + smoothed.variance) / theta.sigma2 - 1) / 2
        of_logit_pi = chances[:, GROWTH] - theta.pi * chances.sum(axis=1)
        of_means = (first_moments - means * chances) / theta.iota2
        of_log_iota2 = (squares / theta.iota2 - chances.sum(axis=1)) / 2
        return np.column_stack([of_log_phi, of_log_sigma2, of_logit_pi, of_means, of_log_iota2])

    def _maximise(self, smoothed: Smoothed) -> Theta:
        """Return the M-step's parameters, which have a closed form once the regime is latent too."""
        phi = smoothed.theta.phi if self.phi_is_fixed else self._maximise_phi(smoothed)
        sigma2 = float(np.mean((self.prices - phi * self.dividends - smoothed.bubble) ** 2 + smoothed.variance))
        totals = smoothed.moments.sum(axis=0)
        chances = totals[:, CHANCE] + 1e-9
        means = totals[:, FIRST_MOMENT] / chances
        iota2 = (totals[:, SECOND_MOMENT] - means * totals[:, FIRST_MOMENT]).sum() / chances.sum()
        best = Theta(
            phi=phi,
            sigma2=sigma2,
            pi=chances[GROWTH] / chances.sum(),
            growth=means[GROWTH],
            deflation=means[DEFLATION],
            iota2=max(iota2, 1e-9),
        )
        lower, upper = self._bounds.T
        return constrained(np.clip(unconstrained(best), lower, upper))

    def _maximise_phi(self, smoothed: Smoothed) -> float:
        """Return φ after one Newton step, with its prior linearised at its last value."""
        phi = smoothed.theta.phi
        sigma2 = smoothed.theta.sigma2
        dividends = self.dividends
        prior_precision = (ANCHOR_DEVIATION * phi) ** -2
        slope = (self.prices - smoothed.bubble - phi * dividends) @ dividends / sigma2
        slope -= prior_precision * phi * math.log(phi / self.anchor)
        curvature = dividends @ dividends / sigma2 + prior_precision
        return max(phi / 2, phi + float(slope / curvature))


def unconstrained(theta: Theta) -> Floats:
    """Return the vector on which the optimisers work."""
    return np.array(
        [
            math.log(theta.phi),
            math.log(theta.sigma2),
            special.logit(theta.pi),
            theta.growth,
            theta.deflation,
            math.log(theta.iota2),
        ]
    )


def constrained(vector: Floats) -> Theta:
    """Invert `unconstrained`."""
    log_phi, log_sigma2, logit_pi, growth, deflation, log_iota2 = vector
    return Theta(
        phi=math.exp(log_phi),
        sigma2=math.exp(log_sigma2),
        pi=float(special.expit(logit_pi)),
        growth=float(growth),
        deflation=float(deflation),
        iota2=math.exp(log_iota2),
    )
