"""The panel GSADF of Pavlidis et al. (2016): the supremum of the mean BSADF, with a sieve bootstrap."""

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.offline.suprema import sequences
from bubblewatch.core.parallel import Progress, simulate_in_chunks
from bubblewatch.core.simulation.sieve import fit_sieve
from bubblewatch.core.thresholds.table import TableKey

_LEAST_ORDER = 4  # momentum that the sieve misses would make the test reject far too often


def mean_sequence(key: TableKey, panel: Floats) -> Floats:
    """`panel` has a row for each series. One that has stalled is left out of the mean while it has."""
    statistics = np.array([sequences(key, series)[1] for series in panel])
    counts = np.isfinite(statistics).sum(axis=0)
    return np.where(counts, np.nansum(statistics, axis=0) / np.maximum(counts, 1), np.nan)


def bootstrap(key: TableKey, panel: Floats, paths: int, seed: int, progress: Progress | None = None) -> Floats:
    """Mean sequences under a unit root. The residuals of a date share one random sign, and so keep moving together."""
    sieves = [fit_sieve(series, max(key.lags, _LEAST_ORDER), allow_root=True) for series in panel]

    def one(random: np.random.Generator) -> Floats:
        signs = random.integers(0, 2, (1, panel.shape[1] - 1)) * 2.0 - 1
        changes = np.vstack([sieve.changes(signs * sieve.residuals) for sieve in sieves])
        return mean_sequence(key, np.pad(changes, ((0, 0), (1, 0))).cumsum(axis=1))

    return simulate_in_chunks(
        lambda random, count: np.array([one(random) for _ in range(count)]), paths, seed, progress=progress
    )
