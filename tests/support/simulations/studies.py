"""Simulation designs that the tests run small and `make validation` runs large."""

import math
from typing import NamedTuple

import numpy as np

import bubblewatch
from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.models.markov.model import Comparison, MarkovOptions
from bubblewatch.core.offline import panel, suprema
from bubblewatch.core.offline.suprema import null_suprema
from bubblewatch.core.parallel import simulate_in_chunks
from bubblewatch.core.settings import Settings, psy_window
from bubblewatch.core.simulation.processes import Process
from bubblewatch.core.thresholds.simulation import forward_adfs
from bubblewatch.core.thresholds.table import TableKey
from bubblewatch.threshold_cache import critical_values_for
from support.data import frame
from support.simulations import nulls
from support.simulations.rates import crosses_in_last_window

SEED = 7  # not the seed of the threshold tables, which is 0
# The 5% critical values in Table 1 of Phillips, Wu and Yu.
_PWY_ADF = -0.08
_PWY_SUP_ADF = 1.468


class Power(NamedTuple):
    adf: float
    sup_adf: float


def _shi_phillips_settings(length, control_window):
    """`control_window` counts readings; None is their "standard" procedure, and "all" the whole sample."""
    min_window = psy_window(length)
    if control_window is None:
        readings = 24
    elif control_window == "all":
        readings = length - min_window + 1
    else:
        readings = control_window
    return {
        "min_window": min_window,
        "max_window": length,
        "control_window": readings,
        "confirm": 1,
        "release": 1,
        "thresholds": "multiple" if control_window else "pointwise",
    }


def shi_phillips(process, length, control_window, paths):
    settings = _shi_phillips_settings(length, control_window)
    return bubblewatch.evaluate(process, length=length, paths=paths, seed=SEED, **settings)


def _pwy_key(length):
    return TableKey.of(Settings.of(min_window=round(0.1 * length), lags=0))


def pwy_critical_values(paths):
    """Return a row for the ADF and one for the sup ADF, with the critical values at 1%, 4%, 5% and 10%."""
    null = dict(zip(suprema.NAMES, null_suprema(_pwy_key(389), 389, paths, SEED).T, strict=True))
    return np.array([np.quantile(null[name], [0.99, 0.96, 0.95, 0.9]) for name in ("adf", "sadf")])


def pwy_linear_power(growth, start, deviation, paths):
    """Return the power of the ADF test against a bubble that never collapses, as in their Table 3."""
    random = np.random.default_rng(SEED)
    bubble = np.full((paths, 121), float(start))
    for t in range(1, 121):
        bubble[:, t] = (1 + growth) * bubble[:, t - 1] + random.normal(0, deviation, paths)
    prices = random.normal(0.00227, 0.05403, (paths, 120)).cumsum(axis=1) + bubble[:, 1:]
    return np.mean(forward_adfs(_pwy_key(120), prices)[:, -1] > _PWY_ADF)


def pwy_evans_power(pi, paths):
    """Return the power of the ADF and of the sup ADF against Evans' bubbles, as in their Table 4."""
    prices = Process("evans", {"pi": pi}).draw(np.random.default_rng(SEED), paths, 100).prices
    adfs = forward_adfs(_pwy_key(100), prices)
    return Power(adf=np.mean(adfs[:, -1] > _PWY_ADF), sup_adf=np.mean(np.nanmax(adfs, axis=1) > _PWY_SUP_ADF))


def deflating_paths(count):
    """Return the first `count` paths whose bubble passes 50."""
    paths = bubblewatch.simulate("deflating", length=250, paths=25 * count, seed=SEED).groupby("series", sort=False)
    return [path.set_index("time") for _, path in paths if path["bubble"].max() > 50][:count]


def sp500_in_2014_dollars():
    data = frame("sp500_shiller_monthly.csv")["1981":"2014-02"]
    return data[["price", "dividend"]].mul(data["cpi"].iloc[-1] / data["cpi"] / 20, axis=0)


def markov_power(model, null, paths, *, sizes=False):
    """Return the threshold, and the power on Evans paths of 100: the price must lie above it, and the dividend below.

    With `sizes`, it also returns the rejection rates on Gaussian and on t3 random walks, in that order.
    """
    comparison = Comparison(100, MarkovOptions(null=null, paths=paths), varying=model == "markov-tvp")
    threshold = np.quantile(comparison.null(), 0.95)

    def rejections(random, count):
        evans = Process("evans", {}).draw(random, count, 100)
        # The walks are drawn even without `sizes`, so that the later draws stay the same.
        gaussian_walks = random.normal(size=(count, 100)).cumsum(axis=1)
        t_walks = random.standard_t(3, (count, 100)).cumsum(axis=1)
        groups = [evans.prices, evans.columns["dividend"]]
        if sizes:
            groups += [gaussian_walks, t_walks]
        return np.array([[comparison.log_odds(path, random) > threshold for path in group] for group in groups]).T

    price_above, dividend_above, *walks_above = simulate_in_chunks(rejections, paths, SEED).T
    return {
        "threshold": threshold,
        "power": np.mean(price_above & ~dividend_above),
        "sizes": np.array([above.mean() for above in walks_above]),
    }


def robustness(frequency, shocks, paths, *, bubble=False, **settings):
    """Return the chance of an alarm in a path's last control window.

    Any break in volatility comes a quarter of the way into that window. With a `bubble`, the last fifth of the path is
    explosive.
    """
    critical_values = critical_values_for(Settings.of(frequency=frequency, **settings))
    length = {"monthly": 120, "daily": 750}[frequency]
    scale = (120 / length) ** 0.5
    parameters = {"start": 0.8, "root": 1.9 ** (5 / length) if bubble else 1, "sigma": 5.432 * scale}
    if shocks == "volatility-break":
        parameters["at"] = 1 - 0.75 * critical_values.settings.control_window / length
    elif shocks == "drift":
        parameters["mean"] = 0.12 * scale
    process = Process("psy", parameters, shocks)

    def alarms(random, count):
        prices = process.draw(random, count, length).prices
        return np.array([crosses_in_last_window(critical_values, path) for path in prices])

    return simulate_in_chunks(alarms, paths, SEED).mean()


def panel_size(null, count, length=100):
    """Return how often the panel test rejects at 5%, on four series that share half of their variance."""
    key = TableKey.of(Settings.of(frequency="quarterly"))
    random = np.random.default_rng(SEED)
    rejected = 0
    for seed in range(count):
        common, *individual = nulls.walks(null, random, 5, length, 30)
        values = common + np.array(individual)
        null_gsadfs = np.fmax.reduce(panel.bootstrap(key, values, 39, seed), axis=1)
        gsadf = np.fmax.reduce(panel.mean_sequence(key, values))
        if suprema.p_value(gsadf, null_gsadfs) <= 0.05:
            rejected += 1
    return rejected / count


def lasting_detections(length, control_window, paths):
    """Return the share of `psy` paths whose first run of log T readings above the threshold starts in the bubble."""
    critical_values = critical_values_for(Settings.of(**_shi_phillips_settings(length, control_window)))
    drawn = Process("psy", {}).draw(np.random.default_rng(SEED), paths, length)
    lasting_run = np.ones(math.ceil(math.log(length)), bool).tobytes()
    detected = []
    for path, explosive in zip(drawn.prices, drawn.explosive, strict=True):
        start = BaseDetector(critical_values).compute(path).above.tobytes().find(lasting_run)
        detected.append(start >= 0 and explosive[start])
    return np.mean(detected)
