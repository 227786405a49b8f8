"""The single-precision screen must never hide a best window."""

import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

import bubblewatch
from bubblewatch.core.settings import Settings
from bubblewatch.core.thresholds.simulation import run_maxima
from bubblewatch.core.thresholds.table import TableKey
from bubblewatch.core.windows.state import AdfArrays, AdfWindows
from support.data import LONG_DAILY, frame
from support.simulations import naive

SHAPE = (60, 500)
CHANGES = {
    "gaussian": lambda random: random.normal(size=SHAPE),
    "tiny": lambda random: 1e-20 * random.normal(size=SHAPE),
    "heavy tails": lambda random: random.standard_t(1.5, SHAPE),
    "steep drift": lambda random: 9 + random.normal(size=SHAPE),
    "almost a line": lambda random: 1e5 + random.normal(size=SHAPE),
    "calm, then wild": lambda random: random.normal(size=SHAPE) * np.repeat([1e-3, 1], 250),
    "momentum": lambda random: random.normal(size=SHAPE).cumsum(axis=1),
    "house prices": lambda random: real_changes(random, LONG_DAILY),
    "bitcoin": lambda random: real_changes(random, "bitcoin_daily.csv"),
}


def real_changes(random, source):
    """Return the source's latest changes, with random signs."""
    return random.choice([-1, 1], SHAPE) * np.diff(np.log(frame(source).iloc[-501:, 0]))


def unscreened(x, *settings):
    """Return the results without the screen, which takes only a first batch."""
    windows = AdfWindows(*settings)
    return AdfArrays(*np.hstack([windows.extend(x[:2]), windows.extend(x[2:])]))


def hostile(random, length):
    """Return a path with any mixture of outliers, momentum, drift, stalls, bubbles, ties and a huge level."""
    changes = random.standard_t(random.choice([1, 2, 4, 50]), length)
    twists = iter(random.random(9) < 0.3)
    if next(twists):
        changes *= np.exp(random.choice([0.05, 0.3]) * random.normal(size=length).cumsum().clip(-25, 25))
    if next(twists):
        changes = lfilter([1], [1, random.uniform(-0.99, 0.99)], changes)
    if next(twists):
        changes += 10 ** random.uniform(-2, 8) * random.choice([-1, 1])
    if next(twists):
        for begin in random.integers(length, size=3):
            changes[begin : begin + random.integers(300)] = 0
    if next(twists):
        changes[random.random(length) < random.random()] = 0
    x = lfilter([1], [1, -random.choice([1, 1, 1, 0.99, 0.5, 0, -0.8, 1.003, 1.01])], changes)
    outlier = 10 ** random.uniform(0, 9)
    if next(twists):
        x[random.integers(length, size=3)] += outlier
    if next(twists):
        x = x.round()
    if next(twists):
        x = np.resize(x[: random.integers(3, 600)], length)
    level = 10 ** random.uniform(0, 14)
    if next(twists):
        x = x + level
    return x * 10.0 ** random.choice([0, 0, -30, 15, -60])


@pytest.mark.parametrize("lags", [0, 1, 4])
def test_it_changes_no_bit_of_a_history_or_of_what_follows(lags):
    screened = 0
    for seed in range(60):
        random = np.random.default_rng([lags, seed])
        x = hostile(random, 2030)
        settings = (int(random.integers(20, 140)), random.choice([None, 600]), lags)
        windows = AdfWindows(*settings, live=False)
        history = windows.extend(x[:2010])
        screened += windows.sums_are_unfinished
        later = np.transpose([windows.push(value) for value in x[2010:]])
        np.testing.assert_array_equal(np.hstack([history, later]), unscreened(x, *settings), err_msg=f"seed {seed}")
    assert screened > 40


def test_it_changes_no_bit_of_changes_too_far_apart_for_the_exact_sums():
    for pause in range(230, 330, 10):  # in which the values die away
        x = lfilter([1], [1, -0.5], np.diff(naive.walk(0, 2401)) * (np.arange(2400) % pause < 30))
        np.testing.assert_array_equal(bubblewatch.bsadf(x, 50, 4), unscreened(x, 50, None, 4).bsadf)


@pytest.mark.parametrize("name", [LONG_DAILY, "nasdaq_daily.csv", "bitcoin_daily.csv"])
@pytest.mark.parametrize("live", [False, True])
def test_it_changes_no_bit_of_real_prices(name, live):
    x = np.log(frame(name).iloc[:, 0].to_numpy())
    windows = AdfWindows(90, 1500, 1, live=live)
    history = windows.extend(x[:-50])
    assert windows.sums_are_unfinished != live
    later = pickle.loads(pickle.dumps(windows)).extend(x[-50:])
    np.testing.assert_array_equal(np.hstack([history, later]), unscreened(x, 90, 1500, 1))


@pytest.mark.parametrize("longest", [None, 700])
def test_a_screened_history_has_the_same_trigger(longest):
    x = naive.walk(1, 2000) + 1.03 ** np.arange(-1880, 120)
    screened = AdfWindows(90, longest, 1, live=False)
    plain = AdfWindows(90, longest, 1)
    threshold = screened.extend(x).bsadf[-1] + 0.02
    plain.extend(x[:2])
    plain.extend(x[2:])
    assert 0 < plain.least_change(threshold, 0) < np.inf
    assert screened.least_change(threshold, 0) == pytest.approx(plain.least_change(threshold, 0), abs=1e-9)


@pytest.mark.parametrize("lags", [0, 1, 4])
@pytest.mark.parametrize("name", CHANGES)
def test_a_simulations_maximum_is_that_of_the_whole_sequence(name, lags):
    paths = CHANGES[name](np.random.default_rng(0)).cumsum(axis=1)
    found = run_maxima(TableKey.of(Settings.of(lags=lags), 465), paths, np.array([36]))[:, 0]
    np.testing.assert_allclose(
        found, [np.nanmax(bubblewatch.bsadf(path, 36, lags)) for path in paths], rtol=0, atol=1e-8
    )


@pytest.mark.parametrize("longest", [None, 300])
def test_a_simulations_maximum_is_that_of_the_whole_sequence_at_each_age(longest):
    paths = np.random.default_rng(0).standard_t(3, (150, 699)).cumsum(axis=1)
    ages = np.array([36, 37, 50, 200, 600])
    found = run_maxima(TableKey.of(Settings.of(max_window=longest), 100), paths, ages)
    expected = [[bubblewatch.bsadf(path[600 - age :], 36, 1, longest)[-100:].max() for age in ages] for path in paths]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
