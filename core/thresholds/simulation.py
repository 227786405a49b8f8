"""Makes a table from simulated paths without a bubble."""

import math
from collections.abc import Callable

import numpy as np

from bubblewatch.core.compiled import Floats, Ints
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.ivx.running import RunningResidual
from bubblewatch.core.parallel import Progress, Work, simulate_in_chunks
from bubblewatch.core.statistics.kinds import ONLINE_STATISTICS
from bubblewatch.core.thresholds.nulls import hard_nulls
from bubblewatch.core.thresholds.table import Table, TableKey
from bubblewatch.core.windows.filters import FILTERED, prepared
from bubblewatch.core.windows.kernels import kernels, weight_table
from bubblewatch.core.windows.loops import FORWARD_EXTRAS, MARGIN, UNBOUNDED

_TAILS = (0.999, 0.99, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.075, 0.05, 0.035, 0.025, 0.015, 0.01,
          0.005, 0.0025, 0.001, 0.0005, 0.00025, 0.0001)  # fmt: skip
_LEAST_BEYOND = 20  # a quantile with fewer paths beyond it is too noisy to keep
_FAR_AGE = 10**9
_CORRELATION = 0.9
_SCAN_HORIZON = 12  # times min_window; by then a scan's distribution has settled


def padded(paths: Floats, statistic: str = "bsadf") -> Floats:
    """Paths as the kernels take them: filtered, and with their margins."""
    out = np.zeros((len(paths), paths.shape[1] + 2 * MARGIN))
    out[:, MARGIN:-MARGIN] = [prepared(statistic, path) for path in paths] if statistic in FILTERED else paths
    return out


def run_maxima(key: TableKey, paths: Floats, ages: Ints) -> Floats:
    """For each path and age, the largest of its last `key.run` readings. A path holds ages[-1] + run − 1 values."""
    if key.statistic in ONLINE_STATISTICS:
        return _scan_maxima(key, paths, ages)
    longest = key.max_window or UNBOUNDED
    weights = weight_table(min(longest, paths.shape[1] + 2 * MARGIN), key.lag_rule)
    maxima = np.empty((len(paths), len(ages)))
    kernels(key.lags, key.lag_rule).run_maxima(
        padded(paths, key.statistic),
        weights,
        ages,
        key.run,
        key.min_window,
        longest,
        key.statistic == "forward",
        maxima,
    )
    return maxima


def _scan_maxima(key: TableKey, paths: Floats, ages: Ints) -> Floats:
    """A scan learns as it goes, so each age takes its run from the path's start."""
    found = np.array(
        [ONLINE_STATISTICS[key.statistic](key.min_window, key.max_window).extend(path)[0] for path in paths]
    )
    runs = [slice(0, age) if key.run == "sadf" else slice(age - 1, age - 1 + key.run) for age in ages]
    return np.column_stack([np.fmax.reduce(found[:, run], axis=1) for run in runs])


def forward_adfs(key: TableKey, paths: Floats) -> Floats:
    """The forward ADF of each path at each age."""
    kernel = kernels(key.lags, key.lag_rule)
    out = np.empty(paths.shape)
    idle = np.zeros(paths.shape[1] + 2 * MARGIN)
    for path, row in zip(padded(paths, key.statistic), out, strict=True):
        kernel.forward(np.zeros(kernel.size + FORWARD_EXTRAS), path, idle, row, MARGIN, 0, key.min_window)
    return out


def _residual(walk: Floats, count: int, generator: np.random.Generator) -> Floats:
    """What random walks leave of `walk`. The first moves with it, which is the hard case for a forecast."""
    regressors = generator.standard_normal((len(walk), count)).cumsum(axis=0)
    regressors[:, 0] = _CORRELATION * walk + math.sqrt(1 - _CORRELATION**2) * regressors[:, 0]
    return RunningResidual(count).extend(walk, regressors)


def _ages(key: TableKey) -> Ints:
    """Ages from the first reading to the horizon, closest where the threshold rises fastest."""
    horizon = min(key.max_window or UNBOUNDED, max(4096, min(64 * key.min_window, 16_384), 4 * key.min_window))
    if key.statistic in ONLINE_STATISTICS:
        horizon = _SCAN_HORIZON * key.min_window
    elif key.max_window and key.max_window <= 2 * horizon:
        horizon = key.max_window
    steps = np.geomspace(1, horizon - key.min_window + 1, 24)
    return np.unique(np.round(steps).astype(np.int64) + key.min_window - 1)


def default_paths(key: TableKey) -> int:
    """20,000, or as many as about a minute of one core allows. It counts work, not time, and so is reproducible."""
    run = 0 if key.run == "sadf" else key.run
    work = (int(_ages(key)[-1]) + run) * (run + 20) * kernels(key.lags, key.lag_rule).size
    most, passes = (10_000, 5) if key.fundamentals else (20_000, 1)
    return min(most, max(2_000, int(2.5e11 / work / passes) // 1000 * 1000))


def simulate_table(
    key: TableKey, paths: int | None = None, seed: int = 0, threads: int | None = None, progress: Progress | None = None
) -> Table:
    paths = paths or default_paths(key)
    ages = _ages(key)
    if paths < 400:
        raise SettingsError(f"{paths} paths are too few for a table: ask for at least 400")

    if key.statistic == "robust":
        return _least_favourable(
            key, paths, ages, lambda work: simulate_in_chunks(work, paths, seed, threads, progress), seed
        )

    def work(generator: np.random.Generator, count: int) -> Floats:
        length = ages[-1] + (0 if key.run == "sadf" else key.run - 1)
        walks = generator.standard_normal((count, length)).cumsum(axis=1)
        if key.fundamentals:
            walks = np.array([_residual(walk, key.fundamentals, generator) for walk in walks])
        if key.run == "sadf" and key.statistic not in ONLINE_STATISTICS:
            return np.fmax.accumulate(forward_adfs(key, walks), axis=1)[:, ages - 1]
        if key.fundamentals:  # a young residual is not the end of an old one, so each age needs its own pass
            return np.hstack([run_maxima(key, walks[:, : age + key.run - 1], np.array([age])) for age in ages])
        return run_maxima(key, walks, ages)

    maxima = simulate_in_chunks(work, paths, seed, threads, progress)
    tails, quantiles = tail_quantiles(maxima)
    all_ages = ages.tolist()
    if ages[-1] != key.max_window:
        all_ages.append(min(key.max_window or _FAR_AGE, _FAR_AGE))
        quantiles = np.vstack([quantiles, quantiles[-1] + _rise(ages, maxima, all_ages[-1])])
    return Table(key=key, paths=paths, seed=seed, ages=all_ages, tails=tails, quantiles=quantiles.round(4).tolist())


def _least_favourable(key: TableKey, paths: int, ages: Ints, run: Callable[[Work], Floats], seed: int) -> Table:
    """Each quantile is the highest under any of the hard nulls, so that the rate is a bound rather than an average."""
    length = ages[-1] + (0 if key.run == "sadf" else key.run - 1)

    def work(generator: np.random.Generator, count: int) -> Floats:
        return np.hstack(
            [run_maxima(key, walks, ages) for walks in hard_nulls(generator, count, length, key.min_window)]
        )

    tails, found = tail_quantiles(run(work))
    quantiles = found.reshape(-1, len(ages), len(tails)).max(axis=0)
    return Table(
        key=key, paths=paths, seed=seed, ages=ages.tolist(), tails=tails, quantiles=quantiles.round(4).tolist()
    )


def tail_quantiles(maxima: Floats) -> tuple[list[float], Floats]:
    """The tail probabilities that these paths can resolve, and a row of quantiles for each column."""
    tails = [tail for tail in _TAILS if tail * len(maxima) >= _LEAST_BEYOND]
    # A run with no usable window raises no alarm.
    return tails, np.quantile(np.nan_to_num(maxima, nan=-10.0), 1 - np.array(tails), axis=0).T


def _rise(ages: Ints, maxima: Floats, far: int) -> float:
    """How much higher the upper tail lies at age `far`, if it keeps its last slope in log log age."""
    earlier = min(int(np.searchsorted(ages, ages[-1] / 8)), len(ages) - 2)
    upper = np.nanquantile(maxima[:, [earlier, -1]], [0.9, 0.95, 0.975], axis=0).mean(axis=0)
    low, high, farthest = (math.log(math.log(age)) for age in (ages[earlier], ages[-1], far))
    return max(0.0, float(upper[1] - upper[0]) / (high - low) * (farthest - high))
