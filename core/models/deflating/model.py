"""The deflating bubble behind the models' interface."""

import itertools
import math
from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError
from bubblewatch.core.models.deflating import diagnostics
from bubblewatch.core.models.deflating.dynamics import Theta
from bubblewatch.core.models.deflating.em import ANCHOR_SPREAD, Problem, Smoothed
from bubblewatch.core.models.deflating.filters import BubbleFilter, Method
from bubblewatch.core.models.interface import Estimate, Fit, Options, usual_change
from bubblewatch.core.parallel import Progress

# π, growth, deflation and ι²: frequent mild deflations, and rare deep ones.
_STARTS = ((0.85, 0.05, -0.25, 0.02), (0.98, 0.02, -0.6, 0.01))
_EM_STEPS = {"grid": 12, "guided": 40, "bootstrap": 40}
_HOPELESS = 8  # log-likelihood behind the best start
_FIT_TESTS = {
    "ks": "Kolmogorov-Smirnov",
    "cramer_von_mises": "Cramér-von Mises",
    "anderson_darling": "Anderson-Darling",
}
_IDENTIFIED = 8  # times the noise: a bubble that never passes this says little of how it moves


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

    def filter(self) -> "_Share":
        return _Share(self.dividend, Theta.of(self.phi, self.sigma2, self.psi, self.iota2, self.pi, self.alpha))


class _Share:
    def __init__(self, dividend: str, theta: Theta) -> None:
        self._dividend = dividend
        self._filter = BubbleFilter(theta)
        self._limit = 1e9 * math.sqrt(theta.sigma2) / max(1.0, theta.phi)

    def update(self, value: float, inputs: Mapping[str, float]) -> float:
        if self._dividend not in inputs:
            raise InputError(f"the input {self._dividend!r} is missing")
        if not (0 < value < self._limit and abs(inputs[self._dividend]) < self._limit):
            raise InputError("the price is not positive, or it or the dividend is far outside the fitted range")
        cloud = self._filter.step(value, inputs[self._dividend])
        return min(1.0, float(cloud.weights @ np.exp(cloud.points)) / value)


def estimate(values: Floats, inputs: Mapping[str, Floats], options: DeflatingOptions, progress: Progress) -> Estimate:
    dividends = inputs[options.dividend]
    scale = usual_change(values)
    steps = itertools.count(1)
    if values.min() <= 0 or dividends.min() < 0 or not dividends.any():
        raise InputError("the deflating model needs positive prices, and dividends that are not negative")
    anchor = options.phi or float(np.quantile(values[dividends > 0] / dividends[dividends > 0], 0.1))
    problem = Problem(
        values / scale,
        dividends / scale,
        anchor,
        options.phi is not None,
        lambda theta: BubbleFilter(theta, options.filter, options.particles, options.seed),
        lambda: progress(done := next(steps), max(done, 90)),
    )
    tried = [problem.em(Theta(anchor, 0.5, *start), _EM_STEPS[options.filter]) for start in _STARTS]
    tried = [one for one in tried if problem.objective(one) > max(map(problem.objective, tried)) - _HOPELESS]
    polished = [problem.polish(one.theta) if options.filter == "grid" else (one, True) for one in tried]
    found, converged = max(polished, key=lambda pair: problem.objective(pair[0]))
    if found.theta.deflation > found.theta.growth:  # the labels are arbitrary
        theta = found.theta
        found = problem.smooth(theta._replace(pi=1 - theta.pi, growth=theta.deflation, deflation=theta.growth))

    parameters = found.theta.published()
    errors = problem.standard_errors(found, exact=options.filter == "grid")
    for figures in (parameters, errors):
        figures["sigma2"] *= scale**2
    parameters["phi"] = options.phi or parameters["phi"]
    pulled = abs(math.log(found.theta.phi / anchor)) > 2 * ANCHOR_SPREAD
    anchored = not problem.fixed and (pulled or errors["phi"] > 0.5 * ANCHOR_SPREAD * found.theta.phi)
    if anchored:
        del errors["phi"]  # it would measure the anchor, not the data
    excesses = problem.prices - found.theta.phi * problem.dividends
    transforms = diagnostics.transforms(found.theta, found.clouds, excesses)
    checks = diagnostics.uniformity(transforms, options.seed)
    columns = {
        name + suffix: row
        for name, weights in (("bubble_share", [c.weights for c in found.clouds]), ("smoothed_share", found.weights))
        for suffix, row in zip(
            ("", "_low", "_high"), diagnostics.shares(found.clouds, weights, problem.prices), strict=True
        )
    }
    saved = {name: value for name, value in parameters.items() if name in DeflatingFit.model_fields}
    mean, low, high = (columns[f"bubble_share{suffix}"][-1] for suffix in ("", "_low", "_high"))
    return Estimate(
        fit=DeflatingFit.model_validate(saved | {"dividend": options.dividend}),
        verdict=f"{mean:.0%} of the latest price is bubble ({low:.0%} to {high:.0%}, given the parameters), "
        f"if the fundamental price is {parameters['phi']:.4g} times the dividend.",
        parameters=parameters,
        standard_errors=errors,
        diagnostics={"log_likelihood": found.log_likelihood - len(values) * math.log(scale), **checks},
        columns=columns,
        transforms=transforms,
        warnings=_warnings(found, checks, converged, anchored),
    )


def _warnings(found: Smoothed, checks: dict[str, float], converged: bool, anchored: bool) -> list[str]:
    theta = found.theta
    parameters = found.theta.published()
    deflations = found.moments[:, 1, 0].sum()
    failed = [label for name, label in _FIT_TESTS.items() if checks[f"{name}_p_value"] < 0.05]
    conditions = {
        "the bubble never stands clear of the noise, so the data cannot identify psi, iota2, pi and alpha": (
            found.bubble.max() < _IDENTIFIED * math.sqrt(theta.sigma2)
        ),
        "the data cannot identify phi, which is only held near the 10th percentile of price ÷ dividend; "
        "the bubble share depends on it, so try several values of phi": anchored,
        "the sample holds hardly any deflation, so pi and the deflation rate are unreliable": deflations < 2,
        "the estimates break the model's conditions (psi below 1, and a regime that deflates)": (
            parameters["psi"] >= 1 or parameters["deflation_rate"] >= 0
        ),
        f"the model's forecasts do not match the data (p below 0.05 by {', '.join(failed)}), so its standard errors "
        "and bands are too narrow; the plot shows where": bool(failed),
        "the optimiser stopped before it converged": not converged,
    }
    return [warning for warning, holds in conditions.items() if holds]
