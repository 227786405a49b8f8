"""The trigger, against detectors that are really given the values."""

import copy
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bubblewatch
from bubblewatch import Detector
from bubblewatch.threshold_cache import critical_values_for
from support.data import US_STATES, bubbly, case_id, frame, monthly


def is_above(detector, x):
    shared = critical_values_for(detector.settings)  # not copied, to save time
    return copy.deepcopy(detector, {id(shared): shared}).update(float(x)).above


def check(values, **options):
    detector = Detector(**options)
    detector.extend(values)
    is_above(detector, values[-1])  # extends the shared cache of thresholds, which is pickled too
    before = pickle.dumps(detector)
    trigger = detector.trigger()
    assert pickle.dumps(detector) == before
    last = values[-1]
    step = np.abs(np.diff(values)).mean()
    tolerance = 1e-6 * (step + np.nan_to_num(trigger - last))
    lower = last + step * np.geomspace(1e-3, 1e4, 150)
    assert not any(is_above(detector, x) for x in lower if not x > trigger - tolerance)
    if not math.isnan(trigger):
        assert trigger > last
        assert is_above(detector, trigger + tolerance)
        assert trigger - tolerance <= last or not is_above(detector, trigger - tolerance)
    return trigger


def drifting(seed, length, growth):
    walk = np.random.default_rng(seed).normal(size=length).cumsum()
    return walk + np.sign(growth) * (1 + abs(growth)) ** np.arange(length)


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.integers(34, 130),
    st.sampled_from([0, 0.02, 0.03, -0.03]),
    st.sampled_from([1e-6, 1, 1e6]),
)
def test_just_above_it_is_above_and_nothing_lower_is(seed, length, growth, scale):
    check(drifting(seed, length, growth) * scale)


@pytest.mark.parametrize(
    "options",
    [
        {"lags": 0, "max_window": 140},
        {"lags": 4, "max_window": 80},
        {"max_window": 50},
        {"lags": 1, "lag_rule": "bic", "max_window": 80},
        *({"statistic": name} for name in ("rolling", "forward", "standardised", "robust", "cusum")),
    ],
    ids=str,
)
def test_under_other_settings(options):
    found = [check(drifting(seed, length, 0.03), **options) for seed in range(3) for length in (60, 90, 110, 130)]
    assert not np.isnan(found).all()


@pytest.mark.parametrize(
    ("source", "column", "ends"),
    [(US_STATES, "ca", range(40, 200, 4)), ("sp500_shiller_monthly.csv", "price", range(300, 900, 20))],
    ids=case_id,
)
def test_on_real_prices_there_is_sometimes_none(source, column, ends):
    logs = np.log(frame(source)[column].to_numpy()[-900:])
    found = np.array([check(logs[:end]) - logs[end - 1] for end in ends])
    assert np.isnan(found).any()
    assert (found > 0.01).any()
    assert (found < 1e-12).any()


def test_there_is_none_while_it_warms_up_or_stalls():
    assert math.isnan(Detector().trigger())
    detector = Detector()
    detector.extend([5.0] * 60)
    assert math.isnan(detector.trigger())


@pytest.mark.parametrize(
    "options",
    [{}, {"transform": "level"}, {"divide_by": "cpi"}, {"fundamentals": "cpi", "max_window": 100}, {"jumps": "mend"}],
    ids=str,
)
def test_the_price_is_in_the_users_own_units(options):
    data = monthly(bubbly()[:100]).to_frame().assign(cpi=np.repeat(np.linspace(2, 2.02, 50), 2))
    if "jumps" in options:
        data.iloc[:30, 0] *= 4
    checked = 0
    for end in range(71, 99, 2):  # the next month has the same cpi
        trigger = bubblewatch.replay(data.iloc[:end], column="price", **options).to_dict()["series"][0]["trigger"]
        if trigger and trigger > 1.001 * data["price"].iloc[end - 1]:
            for factor in (1 + 1e-7, 1 - 1e-7):
                longer = data.iloc[: end + 1].copy()
                longer.iloc[-1, 0] = trigger * factor
                last = bubblewatch.replay(longer, column="price", **options).readings.iloc[-1]
                assert (last["bsadf"] > last["threshold"]) == (factor > 1)
            checked += 1
    assert checked
