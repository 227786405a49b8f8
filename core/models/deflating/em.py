"""Estimation: the smoother, EM, and Duan and Fulop's standard errors."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bubblewatch.core.compiled import Floats
from bubblewatch.core.models.deflating.dynamics import Theta, step_back
from bubblewatch.core.models.deflating.filters import BubbleFilter, Cloud

ANCHOR_SPREAD = 0.05  # of log φ about its anchor
ANCHOR_REACH = 3 * ANCHOR_SPREAD  # below it; on real prices the likelihood pulls harder than any prior holds
_NEWEY_WEST_LAGS = 15
# For log σ², logit π, growth, deflation and log ι², with prices in units of their usual change.
_BOUNDS = ((-9, 12), (-3, 9), (-1, 1), (-4, 0.5), (-9, 0.5))


class Smoothed(NamedTuple):
    theta: Theta
    clouds: list[Cloud]
    weights: list[Floats]  # of each cloud's points, given all prices
    bubble: Floats  # the mean of B at each time
    variance: Floats
    moments: Floats  # by time, regime and order; see `step_back`

    @property
    def log_likelihood(self) -> float:
        return sum(cloud.log_likelihood for cloud in self.clouds)


class Problem:
    """The likelihood alone prefers φ near 0, "all bubble". So φ is either fixed at `anchor` or has a prior about it."""

    def __init__(
        self,
        prices: Floats,
        dividends: Floats,
        anchor: float,
        fixed: bool,
        new_filter: Callable[[Theta], BubbleFilter],
        tick: Callable[[], None],
    ) -> None:
        self.prices = prices
        self.dividends = dividends
        self.anchor = anchor
        self.fixed = fixed
        self._new_filter = new_filter
        self._tick = tick
        self._bounds = np.array([(math.log(anchor) - ANCHOR_REACH, math.log(anchor) + 1), *_BOUNDS])

    def smooth(self, theta: Theta) -> Smoothed:
        """The reweighting smoother of Hürzeler and Künsch, which serves a grid as well as particles."""
        self._tick()
        step = self._new_filter(theta).step
        array = np.array(theta)
        clouds = list(map(step, self.prices.tolist(), self.dividends.tolist()))
        weights = [clouds[-1].weights]
        moments = np.zeros((len(clouds), 2, 3))
        for t in range(len(clouds) - 1, 0, -1):
            before = clouds[t - 1]
            after = clouds[t]
            pull = weights[-1] / after.predicted
            weights.append(step_back(array, before.points, before.weights, after.points, pull, moments[t]))
        weights.reverse()
        bubbles = [np.exp(cloud.points) for cloud in clouds]
        mean = np.array([w @ b for w, b in zip(weights, bubbles, strict=True)])
        variance = np.array([w @ (b - m) ** 2 for w, b, m in zip(weights, bubbles, mean, strict=True)])
        return Smoothed(theta, clouds, weights, mean, variance, moments)

    def objective(self, found: Smoothed) -> float:
        return found.log_likelihood - 0.5 * (math.log(found.theta.phi / self.anchor) / ANCHOR_SPREAD) ** 2

    def maximise(self, found: Smoothed) -> Theta:
        """The M-step, in closed form once the regime is latent too. φ's prior is linearised at its last value."""
        old = found.theta
        dividends = self.dividends
        phi = old.phi
        if not self.fixed:
            prior = (ANCHOR_SPREAD * phi) ** -2
            slope = (self.prices - found.bubble - phi * dividends) @ dividends / old.sigma2
            slope -= prior * phi * math.log(phi / self.anchor)
            phi = max(phi / 2, phi + float(slope / (dividends @ dividends / old.sigma2 + prior)))
        sigma2 = float(np.mean((self.prices - phi * dividends - found.bubble) ** 2 + found.variance))
        chances, firsts, seconds = found.moments.sum(axis=0).T + np.array([[1e-9], [0], [0]])
        means = firsts / chances
        iota2 = (seconds - means * firsts).sum() / chances.sum()
        best = Theta(phi, sigma2, chances[0] / chances.sum(), means[0], means[1], max(iota2, 1e-9))
        return _theta(np.clip(_free(best), *self._bounds.T))

    def em(self, theta: Theta, iterations: int) -> Smoothed:
        found = self.smooth(theta)
        for _ in range(iterations):
            found, before = self.smooth(self.maximise(found)), found
            if abs(self.objective(found) - self.objective(before)) < 1e-3:
                break
        return found

    def polish(self, theta: Theta) -> tuple[Smoothed, bool]:
        """EM crawls near the top. The grid's likelihood is smooth, and its gradient is the sum of the scores."""
        # In units of the standard errors, roughly, which spares the optimiser from learning them.
        start = _free(theta)
        units = 1 / np.sqrt((self.scores(self.smooth(theta)) ** 2).sum(axis=0) + 1)

        def loss(z: Floats) -> tuple[float, Floats]:
            found = self.smooth(_theta(start + z * units))
            gradient = self.scores(found).sum(axis=0)
            gradient[0] -= math.log(found.theta.phi / self.anchor) / ANCHOR_SPREAD**2
            return -self.objective(found), -gradient * units

        bounds = (self._bounds - start[:, None]) / units[:, None]
        bounds[0] = 0 if self.fixed else bounds[0]
        best = optimize.minimize(
            loss, np.zeros(6), jac=True, bounds=bounds, options={"maxfun": 120, "gtol": 5e-3, "ftol": 1e-8}
        )
        return self.smooth(_theta(start + best.x * units)), best.status != 1

    def scores(self, found: Smoothed) -> Floats:
        """The smoothed complete-data score of each time, for the parameters of `_free`."""
        phi, sigma2, pi, growth, deflation, iota2 = found.theta
        errors = self.prices - phi * self.dividends - found.bubble
        chances, firsts, seconds = found.moments.transpose(2, 0, 1)
        means = np.array([growth, deflation])
        squares = (seconds - 2 * means * firsts + means**2 * chances).sum(axis=1)
        return np.column_stack(
            [
                errors * phi * self.dividends / sigma2,
                ((errors**2 + found.variance) / sigma2 - 1) / 2,
                chances[:, 0] - pi * chances.sum(axis=1),
                (firsts - means * chances) / iota2,
                (squares / iota2 - chances.sum(axis=1)) / 2,
            ]
        )

    def standard_errors(self, found: Smoothed, exact: bool) -> dict[str, float]:
        """From the scores' Newey-West variance, carried to the paper's parameters by the delta method.

        That overstates what the data say of φ. So under an `exact` filter, φ's comes from the likelihood's curvature.
        """
        scores = self.scores(found)
        free = slice(self.fixed, 6)
        information = scores.T @ scores
        for lag in range(1, _NEWEY_WEST_LAGS + 1):
            products = scores[:-lag].T @ scores[lag:]
            information += (1 - lag / (_NEWEY_WEST_LAGS + 1)) * (products + products.T)
        information[0, 0] += ANCHOR_SPREAD**-2
        names = list(found.theta.published())
        slopes = optimize.approx_fprime(_free(found.theta), lambda z: np.array([*_theta(z).published().values()]))
        covariance = np.linalg.inv((information + 1e-9 * np.eye(6))[free, free])
        variances = np.diag(slopes[:, free] @ covariance @ slopes[:, free].T).copy()
        if exact and not self.fixed:
            variances[0] = max(variances[0], self._log_phi_variance(found, information) * found.theta.phi**2)
        return dict(list(zip(names, np.sqrt(np.abs(variances)).tolist(), strict=True))[self.fixed :])

    def _log_phi_variance(self, found: Smoothed, information: Floats) -> float:
        """The Hessian is by central differences of the exact gradient. Without curvature, the prior is all there is."""
        centre = _free(found.theta)
        steps = 0.3 / np.sqrt(np.diag(information) + 1)
        slopes = [
            (self.scores(self.smooth(_theta(centre - step))) - self.scores(self.smooth(_theta(centre + step)))).sum(
                axis=0
            )
            for step in np.diag(steps)
        ]
        hessian = np.array(slopes) / (2 * steps[:, None])
        hessian = (hessian + hessian.T) / 2
        profile = hessian[0, 0] - hessian[0, 1:] @ np.linalg.pinv(hessian[1:, 1:]) @ hessian[1:, 0]
        return 1 / (max(float(profile), 0.0) + ANCHOR_SPREAD**-2)


def _free(theta: Theta) -> Floats:
    phi, sigma2, pi, growth, deflation, iota2 = theta
    return np.array([math.log(phi), math.log(sigma2), special.logit(pi), growth, deflation, math.log(iota2)])


def _theta(free: Floats) -> Theta:
    return Theta(
        math.exp(free[0]),
        math.exp(free[1]),
        float(special.expit(free[2])),
        float(free[3]),
        float(free[4]),
        math.exp(free[5]),
    )
