from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import bubblewatch
from bubblewatch.core.models.deflating import em
from bubblewatch.core.models.deflating.diagnostics import integral_transforms
from bubblewatch.core.models.deflating.dynamics import Theta
from bubblewatch.core.models.deflating.filters import BubbleFilter
from bubblewatch.core.models.deflating.standard_errors import standard_errors
from support.simulations.studies import deflating_paths, sp500_in_2014_dollars

TRUTH = {"phi": 50, "sigma2": 1.5, "psi": 0.9804, "iota2": 0.02, "pi": 0.87, "alpha": 0.91}
THETA = Theta.of(**TRUTH)


def estimator_of(path, method="grid", particles=0, seed=0):
    return em.Estimator(
        path["price"].to_numpy(),
        path["dividend"].to_numpy(),
        anchor=50,
        phi_is_fixed=False,
        new_filter=lambda theta: BubbleFilter(theta, method, particles, seed),
        on_pass=lambda: None,
    )


def dense_grid(path):
    """Return the log-likelihood and the smoothed bubble on one fine grid, from the paper's equations 41 and 42."""
    logs, width = np.linspace(-13, np.log(path["price"].max()) + 0.1, 4000, retstep=True)
    steps = logs[:, None] - logs
    factors = ((0.87, 0.91 / 0.87 / 0.9804), (0.13, 0.09 / 0.13 / 0.9804))
    move = width * sum(chance * stats.norm.pdf(steps, np.log(factor) - 0.01, 0.02**0.5) for chance, factor in factors)
    seen = stats.norm.pdf((path["price"] - 50 * path["dividend"]).to_numpy()[:, None], np.exp(logs), 1.5**0.5)
    belief = width * stats.norm.pdf(logs, np.log(0.02 * path["price"].iloc[0]), 2)
    filtered = []
    total = 0.0
    for row in seen:
        total += np.log(belief @ row)
        filtered.append(belief * row / (belief @ row))
        belief = move @ filtered[-1]
    later = np.ones(len(logs))
    smoothed = []
    for row, belief in zip(seen[::-1], filtered[::-1], strict=True):
        smoothed.append(np.average(np.exp(logs), weights=belief * later))
        later = (later * row) @ move / (later @ (row * belief))
    return total, smoothed[::-1]


def test_the_filters_agree_with_an_exact_grid():
    path = next(path for path in deflating_paths(6) if path["bubble"].max() < 150)
    exact, exact_bubble = dense_grid(path)
    smoothed = estimator_of(path).smooth(THETA)
    assert smoothed.log_likelihood == pytest.approx(exact, abs=1e-4)
    np.testing.assert_allclose(smoothed.bubble, exact_bubble, rtol=0, atol=1e-3)
    guided = estimator_of(path, "guided", 600).smooth(THETA)
    assert guided.log_likelihood == pytest.approx(exact, abs=1.5)
    assert np.abs(guided.bubble - exact_bubble).mean() < 0.1
    calm = path.iloc[: np.argmax(path["bubble"] > 10)]  # past that the bootstrap filter starves
    assert estimator_of(calm, "bootstrap", 1000).smooth(THETA).log_likelihood == pytest.approx(
        dense_grid(calm)[0], abs=1.5
    )


def test_the_scores_are_the_likelihoods_gradient_and_em_climbs():
    estimator = estimator_of(deflating_paths(1)[0])
    start = Theta(phi=49, sigma2=1.0, pi=0.8, growth=0.03, deflation=-0.2, iota2=0.03)
    smoothed = estimator.smooth(start)

    def log_likelihood(step):
        return estimator.smooth(em.constrained(em.unconstrained(start) + step)).log_likelihood

    slopes = [(log_likelihood(step) - log_likelihood(-step)) / 2e-4 for step in 1e-4 * np.eye(6)]
    np.testing.assert_allclose(estimator.scores(smoothed).sum(axis=0), slopes, rtol=1e-3, atol=1e-2)
    assert np.all(np.diff([estimator.objective(estimator.em(start, steps)) for steps in range(4)]) > 0)


def test_the_transforms_are_uniform_under_the_model_only():
    def p_value(theta):
        transforms = []
        for _, path in bubblewatch.simulate("deflating", length=200, paths=8).groupby("series"):
            posteriors = estimator_of(path).smooth(theta).posteriors
            excesses = (path["price"] - 50 * path["dividend"]).to_numpy()
            transforms.append(integral_transforms(theta, posteriors, excesses))
        return stats.kstest(np.concatenate(transforms), "uniform").pvalue

    assert p_value(THETA) > 0.01 > p_value(THETA._replace(sigma2=4))


def test_the_default_fit_recovers_the_bubble_in_any_units():
    for path, unit in zip(deflating_paths(3), (1, 1e-4, 1e6), strict=True):
        fitted = bubblewatch.fit(path[["price", "dividend"]] * unit, "deflating")
        share = (path["bubble"] / path["price"]).to_numpy()
        readings = fitted.readings
        series = fitted["series"][0]
        assert np.abs(readings["bubble_share"] - share).mean() < 0.05
        assert np.mean((readings["smoothed_share_low"] < share) & (share < readings["smoothed_share_high"])) > 0.6
        truth = TRUTH | {"sigma2": 1.5 * unit**2}
        for name, value in truth.items():
            assert abs(series["parameters"][name] - value) < 5 * series["standard_errors"][name]


@pytest.mark.long
def test_the_sp500_lands_on_table_2_and_the_default_does_not_collapse():
    data = sp500_in_2014_dollars()
    fixed = bubblewatch.fit(data, "deflating", phi=20.2057)
    free = bubblewatch.fit(data, "deflating", phi=None)
    table_2 = {
        "sigma2": (1.353, 0.15),
        "psi": (0.9848, 5e-4),
        "iota2": (0.0036, 2e-4),
        "pi": (0.9926, 1e-3),
        "alpha": (0.9959, 5e-4),
    }
    for name, (value, margin) in table_2.items():
        assert fixed.parameters[name] == pytest.approx(value, abs=margin)
    assert 0.7 < fixed.readings.set_index("time").loc["2000-08-01", "bubble_share"] < 0.8
    assert free.parameters["phi"] > 15
    assert "cannot identify phi" in repr(free)
    assert "phi" not in free["series"][0]["standard_errors"]


def test_the_standard_errors_are_the_likelihoods_curvature():
    path = deflating_paths(1)[0]
    estimator = estimator_of(path)
    smoothed = estimator.polish(THETA).smoothed
    centre = em.unconstrained(smoothed.theta)
    steps = np.diag([2e-3, 0.05, 0.05, 3e-3, 0.01, 0.03])

    def at(step):
        return estimator.objective(estimator.smooth(em.constrained(centre + step)))

    ups = np.array([at(step) for step in steps]) - at(0)
    downs = np.array([at(-step) for step in steps]) - at(0)
    hessian = np.diag(ups + downs)
    for i, j in combinations(range(6), 2):
        both = at(steps[i] + steps[j]) + at(-steps[i] - steps[j]) - 2 * estimator.objective(smoothed)
        hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
    expected = np.sqrt(np.diag(steps @ np.linalg.inv(-hessian) @ steps))
    errors = standard_errors(estimator, smoothed, exact=True)
    assert errors["phi"] / smoothed.theta.phi == pytest.approx(expected[0], rel=0.15)
    assert errors["iota2"] / smoothed.theta.iota2 == pytest.approx(expected[5], rel=0.5)


def test_a_misfit_gets_a_warning_and_a_plot_that_leaves_its_band():
    # Mostly tiny changes, and a few large ones of every size: no mixture of two normals is that peaked.
    changes = 0.03 * np.random.default_rng(0).normal(size=200) ** 3
    fitted = bubblewatch.fit(
        {"price": 50 + 100 * np.exp(changes.cumsum()), "dividend": [1.0] * 200}, "deflating", column="price", phi=50
    )
    assert "do not match the data (p below 0.05 by" in repr(fitted)
    check = fitted.plot().axes[-1]
    assert np.abs(check.lines[0].get_ydata()).max() > check.patches[0].get_height() / 2


@pytest.mark.long
def test_a_sample_without_a_bubble_says_so():
    path = next(
        path
        for _, path in bubblewatch.simulate("deflating", length=80, paths=9).groupby("series")
        if path["bubble"].max() < 2
    )
    for options in ({}, {"filter": "guided", "particles": 30}):
        assert "cannot identify psi" in repr(bubblewatch.fit(path[["price", "dividend"]], "deflating", **options))
