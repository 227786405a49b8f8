"""The panel GSADF of Pavlidis et al. (2016): the supremum of the mean BSADF, with a sieve bootstrap."""

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.offline.suprema import sequences
from bubblewatch.core.parallel import Progress, simulate_in_chunks
from bubblewatch.core.simulation.noise import random_signs, walks_from_zero
from bubblewatch.core.simulation.sieve import fit_sieve
from bubblewatch.core.thresholds.table import TableKey

_MIN_ORDER = 4  # momentum that the sieve misses would make the test reject far too often


def mean_sequence(key: TableKey, panel: Floats) -> Floats:
    """Return the mean statistic at each date, over the series that have one. `panel` has a row for each series."""
    statistics = np.array([sequences(key, series).statistic for series in panel])
    counts = np.isfinite(statistics).sum(axis=0)
    return np.where(counts, np.nansum(statistics, axis=0) / np.maximum(counts, 1), np.nan)


def bootstrap(key: TableKey, panel: Floats, paths: int, seed: int, progress: Progress | None = None) -> Floats:
    """Return a mean sequence for each of `paths` panels under a unit root.

    The residuals of one date share a random sign, so that the series keep moving together.
    """
    sieves = [fit_sieve(series, max(key.lags, _MIN_ORDER), allow_root=True) for series in panel]

    def simulate_panel(random: np.random.Generator) -> Floats:
        signs = random_signs(random, (1, panel.shape[1] - 1))
        changes = np.vstack([sieve.changes(signs * sieve.residuals) for sieve in sieves])
        return mean_sequence(key, walks_from_zero(changes))

    def simulate(random: np.random.Generator, count: int) -> Floats:
        return np.array([simulate_panel(random) for _ in range(count)])

    return simulate_in_chunks(simulate, paths, seed, progress=progress)
