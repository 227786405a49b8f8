"""ADF, SADF and GSADF, with their null distributions by simulation."""

import math
from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.sequence import rescale_extremes
from bubblewatch.core.parallel import Progress, simulate_in_chunks
from bubblewatch.core.statistics.kinds import ONLINE_STATISTICS
from bubblewatch.core.thresholds.simulation import forward_adfs, run_maxima
from bubblewatch.core.thresholds.table import TableKey
from bubblewatch.core.windows.filters import prepared
from bubblewatch.core.windows.kernels import kernels
from bubblewatch.core.windows.state import AdfWindows

NAMES = ("adf", "sadf", "gsadf")  # the columns of a table of suprema
_LEVELS = (0.90, 0.95, 0.99)
# The distributions depend on little but the windows' share of the sample, once both are this long.
_LONG_SAMPLE = 2000
_LONG_WINDOW = 100


class Significance(NamedTuple):
    statistic: float
    p_value: float
    critical_values: dict[str, float]  # by level


class Sequences(NamedTuple):
    """Statistics by observation."""

    forward: Floats  # the ADF of the sample so far
    statistic: Floats  # the one that the key names


def p_value(statistic: float, null: Floats) -> float:
    """Return the right-tailed p-value among simulated statistics, counting the sample as one of them."""
    if math.isnan(statistic):
        return math.nan
    return float(1 + np.sum(null >= statistic)) / (1 + len(null))


def significance(statistic: float, null: Floats, alpha: float) -> Significance:
    """Return a statistic with its p-value, and the critical values at the usual levels and at 1 − `alpha`."""
    null = np.nan_to_num(null, nan=-10.0)  # a path without a statistic counts as far from explosive
    levels = sorted({*_LEVELS, round(1 - alpha, 12)})
    critical_values = {f"{level:.12g}": float(np.quantile(null, level)) for level in levels}
    return Significance(statistic, p_value(statistic, null), critical_values)


def sequences(key: TableKey, values: Floats) -> Sequences:
    """Return the forward ADF and the statistic that `key` names, at each observation."""
    values = rescale_extremes(values)
    new_statistic = ONLINE_STATISTICS.get(key.statistic)
    max_window = key.min_window if new_statistic else key.max_window  # the forward ADF needs no search of windows
    windows = AdfWindows(key.min_window, max_window, key.lags, key.lag_rule, live=False)
    arrays = windows.extend(prepared(key.statistic, values))
    forward = arrays.adf
    bsadf = arrays.bsadf
    if new_statistic:
        return Sequences(forward, new_statistic(key.min_window, key.max_window).extend(values).statistic)
    if key.statistic == "forward":
        return Sequences(forward, forward)
    return Sequences(forward, bsadf)


def path_suprema(key: TableKey, paths: Floats) -> Floats:
    """Return a row for each path, with a column for each of NAMES."""
    forward = forward_adfs(key, paths)
    whole_sample = key.model_copy(update={"run": paths.shape[1] - key.min_window + 1})
    adf = forward[:, -1]
    sadf = np.fmax.reduce(forward, axis=1)
    gsadf = run_maxima(whole_sample, paths, np.array([key.min_window]))
    return np.column_stack([adf, sadf, gsadf])


def null_suprema(
    key: TableKey,
    length: int,
    paths: int | None,
    seed: int,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Floats:
    """Return `path_suprema` of Gaussian random walks. A long sample is simulated in miniature."""
    shrink = min(length / _LONG_SAMPLE, key.min_window / _LONG_WINDOW)
    if shrink > 1:
        max_window = None if key.max_window is None else round(key.max_window / shrink)
        key = key.model_copy(update={"min_window": round(key.min_window / shrink), "max_window": max_window})
        length = round(length / shrink)

    def simulate(random: np.random.Generator, count: int) -> Floats:
        return path_suprema(key, random.standard_normal((count, length)).cumsum(axis=1))

    default_paths = _affordable_paths(key, length)
    return simulate_in_chunks(simulate, paths or default_paths, seed, threads, progress)


def _affordable_paths(key: TableKey, length: int) -> int:
    """Return 2,000, or as few as 400 if each path is costly."""
    windows_per_observation = min(length / 2, key.max_window or length)
    cost = length * windows_per_observation * kernels(key.lags, key.lag_rule).size
    return min(2000, max(400, int(1.5e11 / cost)))
