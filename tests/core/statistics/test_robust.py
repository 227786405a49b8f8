"""The robust statistic against a slow twin, and its rates in small. `make validation` runs the full grid."""

import numpy as np
import pytest

import bubblewatch
from bubblewatch.core.settings import DEFAULTS, Settings
from bubblewatch.core.statistics.robust import RobustStatistic
from bubblewatch.core.thresholds.table import TableKey, shipped_table
from support.data import state_null
from support.simulations import naive, nulls


def recent_variance(errors):
    return np.average(np.square(errors), weights=0.85 ** np.arange(len(errors))[::-1])


def innovations(changes):
    """Return the innovations, refitting by weighted least squares at every step."""
    padded = np.r_[[changes[0]] * 4, changes]
    errors = []
    weights = []
    found = [0.0]
    rows = np.array([padded[t : t + 5][[3, 2, 1, 0, 4]] for t in range(1, len(changes))])
    used = 0
    long_run = 0
    means = changes[0]
    for n, row in enumerate(rows, 1):
        away = row - means
        errors.append(away[4] - np.sum(used * away[:4]))
        now = recent_variance(errors)
        before = recent_variance(errors[:-1]) if n > 1 else now
        cap = 25 * max(before, long_run) if n > 8 else np.inf
        long_run += (min(errors[-1] ** 2, cap) - long_run) / n
        found.append(np.clip(errors[-1] / now**0.5, -1.5, 1.5))
        huber = found[-1] / errors[-1] / (0.9 * before + 0.1 * long_run) ** 0.5
        weights.append(min(huber, 200 / np.sum(away[:4] ** 2)) if n > 8 else 1.0)
        if n == 8:
            weights = [1 / long_run] * 8
        means = np.average(rows[:n], axis=0, weights=weights)
        if n >= 8:
            products = (rows[:n] - means).T * weights @ (rows[:n] - means)
            covariance = np.linalg.inv(products[:4, :4] + np.diag([3, 6, 9, 12]))
            estimate = covariance @ products[:4, 4]
            variance = covariance.sum()
            push = min(np.clip((estimate.sum() - 0.1) / 0.5, 0, 1) * variance**0.5, 1 - estimate.sum())
            used = used + (estimate + push * covariance.sum(axis=1) / variance - used) / (1 + 0.1 * (n - 8))
    return np.array(found)


def twin(x, window):
    z = np.r_[0, innovations(np.diff(x))]
    changes = np.r_[0, np.diff(x)]
    lengths = np.round((window - 1) * np.geomspace(0.75, 3, 7)).astype(int)

    def weighted(series, t, k):
        k = min(k, t)
        return series[t - k + 1 : t + 1] @ np.arange(1, k + 1) / np.linalg.norm(np.arange(1, k + 1))

    record = []
    variance_ratio = 1
    for t in range(window - 1, len(x)):
        older = t - lengths[-1] // 2
        if older >= window - 1:
            record.append(min(weighted(z, older, lengths[0]) ** 2 / 0.85, 9 * variance_ratio))
            variance_ratio = max(1, (2 * window + sum(record)) / (2 * window + len(record)))
        scores = [
            abs(weighted(z, t, k)) / variance_ratio**0.5
            for k in lengths
            if weighted(z, t, k) * weighted(changes, t, k) > 0
        ]
        path = z.cumsum()
        adfs = naive.windows(path, t, window, 1, lengths[-1] + 1)
        best = max(adfs, key=adfs.get)
        agrees = (path[t] - path[t + 2 - best : t].mean()) * weighted(changes, t, best - 1) > 0
        if agrees:
            scores.append(adfs[best] + 1.15)
        yield max([0, *scores])


@pytest.mark.parametrize("name", ["Gaussian", "all together", "AR(0.9), drift"])
def test_it_equals_its_slow_twin_at_any_scale(name):
    x = nulls.walks(nulls.NULLS[name], np.random.default_rng(0), 1, 110, 40)[0]
    x[80:] += 1.2 ** np.arange(30)
    for scale, level in ((1, 0), (1e-9, 0), (1e6, 1e9)):
        found = RobustStatistic(12, None).extend(level + scale * x).statistic
        assert np.isnan(found[:11]).all()
        np.testing.assert_allclose(found[11:], list(twin(x, 12)), rtol=0, atol=1e-6)


@pytest.mark.parametrize(("frequency", "age"), [("quarterly", 24), ("monthly", 36), ("monthly", 150)])
@pytest.mark.parametrize("name", ["drift 0.5σ", "AR(0.5, 0.3), drift", "volatility × 3", "all together", "ca", "japan"])
def test_it_alarms_in_at_most_7_percent_of_control_windows(name, frequency, age):
    null = state_null(name) if name == "ca" else (nulls.NULLS.get(name) or nulls.house_prices(name))
    assert 0.005 < nulls.robust_rate(null, age, 2000, frequency) <= 0.07


def test_it_keeps_most_of_the_plain_power():
    plain, robust = bubblewatch.evaluate("psy", detectors="robust", paths=600)["detectors"]
    assert robust["detection_rate"]["value"] >= 0.8 * plain["detection_rate"]["value"]


def test_a_price_that_only_slows_down_is_not_in_a_fall():
    changes = np.random.default_rng(0).normal(np.r_[[6.0] * 80, [2.0] * 60], 0.3)
    assert "down" not in {
        reading.direction for reading in bubblewatch.Detector(statistic="robust").extend(changes.cumsum())
    }


@pytest.mark.parametrize(
    "x", [np.full(99, 3.0), 0.1 * np.arange(99), np.r_[naive.walk(0, 50), [7.0] * 49]], ids=range(3)
)
def test_a_flat_straight_or_stalled_path_has_no_reading(x):
    assert np.isnan(bubblewatch.Detector(statistic="robust").extend(x)[-1].bsadf)


@pytest.mark.parametrize("frequency", DEFAULTS)
@pytest.mark.parametrize("settings", [{"statistic": "robust", "lags": 3}, {"statistic": "standardised"}], ids=str)
def test_its_tables_are_shipped(frequency, settings):
    assert shipped_table(TableKey.of(Settings.of(frequency=frequency, **settings)))
