import pickle

import numpy as np
import pytest

from bubblewatch import Detector, InputError, Reading, bsadf
from bubblewatch.core.detection.episodes import EpisodeTracker
from support.simulations import naive

KINDS = [
    {},
    {"max_window": 50},
    {"thresholds": "wild"},
    {"thresholds": "wild", "statistic": "robust"},
    *({"statistic": s} for s in ("forward", "rolling", "sign", "standardised", "robust", "max", "cusum")),
]


def test_a_reading_holds_the_forward_adf_and_the_maximising_window():
    x = naive.walk(1, 70)
    detector = Detector()
    readings = [detector.update(value) for value in x]
    for reading in readings[:35]:
        assert np.isnan([reading.bsadf, reading.threshold, reading.p_value, reading.adf]).all()
    for t in range(35, 70):
        statistics = naive.windows(x, t, 36, 1)
        best = max(statistics, key=statistics.get)
        assert (readings[t].bsadf, readings[t].adf, readings[t].window) == pytest.approx(
            (statistics[best], statistics[t + 1], best)
        )
        assert readings[t].rising == (x[t] > x[t + 2 - best : t].mean())


def test_the_other_statistics_are_what_they_say():
    x = naive.walk(2, 80)
    changes = np.diff(x)
    volatility = [np.sqrt(np.average(changes[: t + 1] ** 2, weights=0.85 ** np.arange(t, -1, -1))) for t in range(79)]
    expected = {
        "forward": [naive.adf(x[: t + 1], 1) for t in range(35, 80)],
        "rolling": [naive.adf(x[t - 35 : t + 1], 1) for t in range(35, 80)],
        "sign": naive.bsadf(np.append(0, np.sign(changes).cumsum()), 36, 1)[35:],
        "standardised": naive.bsadf(np.append(0, np.clip(changes / volatility, -1, 1).cumsum()), 36, 1)[35:],
    }
    thresholds = set()
    for statistic, values in expected.items():
        readings = Detector(statistic=statistic, max_window=len(x)).extend(x)[35:]
        np.testing.assert_allclose([reading.bsadf for reading in readings], values, rtol=0, atol=1e-8)
        thresholds.add(readings[-1].threshold)
    assert len(thresholds) == 4


@pytest.mark.parametrize("settings", KINDS, ids=str)
def test_pickling_batching_and_bad_values_change_nothing(settings):
    x = naive.walk(3, 150)
    detector = Detector(**settings)
    readings = [detector.update(value) for value in x[:77]]
    for bad in (np.nan, np.inf, 1e308, 10**400, "1.5", None, True, [1.0, 2.0]):
        with pytest.raises(InputError):
            detector.update(bad)
    detector = pickle.loads(pickle.dumps(detector))
    readings += [detector.update(value) for value in x[77:]]
    np.testing.assert_array_equal(readings, Detector(**settings).extend(x))


def test_the_p_value_is_below_alpha_exactly_when_the_reading_is_above_the_threshold():
    x = naive.walk(4, 300) + 1.04 ** np.arange(-180, 120)
    for settings in ({}, {"alpha": 0.01}, {"fleet": 500}):
        readings = Detector(**settings).extend(x)[35:]
        limit = settings.get("alpha", 0.05) / settings.get("fleet", 1)
        assert [r.above for r in readings] == [r.p_value < limit for r in readings]
        assert {r.above for r in readings} == {True, False}


@pytest.mark.parametrize("lags", [0, 1])
@pytest.mark.parametrize("before", [0, 60])
def test_a_stalled_feed_gives_no_infinity_and_no_more_alarms_than_usual(before, lags):
    changes = np.random.default_rng(0).normal(size=(1000, before + 70 + 72))
    thresholds = np.array([reading.threshold for reading in Detector(lags=lags).extend(changes[0])])
    changes[:, before + 1 : before + 70] = 0
    found = np.array([bsadf(100 + walk, lags=lags) for walk in changes.cumsum(axis=1)])
    assert not np.isinf(found).any()
    assert np.isfinite(found[:, -1]).all()
    above = (found > thresholds)[:, before:]
    assert above[:, :70].any(axis=1).mean() < 0.05
    assert above[:, 70:].reshape(1000, 3, 24).any(axis=2).mean(axis=0).max() < 0.06


def events(pattern, confirm, release):
    """u and d are readings above the threshold, U and D higher ones, and . is one below."""
    tracker = EpisodeTracker(confirm, release)
    found = []
    for t, mark in enumerate(pattern):
        tracker = EpisodeTracker(confirm, release).load(tracker.dump())
        statistic = {".": 0, "u": 2, "d": 2, "U": 3, "D": 3}[mark]
        reading = Reading(bsadf=statistic, threshold=1, p_value=0, adf=0, window=9, rising=mark in "uU")
        found += [(t, kind, e.direction, e.start, e.peak, e.end) for kind, e in tracker.step(t, reading)]
    return found


@pytest.mark.parametrize(
    ("pattern", "confirm", "release", "expected"),
    [
        (".uU.", 1, 1, [(1, "onset", "up", 1, 1, None), (3, "end", "up", 1, 2, 3)]),
        ("uu.uuu", 3, 1, [(5, "onset", "up", 3, 3, None)]),
        ("d..D...", 1, 3, [(0, "onset", "down", 0, 0, None), (6, "end", "down", 0, 3, 4)]),
        ("udud", 2, 1, []),
        ("uudd", 2, 9, [(1, "onset", "up", 0, 0, None), (3, "end", "up", 0, 0, 2), (3, "onset", "down", 2, 2, None)]),
    ],
)
def test_confirm_and_release(pattern, confirm, release, expected):
    assert events(pattern, confirm, release) == expected
