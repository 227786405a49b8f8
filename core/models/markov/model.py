"""The Markov-switching models behind the models' interface."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError
from bubblewatch.core.models.interface import Estimate, Options, robust_scale
from bubblewatch.core.models.markov import evidence, gibbs
from bubblewatch.core.models.markov.convergence import convergence_of
from bubblewatch.core.models.markov.hall import hall_test
from bubblewatch.core.models.markov.live import MarkovFit
from bubblewatch.core.models.markov.prior import Prior, constant_prior, regression, varying_prior
from bubblewatch.core.models.markov.verdict import Despiked, Odds, remove_spikes, verdict
from bubblewatch.core.parallel import Progress, simulate_in_chunks

_CHAINS = 4
_MAX_HALL_PATHS = 199
_OUTLIER = 6  # a change, in units of `robust_scale`
_null_cache: dict[tuple[Any, ...], Floats] = {}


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
        return tuple(column for column in (self.divide_by, self.against) if column)


class Comparison:
    """Compares the switching model with the non-explosive one, on series of one length."""

    def __init__(
        self,
        length: int,
        options: MarkovOptions,
        *,
        varying: bool,
    ) -> None:
        self._length = length
        self._options = options
        self.varying = varying
        self.lags = 0 if varying else options.lags
        self.prior: Prior = varying_prior(length) if varying else constant_prior(self.lags)

    def regression_of(self, values: Floats) -> tuple[Floats, Floats]:
        """Return y and x, in the units of the prior."""
        return regression((values - values[0]) / robust_scale(values), self.lags)

    def log_odds(self, values: Floats, random: np.random.Generator) -> float:
        y, x = self.regression_of(values)
        return evidence.log_odds(y, x, self.prior, self._options.particles, random)

    def null(self, progress: Progress | None = None) -> Floats:
        """Return the log odds of random walks, by the same estimator, so that its noise cannot distort the size."""
        options = self._options
        key = (self._length, self.varying, self.lags, options.null, options.paths, options.particles, options.seed)

        def simulate(random: np.random.Generator, count: int) -> Floats:
            shape = (count, self._length)
            changes = random.standard_t(3, shape) if options.null == "t" else random.standard_normal(shape)
            return np.array([self.log_odds(walk, random) for walk in changes.cumsum(axis=1)])

        if key not in _null_cache:
            _null_cache[key] = simulate_in_chunks(simulate, options.paths, options.seed, progress=progress)
        return _null_cache[key]


def estimate(
    values: Floats, inputs: Mapping[str, Floats], options: MarkovOptions, progress: Progress, *, varying: bool
) -> Estimate:
    """Fit the model to a full sample of prices. With `varying`, its coefficients change from episode to episode."""
    if varying and options.lags and "lags" in options.model_fields_set:
        raise InputError("markov-tvp has no lags: drop that option, or use markov")
    tested_values = _transformed(_divided(values, inputs, options), options)
    comparison = Comparison(len(values), options, varying=varying)
    prior = comparison.prior
    y, x = comparison.regression_of(tested_values)
    null = comparison.null(progress)

    # These steps share one generator, so reordering them would change what a seed gives.
    random = np.random.default_rng(options.seed)
    log_odds = comparison.log_odds(tested_values, random)
    chains = [gibbs.sample(y, x, prior, options.draws // _CHAINS, random) for _ in range(_CHAINS)]
    chain = gibbs.Chain.pooled(chains)
    by_chib = evidence.by_chib(y, x, prior, chain, random)
    despiked = remove_spikes(tested_values)
    odds = Odds(
        threshold=float(np.quantile(null, 1 - options.alpha)),
        price=log_odds,
        without_spikes=_log_odds_without_spikes(comparison, despiked, random),
        fundamental=_fundamental_log_odds(comparison, inputs, options, random),
    )

    draws = _draws_by_parameter(chain)
    convergences = [convergence_of(column.reshape(_CHAINS, -1)) for column in draws.values()]
    r_hat = max(convergence.r_hat for convergence in convergences)
    non_explosive = evidence.non_explosive(y, x)
    by_particles = non_explosive + log_odds
    diagnostics: dict[str, Any] = {
        "explosive": odds.explosive,
        "log_odds": log_odds,
        "log_odds_threshold": odds.threshold,
        "p_value": float(1 + np.sum(null >= log_odds)) / (1 + len(null)),
        "log_marginal_likelihood": by_particles,
        "log_marginal_likelihood_chib": by_chib,
        "log_marginal_likelihood_non_explosive": non_explosive,
        "r_hat": r_hat,
        "effective_draws": min(convergence.effective_draws for convergence in convergences),
    }
    if odds.without_spikes is not None:
        diagnostics["log_odds_without_spikes"] = odds.without_spikes
    if odds.fundamental is not None:
        diagnostics["fundamental_log_odds"] = odds.fundamental
    hall = hall_test(despiked.values, comparison.regression_of, min(options.paths, _MAX_HALL_PATHS), options.seed)
    diagnostics["hall_statistic"] = hall.statistic
    diagnostics["hall_p_value"] = hall.p_value

    fit = _saved_fit(comparison, options, tested_values, chain)
    return Estimate(
        fit=fit,
        verdict=verdict(odds, despiked),
        parameters={name: float(column.mean()) for name, column in draws.items()},
        standard_errors={name: float(column.std()) for name, column in draws.items()},
        diagnostics=diagnostics,
        columns=_columns(comparison, fit, tested_values, chain),
        warnings=_warnings(odds, options, y, r_hat=r_hat, chib_gap=abs(by_particles - by_chib)),
    )


def _divided(values: Floats, inputs: Mapping[str, Floats], options: MarkovOptions) -> Floats:
    if not options.divide_by:
        return values
    divisors = inputs[options.divide_by]
    if not divisors.all():
        raise InputError(f"cannot divide by {options.divide_by!r}, which has a zero")
    return values / divisors


def _transformed(values: Floats, options: MarkovOptions) -> Floats:
    if options.transform == "level":
        return values
    if values.min() <= 0:
        raise InputError(f"the value {values.min():g} has no logarithm: set transform to 'level'")
    return np.log(values)


def _log_odds_without_spikes(comparison: Comparison, despiked: Despiked, random: np.random.Generator) -> float | None:
    if not despiked.spikes:
        return None
    return comparison.log_odds(despiked.values, random)


def _fundamental_log_odds(
    comparison: Comparison, inputs: Mapping[str, Floats], options: MarkovOptions, random: np.random.Generator
) -> float | None:
    if not options.against:
        return None
    fundamental = remove_spikes(_transformed(inputs[options.against], options))
    return comparison.log_odds(fundamental.values, random)


def _draws_by_parameter(chain: gibbs.Chain) -> dict[str, Floats]:
    """Return each parameter's draws, under its published name."""
    lags = chain.coefficients.shape[2] - 2
    names = ["phi", "mu", *(f"psi{lag}" for lag in range(1, lags + 1))]
    draws = {}
    for regime in range(2):
        for slot, name in enumerate(names):
            draws[f"{name}_{regime}"] = chain.coefficients[:, regime, slot]
    draws["sigma2"] = 1 / chain.precision
    for regime in range(2):
        draws[f"stay_{regime}"] = chain.stay[:, regime]
    return draws


def _saved_fit(comparison: Comparison, options: MarkovOptions, tested_values: Floats, chain: gibbs.Chain) -> MarkovFit:
    coefficients_0, coefficients_1 = chain.first_coefficients.mean(axis=0).tolist()
    stay_0, stay_1 = chain.stay.T
    return MarkovFit(
        model="markov-tvp" if comparison.varying else "markov",
        transform=options.transform,
        divide_by=options.divide_by,
        origin=tested_values[0],
        scale=robust_scale(tested_values),
        coefficients=(coefficients_0, coefficients_1),
        steps=comparison.prior.step_variances.tolist(),
        sigma2=(1 / chain.precision).mean(),
        stay=(stay_0.mean(), stay_1.mean()),
    )


def _columns(comparison: Comparison, fit: MarkovFit, tested_values: Floats, chain: gibbs.Chain) -> dict[str, Floats]:
    """Return the estimates by observation. The first observations only supply the lags, and have NaN."""
    regime_filter = fit.filter()
    padding = np.full(comparison.lags + 1, math.nan)
    columns = {
        "regime_probability": np.array([regime_filter.update_transformed(value) for value in tested_values.tolist()]),
        "smoothed_probability": np.concatenate([padding, np.minimum(chain.regime_0, 1)]),
    }
    if comparison.varying:
        columns["phi_0"] = np.concatenate([padding, chain.phi_0])
    return columns


def _warnings(odds: Odds, options: MarkovOptions, changes: Floats, *, r_hat: float, chib_gap: float) -> list[str]:
    warnings = []
    if odds.price > odds.threshold and np.abs(changes).max() > _OUTLIER:
        warnings.append("the odds mostly detect outliers, and a single crash can raise them as a bubble does")
    if options.null == "gaussian":
        warnings.append("a Gaussian null gives a false alarm on about half of fat-tailed random walks: prefer null 't'")
    if r_hat > 1.1:
        warnings.append(
            "the chains disagree (R-hat above 1.1), so the parameters and probabilities are uncertain; "
            "the odds do not use the chains"
        )
    if chib_gap > 2:
        warnings.append("Chib's estimate is over 2 log units from the particle estimate, which is the one used")
    return warnings
