"""False-alarm rates of the live code path, on walks that no table has seen."""

import numpy as np

import bubblewatch
from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.fundamentals.running_ivx import RunningResidual
from bubblewatch.core.parallel import simulate_in_chunks
from bubblewatch.threshold_cache import critical_values_for
from support.data import month, monthly


def crosses_in_last_window(critical_values, path):
    """Return whether any reading in the path's last control window lies above its threshold."""
    control_window = critical_values.settings.control_window
    detector = BaseDetector(critical_values)
    detector.restore(path[:-control_window])
    return detector.compute(path[-control_window:]).above.any()


def crossing_rate(settings, age, paths, correlation=0.9, seed=2024):
    """Return the share of control windows, starting at this age, in which the threshold is crossed.

    Any fundamentals are random walks, the first of them correlated with the price.
    """
    critical_values = critical_values_for(settings)
    fundamental_count = len(settings.fundamentals)
    length = age + settings.control_window - 1

    def draw_path(random):
        price_changes, *fundamental_changes = random.standard_normal((1 + fundamental_count, length))
        price = price_changes.cumsum()
        if not fundamental_count:
            return price
        fundamental_changes[0] = correlation * price_changes + (1 - correlation**2) ** 0.5 * fundamental_changes[0]
        fundamentals = np.column_stack([changes.cumsum() for changes in fundamental_changes])
        return RunningResidual(fundamental_count).extend(price, fundamentals)

    def crossings(random, count):
        return np.array([crosses_in_last_window(critical_values, draw_path(random)) for _ in range(count)])

    return simulate_in_chunks(crossings, paths, seed).mean()


def against_verdicts(paths, *, is_in_both, seed=2024):
    """Return `against_explosive` of the episode that is open at the top of each path's boom, if one is."""
    random = np.random.default_rng(seed)
    boom = np.zeros(170)
    boom[110:140] = 0.05 * (1.1 ** np.arange(30) - 1)
    verdicts = []
    for _ in range(paths):
        dividend = 0.01 * random.normal(size=170).cumsum() + boom * is_in_both
        price = dividend + 0.02 * random.normal(size=170).cumsum() + boom * (not is_in_both)
        table = monthly(np.exp(price)).to_frame().assign(dividend=np.exp(dividend))
        (series,) = bubblewatch.replay(table, column="price", against="dividend", jumps="ignore").to_dict()["series"]
        at_top = [row for row in series["episodes"] if row["start"] <= month(139) < (row["end"] or "9999")]
        verdicts += [row["against_explosive"] for row in at_top]
    assert len(verdicts) > 0.9 * paths
    return np.array(verdicts)
