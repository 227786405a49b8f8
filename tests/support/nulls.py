"""Bubble-free processes, written apart from the product's own, and a detector's alarm rate on them."""

from functools import cache

import numpy as np
from scipy import signal

from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.parallel import simulate_in_chunks
from bubblewatch.core.settings import Settings
from bubblewatch.core.simulation.noise import garch, gjr
from bubblewatch.core.statistics.robust import RobustStatistic
from bubblewatch.threshold_cache import critical_values_for
from support.data import frame

SEED = 11
_BURN_IN = 150


def _ar(shocks, *coefficients):
    return signal.lfilter([1], [1, *(-c for c in coefficients)], shocks, axis=1)


def _break(shape, run, factor, before=0.75):
    """Volatility changes `before` control windows ahead of the path's end."""
    return np.where(np.arange(shape[1]) >= shape[1] - before * run, factor, 1.0)


# Each gives changes, from a generator, a shape and the control window.
NULLS = {
    "Gaussian": lambda r, s, _: r.normal(size=s),
    "drift 0.2σ": lambda r, s, _: r.normal(0.2, 1, s),
    "drift 0.5σ": lambda r, s, _: r.normal(0.5, 1, s),
    "AR(0.3), drift": lambda r, s, _: 0.3 + _ar(r.normal(size=s), 0.3),
    "AR(0.6), drift": lambda r, s, _: 0.5 + _ar(r.normal(size=s), 0.6),
    "AR(0.9), drift": lambda r, s, _: 0.5 + _ar(r.normal(size=s), 0.9),
    "AR(0.5, 0.3), drift": lambda r, s, _: 0.5 + _ar(r.normal(size=s), 0.5, 0.3),
    "GARCH": lambda r, s, _: garch(r, s),
    "GJR": lambda r, s, _: gjr(r, s),
    "volatility × 3": lambda r, s, run: r.normal(size=s) * _break(s, run, 3),
    "volatility × 3, earlier": lambda r, s, run: r.normal(size=s) * _break(s, run, 3, 1.2),
    "volatility ÷ 3": lambda r, s, run: r.normal(size=s) * _break(s, run, 1 / 3),
    "all together": lambda r, s, run: 0.5 + _ar(gjr(r, s) * _break(s, run, 3), 0.5),
}
OTHER_NULLS = {
    "t3": lambda r, s, _: r.standard_t(3, s),
    "skewed": lambda r, s, _: r.exponential(size=s) - 0.9,
    "MA(0.8)": lambda r, s, _: signal.lfilter([1, 0.8], [1], r.normal(size=s), axis=1),
    "ARMA(0.85, −0.5)": lambda r, s, _: signal.lfilter([1, -0.5], [1, -0.85], r.normal(size=s), axis=1),
    "stochastic volatility": lambda r, s, _: r.normal(size=s) * np.exp(0.2 * _ar(r.normal(size=s), 0.95)),
    "AR(0.4) at lag 12": lambda r, s, _: _ar(r.normal(size=s), *[0] * 11, 0.4),
    "wandering drift": lambda r, s, _: r.normal(size=s) + 0.06 * _ar(r.normal(size=s), 0.95),
}


@cache
def house_prices(country):
    """An AR(4) with drift, fitted to the country's real house prices, with its own residuals resampled."""
    changes = np.diff(np.log(frame("house_prices_quarterly.csv")[country].to_numpy()))
    design = np.column_stack([np.ones(len(changes) - 4), *(changes[4 - j : -j] for j in range(1, 5))])
    fitted = np.linalg.lstsq(design, changes[4:])[0]
    return lambda r, s, _: _ar(fitted[0] + r.choice(changes[4:] - design @ fitted, s), *fitted[1:])


def walks(null, random, count, length, run=0):
    return null(random, (count, _BURN_IN + length), run)[:, _BURN_IN:].cumsum(axis=1)


def alarm_rate(null, age, paths, **settings):
    """The share of control windows, starting at this age, with a reading above the threshold."""
    curve = critical_values_for(Settings.of(**settings))
    run = curve.settings.control_window

    def alarmed(path):
        detector = BaseDetector(curve)
        detector.restore(path[: age - 1])
        readings = detector.compute(path[age - 1 :])
        statistics = readings.bsadf
        thresholds = readings.threshold
        return (statistics > thresholds).any()

    def work(random, count):
        return np.array([alarmed(path) for path in walks(null, random, count, age + run - 1, run)])

    return simulate_in_chunks(work, paths, SEED).mean()


def robust_rate(null, age, paths, frequency):
    """`alarm_rate` for `robust`, without the forward ADF that a detector also computes."""
    settings = Settings.of(frequency=frequency, statistic="robust")
    thresholds = critical_values_for(settings).thresholds(np.arange(age, age + settings.control_window))

    def last_run(path):
        scan = RobustStatistic(settings.min_window, settings.max_window)
        scan.restore(path[: age - 1])
        return scan.extend(path[age - 1 :])[0]

    def work(random, count):
        drawn = walks(null, random, count, age + len(thresholds) - 1, len(thresholds))
        return (np.array([last_run(path) for path in drawn]) > thresholds).any(axis=1)

    return simulate_in_chunks(work, paths, SEED).mean()
