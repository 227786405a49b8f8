"""Bubble-free processes, written apart from the product's own, and a detector's alarm rate on them."""

from functools import cache

import numpy as np
from scipy import signal

from bubblewatch.core.parallel import simulate_in_chunks
from bubblewatch.core.settings import Settings
from bubblewatch.core.simulation.noise import garch, gjr
from bubblewatch.core.statistics.robust import RobustStatistic
from bubblewatch.threshold_cache import critical_values_for
from support.data import frame
from support.simulations.rates import crosses_in_last_window

SEED = 11
_BURN_IN = 150


def _ar(shocks, *coefficients):
    return signal.lfilter([1], [1, *(-coefficient for coefficient in coefficients)], shocks, axis=1)


def _volatility_break(shape, control_window, factor, windows_before_end=0.75):
    """Return the volatility at each time: 1 at first, and `factor` in the path's last control windows."""
    _, length = shape
    return np.where(np.arange(length) >= length - windows_before_end * control_window, factor, 1.0)


def _normal_with_break(factor, windows_before_end=0.75):
    def draw(random, shape, control_window):
        return random.normal(size=shape) * _volatility_break(shape, control_window, factor, windows_before_end)

    return draw


def _all_together(random, shape, control_window):
    return 0.5 + _ar(gjr(random, shape) * _volatility_break(shape, control_window, 3), 0.5)


def _stochastic_volatility(random, shape, _control_window):
    shocks = random.normal(size=shape)
    log_volatility = 0.2 * _ar(random.normal(size=shape), 0.95)
    return shocks * np.exp(log_volatility)


# A null is a function of a generator, a shape and the control window. It returns a row of changes for each path.
NULLS = {
    "Gaussian": lambda random, shape, _: random.normal(size=shape),
    "drift 0.2σ": lambda random, shape, _: random.normal(0.2, 1, shape),
    "drift 0.5σ": lambda random, shape, _: random.normal(0.5, 1, shape),
    "AR(0.3), drift": lambda random, shape, _: 0.3 + _ar(random.normal(size=shape), 0.3),
    "AR(0.6), drift": lambda random, shape, _: 0.5 + _ar(random.normal(size=shape), 0.6),
    "AR(0.9), drift": lambda random, shape, _: 0.5 + _ar(random.normal(size=shape), 0.9),
    "AR(0.5, 0.3), drift": lambda random, shape, _: 0.5 + _ar(random.normal(size=shape), 0.5, 0.3),
    "GARCH": lambda random, shape, _: garch(random, shape),
    "GJR": lambda random, shape, _: gjr(random, shape),
    "volatility × 3": _normal_with_break(3),
    "volatility × 3, earlier": _normal_with_break(3, windows_before_end=1.2),
    "volatility ÷ 3": _normal_with_break(1 / 3),
    "all together": _all_together,
}
OTHER_NULLS = {
    "t3": lambda random, shape, _: random.standard_t(3, shape),
    "skewed": lambda random, shape, _: random.exponential(size=shape) - 0.9,
    "MA(0.8)": lambda random, shape, _: signal.lfilter([1, 0.8], [1], random.normal(size=shape), axis=1),
    "ARMA(0.85, −0.5)": lambda random, shape, _: signal.lfilter(
        [1, -0.5], [1, -0.85], random.normal(size=shape), axis=1
    ),
    "stochastic volatility": _stochastic_volatility,
    "AR(0.4) at lag 12": lambda random, shape, _: _ar(random.normal(size=shape), *[0] * 11, 0.4),
    "wandering drift": lambda random, shape, _: random.normal(size=shape) + 0.06 * _ar(random.normal(size=shape), 0.95),
}


@cache
def house_prices(country):
    """Return a null: an AR(4) with drift, fitted to the country's real house prices, with its residuals resampled."""
    changes = np.diff(np.log(frame("house_prices_quarterly.csv")[country].to_numpy()))
    lagged = [changes[4 - lag : -lag] for lag in range(1, 5)]
    design = np.column_stack([np.ones(len(changes) - 4), *lagged])
    coefficients, *_ = np.linalg.lstsq(design, changes[4:])
    residuals = changes[4:] - design @ coefficients
    drift, *ar_coefficients = coefficients
    return lambda random, shape, _: _ar(drift + random.choice(residuals, shape), *ar_coefficients)


def walks(null, random, count, length, control_window=0):
    """Return `count` paths of the null, one in each row."""
    changes = null(random, (count, _BURN_IN + length), control_window)
    return changes[:, _BURN_IN:].cumsum(axis=1)


def alarm_rate(null, age, paths, **settings):
    """Return the share of control windows, starting at this age, with a reading above the threshold."""
    critical_values = critical_values_for(Settings.of(**settings))
    control_window = critical_values.settings.control_window

    def alarms(random, count):
        drawn = walks(null, random, count, age + control_window - 1, control_window)
        return np.array([crosses_in_last_window(critical_values, path) for path in drawn])

    return simulate_in_chunks(alarms, paths, SEED).mean()


def robust_rate(null, age, paths, frequency):
    """Return `alarm_rate` for `robust`, but faster: it leaves out the forward ADF that a detector also computes."""
    settings = Settings.of(frequency=frequency, statistic="robust")
    control_window = settings.control_window
    thresholds = critical_values_for(settings).thresholds(np.arange(age, age + control_window))

    def last_statistics(path):
        robust = RobustStatistic(settings.min_window, settings.max_window)
        robust.restore(path[: age - 1])
        statistics, *_ = robust.extend(path[age - 1 :])
        return statistics

    def alarms(random, count):
        drawn = walks(null, random, count, age + control_window - 1, control_window)
        return (np.array([last_statistics(path) for path in drawn]) > thresholds).any(axis=1)

    return simulate_in_chunks(alarms, paths, SEED).mean()
