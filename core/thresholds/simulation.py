"""Makes a table from simulated paths without a bubble. A run is the consecutive readings of one control window."""

import math
from functools import partial

import numpy as np

from bubblewatch.core.compiled import Floats, Ints
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.fundamentals.running_ivx import RunningResidual
from bubblewatch.core.parallel import Progress, simulate_in_chunks
from bubblewatch.core.statistics.kinds import ONLINE_STATISTICS
from bubblewatch.core.thresholds.nulls import hard_nulls
from bubblewatch.core.thresholds.table import Table, TableKey
from bubblewatch.core.windows.filters import FILTERED, prepared
from bubblewatch.core.windows.kernels import kernels, weight_table
from bubblewatch.core.windows.layout import FORWARD_EXTRAS, MARGIN, UNBOUNDED

_TAILS = (0.999, 0.99, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.075, 0.05, 0.035, 0.025, 0.015, 0.01,
          0.005, 0.0025, 0.001, 0.0005, 0.00025, 0.0001)  # fmt: skip
_FEWEST_PATHS = 400
_LEAST_BEYOND = 20  # a quantile with fewer paths beyond it is too noisy to keep
_AGE_COUNT = 24  # simulated for one table, at most
_FAR_AGE = 10**9  # a table is extrapolated to here
_CORRELATION = 0.9  # of a simulated price with its first fundamental
_ONLINE_HORIZON = 12  # times min_window; by then an online statistic's distribution no longer changes
_WORK_IN_A_MINUTE = 2.5e11  # updates of one sum, on one core


def simulate_table(
    key: TableKey, paths: int | None = None, seed: int = 0, threads: int | None = None, progress: Progress | None = None
) -> Table:
    paths = paths or default_paths(key)
    ages = _simulated_ages(key)
    if paths < _FEWEST_PATHS:
        raise SettingsError(f"{paths} paths are too few for a table: ask for at least {_FEWEST_PATHS}")

    table_ages = ages.tolist()
    if key.statistic == "robust":
        maxima = simulate_in_chunks(partial(_hard_null_maxima, key, ages), paths, seed, threads, progress)
        tails, quantiles = tail_quantiles(maxima)
        # Take the highest under any of the nulls, so that the false-alarm rate is a bound rather than an average.
        quantiles = quantiles.reshape(-1, len(ages), len(tails)).max(axis=0)
    else:
        maxima = simulate_in_chunks(partial(_random_walk_maxima, key, ages), paths, seed, threads, progress)
        tails, quantiles = tail_quantiles(maxima)
        if ages[-1] != key.max_window:
            far_age = min(key.max_window or _FAR_AGE, _FAR_AGE)
            table_ages.append(far_age)
            quantiles = np.vstack([quantiles, quantiles[-1] + _extrapolated_rise(ages, maxima, far_age)])
    return Table(key=key, paths=paths, seed=seed, ages=table_ages, tails=tails, quantiles=quantiles.round(4).tolist())


def default_paths(key: TableKey) -> int:
    """Return 20,000, or as many paths as about a minute of one core allows.

    It counts work, not time, and so is reproducible.
    """
    run = 0 if key.run == "sadf" else key.run
    length = int(_simulated_ages(key)[-1]) + run
    work_for_a_path = length * (run + 20) * kernels(key.lags, key.lag_rule).size
    most = 10_000 if key.fundamentals else 20_000
    passes = 5 if key.fundamentals else 1
    affordable = int(_WORK_IN_A_MINUTE / work_for_a_path / passes) // 1000 * 1000
    return min(most, max(2_000, affordable))


def run_maxima(key: TableKey, paths: Floats, ages: Ints) -> Floats:
    """Return, for each path and age, the largest statistic in a run that begins at that age.

    A path holds ages[-1] + key.run − 1 values.
    """
    if key.statistic in ONLINE_STATISTICS:
        return _online_run_maxima(key, paths, ages)
    longest = key.max_window or UNBOUNDED
    weights = weight_table(min(longest, paths.shape[1] + 2 * MARGIN), key.lag_rule)
    forward_only = key.statistic == "forward"
    maxima = np.empty((len(paths), len(ages)))
    kernels(key.lags, key.lag_rule).run_maxima(
        _padded(paths, key.statistic), weights, ages, key.run, key.min_window, longest, forward_only, maxima
    )
    return maxima


def forward_adfs(key: TableKey, paths: Floats) -> Floats:
    """Return the forward ADF of each path at each age."""
    compiled = kernels(key.lags, key.lag_rule)
    adfs = np.empty(paths.shape)
    flat_penalty = np.zeros(paths.shape[1] + 2 * MARGIN)
    for path, path_adfs in zip(_padded(paths, key.statistic), adfs, strict=True):
        forward_sums = np.zeros(compiled.size + FORWARD_EXTRAS)
        compiled.forward(forward_sums, path, flat_penalty, path_adfs, MARGIN, 0, key.min_window)
    return adfs


def tail_quantiles(maxima: Floats) -> tuple[list[float], Floats]:
    """Return the tail probabilities that these paths can resolve, and a row of quantiles for each column."""
    tails = [tail for tail in _TAILS if tail * len(maxima) >= _LEAST_BEYOND]
    # A run with no usable window raises no alarm.
    return tails, np.quantile(np.nan_to_num(maxima, nan=-10.0), 1 - np.array(tails), axis=0).T


def _padded(paths: Floats, statistic: str) -> Floats:
    """Return the paths as the kernels take them: filtered, and with their margins."""
    padded = np.zeros((len(paths), paths.shape[1] + 2 * MARGIN))
    if statistic in FILTERED:
        padded[:, MARGIN:-MARGIN] = [prepared(statistic, path) for path in paths]
    else:
        padded[:, MARGIN:-MARGIN] = paths
    return padded


def _online_run_maxima(key: TableKey, paths: Floats, ages: Ints) -> Floats:
    """Count each age from the path's start, because an online statistic learns as it goes."""
    new_statistic = partial(ONLINE_STATISTICS[key.statistic], key.min_window, key.max_window)
    statistics = np.array([new_statistic().extend(path).statistic for path in paths])
    maxima = []
    for age in ages:
        run = slice(0, age) if key.run == "sadf" else slice(age - 1, age - 1 + key.run)
        maxima.append(np.fmax.reduce(statistics[:, run], axis=1))
    return np.column_stack(maxima)


def _simulated_ages(key: TableKey) -> Ints:
    """Return ages from the first reading to the horizon, closest together where the threshold rises fastest."""
    if key.statistic in ONLINE_STATISTICS:
        horizon = _ONLINE_HORIZON * key.min_window
    else:
        horizon = max(4096, min(64 * key.min_window, 16_384), 4 * key.min_window)
        if key.max_window and key.max_window <= 2 * horizon:
            horizon = key.max_window
    steps = np.geomspace(1, horizon - key.min_window + 1, _AGE_COUNT)
    return np.unique(np.round(steps).astype(np.int64) + key.min_window - 1)


def _path_length(key: TableKey, age: int) -> int:
    """Return how many values a path needs for the run of this age."""
    return age if key.run == "sadf" else age + key.run - 1


def _random_walk_maxima(key: TableKey, ages: Ints, generator: np.random.Generator, count: int) -> Floats:
    """Return a row for each of `count` random walks, with a column for each age."""
    walks = generator.standard_normal((count, _path_length(key, ages[-1]))).cumsum(axis=1)
    if key.fundamentals:
        walks = np.array([_ivx_residual(walk, key.fundamentals, generator) for walk in walks])
    if key.run == "sadf" and key.statistic not in ONLINE_STATISTICS:
        return np.fmax.accumulate(forward_adfs(key, walks), axis=1)[:, ages - 1]
    if key.fundamentals:  # a young residual is not the end of an old one, so each age needs its own pass
        return np.hstack([run_maxima(key, walks[:, : _path_length(key, age)], np.array([age])) for age in ages])
    return run_maxima(key, walks, ages)


def _hard_null_maxima(key: TableKey, ages: Ints, generator: np.random.Generator, count: int) -> Floats:
    """Return `count` rows, with a column for each age under the first hard null, and then under the next."""
    nulls = hard_nulls(generator, count, _path_length(key, ages[-1]), key.min_window)
    return np.hstack([run_maxima(key, paths, ages) for paths in nulls])


def _ivx_residual(walk: Floats, regressor_count: int, generator: np.random.Generator) -> Floats:
    """Return what other random walks leave unexplained of `walk`.

    The first of them moves with `walk`, which is the hard case for a forecast.
    """
    regressors = generator.standard_normal((len(walk), regressor_count)).cumsum(axis=0)
    regressors[:, 0] = _CORRELATION * walk + math.sqrt(1 - _CORRELATION**2) * regressors[:, 0]
    return RunningResidual(regressor_count).extend(walk, regressors)


def _extrapolated_rise(ages: Ints, maxima: Floats, far_age: int) -> float:
    """Return how much higher the upper tail lies at `far_age`, if it keeps its last slope in log log age."""
    earlier = min(int(np.searchsorted(ages, ages[-1] / 8)), len(ages) - 2)
    earlier_tail, last_tail = np.nanquantile(maxima[:, [earlier, -1]], [0.9, 0.95, 0.975], axis=0).mean(axis=0)
    slope = float(last_tail - earlier_tail) / (_log_log(ages[-1]) - _log_log(ages[earlier]))
    return max(0.0, slope * (_log_log(far_age) - _log_log(ages[-1])))


def _log_log(age: int) -> float:
    return math.log(math.log(age))
