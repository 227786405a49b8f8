"""Branch and bound against the kernel, which tries every window."""

import numpy as np
import pytest

import bubblewatch
from bubblewatch.core.offline.branching import walk_gsadf
from bubblewatch.core.offline.suprema import null_suprema, path_suprema
from bubblewatch.core.parallel import simulate_in_chunks
from bubblewatch.core.settings import Settings
from bubblewatch.core.thresholds.table import Key


@pytest.mark.parametrize(
    ("length", "shortest", "longest", "lags"),
    [(1500, 90, 2520, 1), (1024, 40, 300, 0), (1025, 60, 1025, 4), (700, 50, 50, 1), (50, 50, 99, 1)],
)
def test_it_finds_the_largest_statistic_of_a_walk(length, shortest, longest, lags):
    for x in np.random.default_rng(0).normal(size=(30, length)).cumsum(axis=1):
        every = bubblewatch.bsadf(x, shortest, lags, longest)
        assert walk_gsadf(x, shortest, longest, lags) == pytest.approx(np.nanmax(every), abs=1e-8)


def test_a_long_samples_null_is_that_of_every_window():
    key = Key.of(Settings.of(frequency="daily"))
    every = simulate_in_chunks(lambda r, n: path_suprema(key, r.standard_normal((n, 4000)).cumsum(axis=1)), 50, 0)
    np.testing.assert_allclose(null_suprema(key, 4000, 50, 0), every, rtol=0, atol=1e-8)
