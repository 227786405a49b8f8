"""False-alarm rates of the live code path, on walks that no table has seen."""

import numpy as np

from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.parallel import simulate_in_chunks
from bubblewatch.threshold_cache import critical_values_for


def crossing_rate(settings, age, paths, correlation=0.9, seed=2024):
    """The share of control windows, starting at this age, in which the threshold is crossed.

    Any fundamentals are random walks, the first of them correlated with the price.
    """

    def crossed(random):
        changes = random.standard_normal((1 + len(settings.fundamentals), age + settings.control_window - 1))
        walk = changes[0].cumsum()
        if settings.fundamentals:
            changes[1] = correlation * changes[0] + (1 - correlation**2) ** 0.5 * changes[1]
            walk = Preparer(settings)._residual.extend(walk, np.ascontiguousarray(changes[1:].cumsum(axis=1).T))
        detector = BaseDetector(critical_values_for(settings))
        detector.restore(walk[: age - 1])
        readings = detector.compute(walk[age - 1 :])
        statistics = readings.bsadf
        thresholds = readings.threshold
        return (statistics > thresholds).any()

    critical_values_for(settings)
    return simulate_in_chunks(
        lambda random, count: np.array([crossed(random) for _ in range(count)]), paths, seed
    ).mean()
