"""The panel GSADF of Pavlidis et al. (2016): the supremum of the mean BSADF, with a sieve bootstrap."""

import numpy as np
from scipy import signal

from bubblewatch.core.compiled import Floats
from bubblewatch.core.offline.suprema import sequences
from bubblewatch.core.parallel import Progress, simulate_in_chunks
from bubblewatch.core.thresholds.table import Key

_BURN_IN = 50


def mean_sequence(key: Key, panel: Floats) -> Floats:
    """`panel` has a row for each series. One that has stalled is left out of the mean while it has."""
    statistics = np.array([sequences(key, series)[1] for series in panel])
    counts = np.isfinite(statistics).sum(axis=0)
    return np.where(counts, np.nansum(statistics, axis=0) / np.maximum(counts, 1), np.nan)


def bootstrap(key: Key, panel: Floats, paths: int, seed: int, progress: Progress | None = None) -> Floats:
    """Mean sequences under a unit root. Whole dates of residuals are drawn, which keeps the series' co-movement."""
    fits = [_autoregression(np.diff(series), key.lags) for series in panel]

    def one(random: np.random.Generator) -> Floats:
        dates = random.integers(0, panel.shape[1] - key.lags - 1, panel.shape[1] + _BURN_IN)
        changes = [signal.lfilter([1], [1, *-ar], shocks[dates])[_BURN_IN:] for ar, shocks in fits]
        return mean_sequence(key, np.cumsum(changes, axis=1))

    return simulate_in_chunks(
        lambda random, count: np.array([one(random) for _ in range(count)]), paths, seed, progress=progress
    )


def _autoregression(changes: Floats, lags: int) -> tuple[Floats, Floats]:
    """The coefficients, and the residuals with the intercept left in."""
    past = (
        np.array([changes[lags - j : len(changes) - j] for j in range(1, lags + 1)])
        .reshape(lags, len(changes) - lags)
        .T
    )
    ar = np.linalg.lstsq(past - past.mean(axis=0), changes[lags:])[0]
    # An explosive sample can make the changes themselves explosive, and the null must not inherit that.
    largest = np.abs(np.roots([1, *-ar])).max(initial=0)
    ar = ar * min(1, 0.98 / max(largest, 1e-9)) ** np.arange(1, lags + 1)
    return ar, changes[lags:] - past @ ar
