"""The Markov-switching models behind the models' interface."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError
from bubblewatch.core.models.interface import Estimate, Options, usual_change
from bubblewatch.core.models.markov import evidence, gibbs, verdict
from bubblewatch.core.models.markov.convergence import r_hat_and_size
from bubblewatch.core.models.markov.hall import hall_test
from bubblewatch.core.models.markov.live import MarkovFit
from bubblewatch.core.models.markov.prior import Prior, constant_prior, regression, varying_prior
from bubblewatch.core.parallel import Progress, simulate_in_chunks

_CHAINS = 4
_HALL_PATHS = 199
_nulls: dict[tuple[Any, ...], Floats] = {}


class MarkovOptions(Options):
    transform: Literal["log", "level"] = Field("log", description="markov: fit the logarithm or the value itself.")
    divide_by: str | None = Field(None, description="markov: the column to divide the price by first.")
    lags: int = Field(1, ge=0, le=4, description="markov: lagged changes. markov-tvp has none.")
    against: str | None = Field(None, description="markov: the fundamental's column, to test beside the price.")
    null: Literal["t", "gaussian"] = Field("t", description="markov: the changes under the null; t has 3 degrees.")
    alpha: float = Field(0.05, ge=0.001, le=0.5, description="markov: the size at which the threshold is set.")
    paths: int = Field(400, ge=20, le=100_000, description="markov: simulated paths behind that threshold.")
    draws: int = Field(10_000, ge=400, le=1_000_000, description="markov: Gibbs draws, over four chains.")
    particles: int = Field(50, ge=20, le=20_000, description="Particles in a filter.")
    seed: int = Field(0, ge=0, description="Seeds whatever is random.")

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.divide_by, self.against)))


class Comparison:
    """The switching model against the non-explosive one, for series of one length."""

    def __init__(self, length: int, options: MarkovOptions, varying: bool) -> None:
        self._length = length
        self._options = options
        self._varying = varying
        self.lags = 0 if varying else options.lags
        self.prior: Prior = varying_prior(length) if varying else constant_prior(self.lags)

    def data(self, numbers: Floats) -> tuple[Floats, Floats]:
        return regression((numbers - numbers[0]) / usual_change(numbers), self.lags)

    def log_odds(self, numbers: Floats, random: np.random.Generator) -> float:
        return evidence.log_odds(*self.data(numbers), self.prior, self._options.particles, random)

    def null(self, progress: Progress | None = None) -> Floats:
        """The log odds of random walks, by the same estimator, so that its noise cannot distort the size."""
        options = self._options
        key = (self._length, self._varying, self.lags, options.null, options.paths, options.particles, options.seed)

        def work(random: np.random.Generator, count: int) -> Floats:
            shape = (count, self._length)
            changes = random.standard_t(3, shape) if options.null == "t" else random.standard_normal(shape)
            return np.array([self.log_odds(walk, random) for walk in changes.cumsum(axis=1)])

        if key not in _nulls:
            _nulls[key] = simulate_in_chunks(work, options.paths, options.seed, progress=progress)
        return _nulls[key]


def estimate(
    values: Floats, inputs: Mapping[str, Floats], options: MarkovOptions, progress: Progress, varying: bool
) -> Estimate:
    if varying and options.lags and "lags" in options.model_fields_set:
        raise InputError("markov-tvp has no lags: drop that option, or use markov")
    if options.divide_by and not inputs[options.divide_by].all():
        raise InputError(f"cannot divide by {options.divide_by!r}, which has a zero")
    ratios = values / inputs[options.divide_by] if options.divide_by else values
    numbers = _transformed(ratios, options)
    random = np.random.default_rng(options.seed)
    comparison = Comparison(len(values), options, varying)
    (y, x), prior = comparison.data(numbers), comparison.prior
    null = comparison.null(progress)
    log_odds = comparison.log_odds(numbers, random)
    threshold = float(np.quantile(null, 1 - options.alpha))
    chains = [gibbs.sample(y, x, prior, options.draws // _CHAINS, random) for _ in range(_CHAINS)]
    pooled = gibbs.Chain._make(map(np.concatenate, zip(*chains, strict=True)))
    draws = _named(pooled)
    r_hats, sizes = zip(*(r_hat_and_size(column.reshape(_CHAINS, -1)) for column in draws.values()), strict=True)
    non_explosive = evidence.non_explosive(y, x)
    explosive = log_odds > threshold
    diagnostics: dict[str, Any] = {
        "explosive": explosive,
        "log_odds": log_odds,
        "log_odds_threshold": threshold,
        "p_value": float(1 + np.sum(null >= log_odds)) / (1 + len(null)),
        "log_marginal_likelihood": non_explosive + log_odds,
        "log_marginal_likelihood_chib": evidence.by_chib(y, x, prior, pooled, random),
        "log_marginal_likelihood_non_explosive": non_explosive,
        "r_hat": max(r_hats),
        "effective_draws": min(sizes),
    }
    mended, spikes = verdict.without_spikes(numbers)
    if spikes:
        diagnostics["log_odds_without_spikes"] = comparison.log_odds(mended, random)
        diagnostics["explosive"] = explosive and diagnostics["log_odds_without_spikes"] > threshold
    if options.against:
        fundamental = verdict.without_spikes(_transformed(inputs[options.against], options))[0]
        diagnostics["fundamental_log_odds"] = comparison.log_odds(fundamental, random)
    diagnostics |= hall_test(mended, comparison.data, min(options.paths, _HALL_PATHS), options.seed)

    means = pooled.first.mean(axis=0).tolist()
    fit = MarkovFit(
        model="markov-tvp" if varying else "markov",
        transform=options.transform,
        divide_by=options.divide_by,
        origin=numbers[0],
        scale=usual_change(numbers),
        coefficients=(means[0], means[1]),
        steps=prior.steps.tolist(),
        sigma2=draws["sigma2"].mean(),
        stay=(draws["stay_0"].mean(), draws["stay_1"].mean()),
    )
    follower = fit.filter()
    smoothed = pooled.regime_0.reshape(_CHAINS, -1).mean(axis=0)
    columns = {
        "regime_probability": np.array([follower.advance(number) for number in numbers.tolist()]),
        "smoothed_probability": np.concatenate([np.full(comparison.lags + 1, math.nan), np.minimum(smoothed, 1)]),
    }
    if varying:
        path = pooled.phi_0.reshape(_CHAINS, -1).mean(axis=0)
        columns["phi_0"] = np.concatenate([np.full(comparison.lags + 1, math.nan), path])
    return Estimate(
        fit=fit,
        verdict=verdict.verdict(diagnostics, spikes, np.diff(mended)),
        parameters={name: float(column.mean()) for name, column in draws.items()},
        standard_errors={name: float(column.std()) for name, column in draws.items()},
        diagnostics=diagnostics,
        columns=columns,
        warnings=_warnings(diagnostics, options, y),
    )


def _transformed(values: Floats, options: MarkovOptions) -> Floats:
    if options.transform == "log" and values.min() <= 0:
        raise InputError(f"the value {values.min():g} has no logarithm: set transform to 'level'")
    return np.log(values) if options.transform == "log" else values


def _named(chain: gibbs.Chain) -> dict[str, Floats]:
    names = ["phi", "mu", *(f"psi{lag}" for lag in range(1, chain.coefficients.shape[2] - 1))]
    found = {
        f"{name}_{regime}": chain.coefficients[:, regime, i] for regime in range(2) for i, name in enumerate(names)
    }
    return found | {"sigma2": 1 / chain.precision, "stay_0": chain.stay[:, 0], "stay_1": chain.stay[:, 1]}


def _warnings(found: dict[str, Any], options: MarkovOptions, changes: Floats) -> list[str]:
    conditions = {
        "the odds mostly detect outliers, and a single crash can raise them as a bubble does": (
            found["log_odds"] > found["log_odds_threshold"] and np.abs(changes).max() > 6
        ),
        "a Gaussian null fires on about half of fat-tailed random walks: prefer null 't'": options.null == "gaussian",
        "the chains disagree (R-hat above 1.1), so the parameters and probabilities are uncertain; "
        "the odds do not use the chains": found["r_hat"] > 1.1,
        "Chib's estimate is over 2 log units from the particle estimate, which is the one used": (
            abs(found["log_marginal_likelihood"] - found["log_marginal_likelihood_chib"]) > 2
        ),
    }
    return [warning for warning, holds in conditions.items() if holds]
