"""The single-precision screen must never hide a path's best window."""

import numpy as np
import pytest

import bubblewatch
from bubblewatch.core.settings import Settings
from bubblewatch.core.thresholds.simulation import run_maxima
from bubblewatch.core.thresholds.table import Key
from support.data import frame

SHAPE = (60, 500)
CHANGES = {
    "gaussian": lambda random: random.normal(size=SHAPE),
    "tiny": lambda random: 1e-20 * random.normal(size=SHAPE),
    "heavy tails": lambda random: random.standard_t(1.5, SHAPE),
    "steep drift": lambda random: 9 + random.normal(size=SHAPE),
    "almost a line": lambda random: 1e5 + random.normal(size=SHAPE),
    "calm, then wild": lambda random: random.normal(size=SHAPE) * np.repeat([1e-3, 1], 250),
    "momentum": lambda random: random.normal(size=SHAPE).cumsum(axis=1),
    "real": lambda random: random.choice([-1, 1], SHAPE) * np.diff(np.log(frame("bitcoin_daily.csv").iloc[-501:, 0])),
}


@pytest.mark.parametrize("lags", [0, 1, 4])
@pytest.mark.parametrize("name", CHANGES)
def test_a_simulations_maximum_is_that_of_the_whole_sequence(name, lags):
    paths = CHANGES[name](np.random.default_rng(0)).cumsum(axis=1)
    found = run_maxima(Key.of(Settings.of(lags=lags), 465), paths, np.array([36]))[:, 0]
    np.testing.assert_allclose(
        found, [np.nanmax(bubblewatch.bsadf(path, 36, lags)) for path in paths], rtol=0, atol=1e-8
    )
