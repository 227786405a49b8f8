"""Each sampler and estimator against brute force on a case small enough to list every path."""

from functools import cache
from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

import bubblewatch
from bubblewatch.core.models.markov import evidence, gibbs, hall
from bubblewatch.core.models.markov.convergence import convergence_of
from bubblewatch.core.models.markov.live import MarkovFit
from bubblewatch.core.models.markov.prior import constant_prior, regression, varying_prior
from support.data import bubbly, frame, monthly
from support.simulations.studies import markov_power

Y, X = regression(np.array([0, 1.5, 2.5, 5, 8, 1, 2.5, 3]), 0)
PRIORS = {
    "constant": constant_prior(0),
    "varying": varying_prior(20)._replace(step_variances=np.array([0.04, 1.0]) ** 2),
}
LOGS, WIDTH = np.linspace(-7, 4, 34, retstep=True)
NOISE_PRIOR = stats.gamma.pdf(np.exp(LOGS), 0.5, scale=4) * np.exp(LOGS) * WIDTH
NORMALS = np.random.default_rng(0).normal(size=(3000, 4))


def within_bounds(mean, covariance):
    """Return the chance that every φ₀ > 0 and φ₁ ≤ φ₀, where the φs alternate by regime."""
    draws = mean + NORMALS[:, : len(mean)] @ np.linalg.cholesky(covariance).T
    return np.mean(np.all((draws[:, ::2] > 0) & (draws[:, 1::2] <= draws[:, ::2]), axis=1))


@cache
def brute_force(name):
    """Return the log marginal likelihood, the chance of regime 0 at each time, and the mean log precision."""
    prior = PRIORS[name]
    stages = 2 * prior.episodes
    shared = np.minimum.outer(np.arange(stages) // 2, np.arange(stages) // 2)
    same = np.equal.outer(np.arange(stages) % 2, np.arange(stages) % 2)
    covariance = np.kron(same, np.diag(prior.variances)) + np.kron(same * shared, np.diag(prior.step_variances))
    mean = np.tile(prior.means.ravel(), prior.episodes)
    paths = np.array(list(product([0, 1], repeat=len(Y))))
    masses = np.zeros((len(paths), len(LOGS)))
    for i, path in enumerate(paths):
        stage = path[0] + np.append(0, np.cumsum(path[1:] != path[:-1]))
        stage = np.where(stage < stages, stage, stages - 2 + path)
        in_stage = np.eye(stages)[stage]
        design = (in_stage[:, :, None] * X[:, None]).reshape(len(Y), -1)
        stays_0, switches_0, switches_1, stays_1 = np.bincount(2 * path[:-1] + path[1:], minlength=4)
        chance = 0.5 * special.beta(1 + stays_0, 1 + switches_0) * special.beta(1 + stays_1, 1 + switches_1)
        for j, noise in enumerate(np.exp(-LOGS)):
            spread = design @ covariance @ design.T + noise * np.eye(len(Y))
            gain = np.linalg.solve(spread, design @ covariance).T
            phi_means = (mean + gain @ (Y - design @ mean))[::2]
            phi_covariance = (covariance - gain @ design @ covariance)[::2, ::2]
            masses[i, j] = (
                chance
                * NOISE_PRIOR[j]
                * stats.multivariate_normal.pdf(Y, design @ mean, spread)
                * within_bounds(phi_means, phi_covariance)
            )
    total = masses.sum()
    return (
        np.log(total / within_bounds(mean[::2], covariance[::2, ::2])),
        masses.sum(axis=1) @ (1 - paths) / total,
        masses.sum(axis=0) @ LOGS / total,
    )


@pytest.mark.parametrize("name", PRIORS)
def test_the_sampler_and_both_marginal_likelihoods(name, monkeypatch):
    prior = PRIORS[name]
    random = np.random.default_rng(1)
    monkeypatch.setattr(evidence, "varying_prior", lambda _: prior)
    monkeypatch.setattr(evidence, "log_prior_chance", evidence.log_prior_chance.__wrapped__)
    log_evidence, regime_0, log_precision = brute_force(name)
    chain = gibbs.sample(Y, X, prior, 300_000, random)
    np.testing.assert_allclose(chain.regime_0, regime_0, rtol=0, atol=0.06)
    assert np.log(chain.precision).mean() == pytest.approx(log_precision, abs=0.15)
    assert evidence.by_chib(Y, X, prior, chain, random) == pytest.approx(log_evidence, abs=0.3)
    for particles in (200, 12):  # every path, and a thinned few
        estimates = [evidence.by_particles(Y, X, prior, particles, random) for _ in range(30)]
        assert np.log(np.mean(np.exp(estimates))) == pytest.approx(log_evidence, abs=0.1)


def test_the_non_explosive_models_marginal_likelihood():
    phis = -np.linspace(0.0005, 0.2995, 300)
    total = sum(
        weight
        * 0.001
        * 2
        * stats.norm.pdf(phis, 0, 0.05)
        @ stats.multivariate_normal.pdf(Y - phis[:, None] * X[:, 0], np.full(7, 1.5), 100**2 + noise * np.eye(7))
        for weight, noise in zip(NOISE_PRIOR, np.exp(-LOGS), strict=True)
    )
    assert evidence.non_explosive(Y, X) == pytest.approx(np.log(total), abs=0.01)


def test_the_live_filter_is_hamiltons_when_coefficients_are_constant():
    coefficients = np.array([[0.1, 0.5], [-0.1, -2.0]])
    stay = np.array([0.9, 0.6])
    saved = {"transform": "level", "divide_by": None, "origin": 10, "scale": 2, "steps": [0, 0], "sigma2": 4}
    regime_filter = MarkovFit(model="markov", coefficients=coefficients.tolist(), stay=stay.tolist(), **saved).filter()
    belief = np.array([0.5, 0.5])
    expected = [np.nan]
    for change, row in zip(Y, X, strict=True):
        belief = belief * stats.norm.pdf(change, coefficients @ row, 2)
        expected.append(belief[0] / belief.sum())
        belief = belief @ [[0.9, 0.1], [0.4, 0.6]]
    np.testing.assert_allclose(
        [regime_filter.update(10 + 2 * price, {}) for price in np.append(0, Y.cumsum())], expected
    )


def test_the_diagnostics_see_chains_that_disagree_or_crawl():
    draws = np.random.default_rng(0).normal(size=(4, 2000))
    assert convergence_of(draws) == pytest.approx((1, 8000), rel=0.1)
    assert convergence_of(np.repeat(draws[:, :200], 10, axis=1)).effective_draws == pytest.approx(800, rel=0.25)
    assert convergence_of(draws + np.arange(4)[:, None]).r_hat > 1.3


@pytest.mark.parametrize("model", ["markov", "markov-tvp"])
def test_power_on_evans_paths_reaches_the_papers(model):
    assert markov_power(model, "gaussian", 200)["power"] >= 0.78


@pytest.mark.parametrize("model", ["markov", "markov-tvp"])
def test_a_fit_gives_the_verdict_and_finds_the_collapse(model):
    path = bubblewatch.simulate("evans", length=100, seed=1)
    options = {"column": "price", "transform": "level", "paths": 200, "draws": 2000}
    fitted = bubblewatch.fit(path, model, against="dividend", **options)
    assert fitted["series"][0]["verdict"].startswith("bubble:")
    assert (
        fitted.readings.loc[path["bubble"].diff().idxmin(), ["regime_probability", "smoothed_probability"]].max() < 0.05
    )
    assert bubblewatch.fit(path, model, against="bubble", **options)["series"][0]["verdict"].startswith("inconclusive")


@pytest.mark.parametrize("null", [pytest.param("gaussian", marks=pytest.mark.long), "t"])
def test_the_threshold_has_its_size_under_its_own_null(null):
    assert 0.02 < markov_power("markov", null, 300, sizes=True)["sizes"][int(null == "t")] < 0.1


def verdict(prices):
    series = bubblewatch.fit(prices, "markov", paths=100, draws=400)["series"][0]
    return series["verdict"], " ".join(series["warnings"]), series["diagnostics"]


def test_the_verdict_does_not_clear_nasdaq():
    words, _, figures = verdict(frame("nasdaq_monthly.csv")["close"]["1990":"2000"])
    assert "cannot rule out a bubble" in words
    assert "not explosive" not in words
    assert figures["hall_p_value"] < 0.05


@pytest.mark.parametrize(("span", "factor", "why"), [(1, 100, "a spike"), (1, 0.8, "a spike"), (99, 0.25, "one jump")])
def test_a_bad_value_or_a_split_is_no_finding(span, factor, why):
    prices = bubbly(0, 132, ())
    prices[60 : 60 + span] *= factor
    words, warnings, _ = verdict(monthly(prices))
    assert words.startswith("no finding")
    assert why in words
    assert ("a jump on 1985-01-01" in warnings) == (factor != 0.8)


def test_halls_likelihood_is_statsmodels():
    path = bubblewatch.simulate("evans", length=100, seed=1)["price"].to_numpy()
    y, x = regression((path - path[0]) / 10, 0)
    theirs = sm.tsa.MarkovRegression(y, 2, exog=x[:, :1]).fit(disp=False)
    likelihood, ratio = hall.fit(y, x, np.where(y < np.quantile(y, 0.05), 0.05, 0.95))
    assert likelihood == pytest.approx(theirs.llf, abs=1)
    assert ratio == pytest.approx(theirs.tvalues[4:6].max(), rel=0.25)


def test_the_path_of_phi_averages_to_its_estimate():
    fitted = bubblewatch.fit(
        bubblewatch.simulate("evans", length=100, seed=1), "markov-tvp", transform="level", paths=20, draws=400
    )
    path = fitted.readings["phi_0"].dropna()
    assert path.mean() == pytest.approx(fitted.parameters["phi_0"])
    assert path.std() > 0
