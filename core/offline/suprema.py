"""ADF, SADF and GSADF, with their null distributions by simulation."""

import math
from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.sequence import in_range
from bubblewatch.core.parallel import Progress, simulate_in_chunks
from bubblewatch.core.statistics.kinds import ONLINE_STATISTICS
from bubblewatch.core.thresholds.simulation import forward_adfs, run_maxima
from bubblewatch.core.thresholds.table import TableKey
from bubblewatch.core.windows.filters import prepared
from bubblewatch.core.windows.kernels import kernels
from bubblewatch.core.windows.state import AdfWindows

NAMES = ("adf", "sadf", "gsadf")
_LEVELS = (0.90, 0.95, 0.99)
# The distributions depend on little but the windows' share of the sample, once both are this long.
_LONG_SAMPLE = 2000
_LONG_WINDOW = 100


class Outcome(NamedTuple):
    statistic: float
    p_value: float
    critical_values: dict[str, float]


def p_value(statistic: float, null: Floats) -> float:
    return math.nan if math.isnan(statistic) else float(1 + np.sum(null >= statistic)) / (1 + len(null))


def outcome(statistic: float, null: Floats, alpha: float) -> Outcome:
    null = np.nan_to_num(null, nan=-10.0)
    levels = sorted({*_LEVELS, round(1 - alpha, 12)})
    return Outcome(
        statistic, p_value(statistic, null), {f"{level:.12g}": float(np.quantile(null, level)) for level in levels}
    )


def sequences(key: TableKey, values: Floats) -> tuple[Floats, Floats]:
    """The forward ADF and the statistic that `key` names, at each observation."""
    values = in_range(values)
    scan = ONLINE_STATISTICS.get(key.statistic)
    windows = AdfWindows(key.min_window, key.min_window if scan else key.max_window, key.lags, key.lag_rule, live=False)
    forward, best = windows.extend(prepared(key.statistic, values))[:2]
    if scan:
        return forward, scan(key.min_window, key.max_window).extend(values)[0]
    return forward, forward if key.statistic == "forward" else best


def path_suprema(key: TableKey, paths: Floats) -> Floats:
    """A row of NAMES for each path."""
    forward = forward_adfs(key, paths)
    whole = key.model_copy(update={"run": paths.shape[1] - key.min_window + 1})
    largest = run_maxima(whole, paths, np.array([key.min_window]))
    return np.column_stack([forward[:, -1], np.fmax.reduce(forward, axis=1), largest])


def null_suprema(
    key: TableKey,
    length: int,
    paths: int | None,
    seed: int,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Floats:
    """A row of NAMES for each Gaussian random walk. By default there are 2,000, or fewer if they are costly."""
    if (shrink := min(length / _LONG_SAMPLE, key.min_window / _LONG_WINDOW)) > 1:
        windows = {
            "min_window": round(key.min_window / shrink),
            "max_window": key.max_window and round(key.max_window / shrink),
        }
        key = key.model_copy(update=windows)
        length = round(length / shrink)
    windows_each = min(length / 2, key.max_window or length)
    cost = length * windows_each * kernels(key.lags, key.lag_rule).size

    def work(random: np.random.Generator, count: int) -> Floats:
        return path_suprema(key, random.standard_normal((count, length)).cumsum(axis=1))

    return simulate_in_chunks(work, paths or min(2000, max(400, int(1.5e11 / cost))), seed, threads, progress)
