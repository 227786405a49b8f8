"""The deflating bubble behind the models' interface."""

import itertools
import math
from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError
from bubblewatch.core.models.deflating.diagnostics import (
    UniformityTest,
    bubble_shares,
    integral_transforms,
    uniformity_tests,
)
from bubblewatch.core.models.deflating.dynamics import CHANCE, DEFLATION, Theta
from bubblewatch.core.models.deflating.em import ANCHOR_DEVIATION, Estimator, Optimum, Smoothed
from bubblewatch.core.models.deflating.filters import BubbleFilter, Method
from bubblewatch.core.models.deflating.standard_errors import standard_errors
from bubblewatch.core.models.interface import Estimate, Fit, Options, robust_scale
from bubblewatch.core.parallel import Progress

_EM_ITERATIONS = {"grid": 12, "guided": 40, "bootstrap": 40}
_EXPECTED_PASSES = 90  # over the sample, for the progress bar
_MAX_SHORTFALL = 8  # a start that EM leaves this far behind the best one's log-likelihood is dropped
_MIN_BUBBLE_TO_NOISE = 8  # a bubble that never passes this many times the noise says little of how it moves


class DeflatingOptions(Options):
    dividend: str = Field("dividend", description="deflating: the column of dividends.")
    phi: float | None = Field(None, gt=0, description="deflating: fix the fundamental's multiple of the dividend.")
    filter: Method = Field("grid", description="deflating: an exact grid, or a particle filter.")
    particles: int = Field(200, ge=20, le=20_000, description="Particles in a filter; for markov, 50 unless given.")
    seed: int = Field(0, ge=0, description="Seeds whatever is random.")

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.dividend,)


class DeflatingFit(Fit):
    measure: ClassVar[str] = "bubble_share"

    model: Literal["deflating"] = "deflating"
    dividend: str
    phi: float = Field(gt=0)
    sigma2: float = Field(gt=0)
    psi: float = Field(gt=0)
    iota2: float = Field(gt=0)
    pi: float = Field(gt=0, lt=1)
    alpha: float = Field(gt=0, lt=1)

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.dividend,)

    def filter(self) -> "ShareFilter":
        theta = Theta.of(phi=self.phi, sigma2=self.sigma2, psi=self.psi, iota2=self.iota2, pi=self.pi, alpha=self.alpha)
        return ShareFilter(self.dividend, theta)


class ShareFilter:
    """Follows the bubble's share of the price."""

    def __init__(self, dividend_column: str, theta: Theta) -> None:
        self._dividend_column = dividend_column
        self._filter = BubbleFilter(theta)
        self._limit = 1e9 * math.sqrt(theta.sigma2) / max(1.0, theta.phi)

    def update(self, value: float, inputs: Mapping[str, float]) -> float:
        if self._dividend_column not in inputs:
            raise InputError(f"the input {self._dividend_column!r} is missing")
        dividend = inputs[self._dividend_column]
        if not (0 < value < self._limit and abs(dividend) < self._limit):
            raise InputError("the price is not positive, or it or the dividend is far outside the fitted range")
        posterior = self._filter.step(value, dividend)
        bubble = float(posterior.weights @ np.exp(posterior.points))
        return min(1.0, bubble / value)


def estimate(values: Floats, inputs: Mapping[str, Floats], options: DeflatingOptions, progress: Progress) -> Estimate:
    """Fit the model to a full sample of prices."""
    scale = robust_scale(values)
    estimator = _estimator(values, inputs[options.dividend], scale, options, progress)
    optimum = _best_optimum(estimator, options.filter)
    smoothed = _with_growth_above_deflation(estimator, optimum.smoothed)
    theta = smoothed.theta

    parameters = theta.published()
    parameters["sigma2"] *= scale**2
    if options.phi is not None:
        parameters["phi"] = options.phi  # the optimiser's copy has been through a logarithm and back
    errors = standard_errors(estimator, smoothed, exact=options.filter == "grid")
    errors["sigma2"] *= scale**2
    phi_unidentified = options.phi is None and _rests_on_anchor(theta.phi, errors["phi"], estimator.anchor)
    if phi_unidentified:
        del errors["phi"]  # it would measure the anchor, not the data

    excesses = estimator.prices - theta.phi * estimator.dividends
    transforms = integral_transforms(theta, smoothed.posteriors, excesses)
    tests = uniformity_tests(transforms, options.seed)
    diagnostics = {"log_likelihood": smoothed.log_likelihood - len(values) * math.log(scale)}
    for test in tests:
        diagnostics[test.key] = test.statistic
        diagnostics[f"{test.key}_p_value"] = test.p_value

    filtered_weights = [posterior.weights for posterior in smoothed.posteriors]
    share = bubble_shares(smoothed.posteriors, filtered_weights, estimator.prices)
    smoothed_share = bubble_shares(smoothed.posteriors, smoothed.weights, estimator.prices)
    saved = {name: value for name, value in parameters.items() if name in DeflatingFit.model_fields}
    return Estimate(
        fit=DeflatingFit.model_validate(saved | {"dividend": options.dividend}),
        verdict=(
            f"{share.mean[-1]:.0%} of the latest price is bubble "
            f"({share.low[-1]:.0%} to {share.high[-1]:.0%}, given the parameters), "
            f"if the fundamental price is {parameters['phi']:.4g} times the dividend."
        ),
        parameters=parameters,
        standard_errors=errors,
        diagnostics=diagnostics,
        columns={
            "bubble_share": share.mean,
            "bubble_share_low": share.low,
            "bubble_share_high": share.high,
            "smoothed_share": smoothed_share.mean,
            "smoothed_share_low": smoothed_share.low,
            "smoothed_share_high": smoothed_share.high,
        },
        transforms=transforms,
        warnings=_warnings(smoothed, tests, converged=optimum.converged, phi_unidentified=phi_unidentified),
    )


def _estimator(
    prices: Floats, dividends: Floats, scale: float, options: DeflatingOptions, progress: Progress
) -> Estimator:
    """Check the sample, and return an estimator for it in units of `scale`."""
    if prices.min() <= 0 or dividends.min() < 0 or not dividends.any():
        raise InputError("the deflating model needs positive prices, and dividends that are not negative")
    anchor = options.phi
    if anchor is None:
        paying = dividends > 0
        anchor = float(np.quantile(prices[paying] / dividends[paying], 0.1))
    passes = itertools.count(1)

    def report_pass() -> None:
        done = next(passes)
        progress(done, max(done, _EXPECTED_PASSES))

    return Estimator(
        prices / scale,
        dividends / scale,
        anchor=anchor,
        phi_is_fixed=options.phi is not None,
        new_filter=lambda theta: BubbleFilter(theta, options.filter, options.particles, options.seed),
        on_pass=report_pass,
    )


def _best_optimum(estimator: Estimator, method: Method) -> Optimum:
    """Climb from two starts, one with frequent mild deflations and one with rare deep ones, and return the better."""
    starts = (
        Theta(phi=estimator.anchor, sigma2=0.5, pi=0.85, growth=0.05, deflation=-0.25, iota2=0.02),
        Theta(phi=estimator.anchor, sigma2=0.5, pi=0.98, growth=0.02, deflation=-0.6, iota2=0.01),
    )
    candidates = [estimator.em(start, _EM_ITERATIONS[method]) for start in starts]
    cutoff = max(map(estimator.objective, candidates)) - _MAX_SHORTFALL
    promising = [candidate for candidate in candidates if estimator.objective(candidate) > cutoff]
    if method == "grid":
        optima = [estimator.polish(candidate.theta) for candidate in promising]
    else:
        optima = [Optimum(candidate, converged=True) for candidate in promising]
    return max(optima, key=lambda optimum: estimator.objective(optimum.smoothed))


def _with_growth_above_deflation(estimator: Estimator, smoothed: Smoothed) -> Smoothed:
    """Swap the regimes if need be. The likelihood cannot tell their labels apart."""
    theta = smoothed.theta
    if theta.deflation > theta.growth:
        return estimator.smooth(theta._replace(pi=1 - theta.pi, growth=theta.deflation, deflation=theta.growth))
    return smoothed


def _rests_on_anchor(phi: float, standard_error: float, anchor: float) -> bool:
    """Return whether only the prior holds φ: the data pull it far from the anchor, or say little of it."""
    pulled_away = abs(math.log(phi / anchor)) > 2 * ANCHOR_DEVIATION
    imprecise = standard_error > 0.5 * ANCHOR_DEVIATION * phi
    return pulled_away or imprecise


def _warnings(smoothed: Smoothed, tests: list[UniformityTest], *, converged: bool, phi_unidentified: bool) -> list[str]:
    parameters = smoothed.theta.published()
    expected_deflations = smoothed.moments[:, DEFLATION, CHANCE].sum()
    failed_tests = [test.title for test in tests if test.p_value < 0.05]
    warnings = []
    if smoothed.bubble.max() < _MIN_BUBBLE_TO_NOISE * math.sqrt(smoothed.theta.sigma2):
        warnings.append(
            "the bubble never stands clear of the noise, so the data cannot identify psi, iota2, pi and alpha"
        )
    if phi_unidentified:
        warnings.append(
            "the data cannot identify phi, which is only held near the 10th percentile of price ÷ dividend; "
            "the bubble share depends on it, so try several values of phi"
        )
    if expected_deflations < 2:
        warnings.append("the sample holds hardly any deflation, so pi and the deflation rate are unreliable")
    if parameters["psi"] >= 1 or parameters["deflation_rate"] >= 0:
        warnings.append("the estimates break the model's conditions (psi below 1, and a regime that deflates)")
    if failed_tests:
        warnings.append(
            f"the model's forecasts do not match the data (p below 0.05 by {', '.join(failed_tests)}), "
            "so its standard errors and bands are too narrow; the plot shows where"
        )
    if not converged:
        warnings.append("the optimiser stopped before it converged")
    return warnings
