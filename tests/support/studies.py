"""Simulation designs that the tests run small and `make validation` runs large."""

import math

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
from support import nulls
from support.data import frame

SEED = 7  # the tables' is 0


def _shi_phillips_settings(length, control_window):
    """`control_window` counts readings; None is their "standard" procedure, and "all" the whole sample."""
    window = psy_window(length)
    run = {None: 24, "all": length - window + 1}.get(control_window, control_window)
    settings = {"min_window": window, "max_window": length, "control_window": run, "confirm": 1, "release": 1}
    return settings | {"thresholds": "multiple" if control_window else "pointwise"}


def shi_phillips(process, length, control_window, paths):
    settings = _shi_phillips_settings(length, control_window)
    return bubblewatch.evaluate(process, length=length, paths=paths, seed=SEED, **settings)


def _pwy_key(length):
    return TableKey.of(Settings.of(min_window=round(0.1 * length), lags=0))


def pwy_critical_values(paths):
    """ADF and sup ADF at 1%, 4%, 5% and 10%."""
    return np.quantile(null_suprema(_pwy_key(389), 389, paths, SEED)[:, :2], [0.99, 0.96, 0.95, 0.9], axis=0).T


def pwy_linear_power(growth, start, deviation, paths):
    """Their Table 3: the ADF test on a bubble that never collapses."""
    random = np.random.default_rng(SEED)
    bubble = np.full((paths, 121), float(start))
    for t in range(1, 121):
        bubble[:, t] = (1 + growth) * bubble[:, t - 1] + random.normal(0, deviation, paths)
    prices = random.normal(0.00227, 0.05403, (paths, 120)).cumsum(axis=1) + bubble[:, 1:]
    return np.mean(forward_adfs(_pwy_key(120), prices)[:, -1] > -0.08)


def pwy_evans_power(pi, paths):
    """Their Table 4: ADF and sup ADF, at Table 1's critical values."""
    found = forward_adfs(
        _pwy_key(100), Process("evans", {"pi": pi}).draw(np.random.default_rng(SEED), paths, 100).prices
    )
    return np.mean(found[:, -1] > -0.08), np.mean(np.nanmax(found, axis=1) > 1.468)


def deflating_paths(count):
    """The first paths whose bubble passes 50."""
    paths = bubblewatch.simulate("deflating", length=250, paths=25 * count, seed=SEED).groupby("series", sort=False)
    return [path.set_index("time") for _, path in paths if path["bubble"].max() > 50][:count]


def sp500_in_2014_dollars():
    data = frame("sp500_shiller_monthly.csv")["1981":"2014-02"]
    return data[["price", "dividend"]].mul(data["cpi"].iloc[-1] / data["cpi"] / 20, axis=0)


def markov_power(model, null, paths, sizes=False):
    """On Evans paths of 100, a detection needs the price above the threshold and the dividend below."""
    comparison = Comparison(100, MarkovOptions(null=null, paths=paths), model == "markov-tvp")
    threshold = np.quantile(comparison.null(), 0.95)

    def work(random, count):
        drawn = Process("evans", {}).draw(random, count, 100)
        walks = [random.normal(size=(count, 100)).cumsum(axis=1), random.standard_t(3, (count, 100)).cumsum(axis=1)]
        kinds = [drawn.prices, drawn.columns["dividend"], *(walks if sizes else [])]
        return np.array([[comparison.log_odds(path, random) > threshold for path in kind] for kind in kinds]).T

    above = simulate_in_chunks(work, paths, SEED)
    return {"threshold": threshold, "power": np.mean(above[:, 0] & ~above[:, 1]), "sizes": above[:, 2:].mean(axis=0)}


def robustness(frequency, shocks, bubble, paths, **settings):
    """The last control window of a path; any break in volatility comes a quarter of the way into it.

    With a `bubble`, the last fifth of the path is explosive, and the figure is the chance of an alarm.
    """
    curve = critical_values_for(Settings.of(frequency=frequency, **settings))
    length = {"monthly": 120, "daily": 750}[frequency]
    run = curve.settings.control_window
    parameters = {
        "volatility-break": {"at": 1 - 0.75 * run / length},
        "drift": {"mean": 0.12 * (120 / length) ** 0.5},
    }.get(shocks, {})
    shape = {"start": 0.8, "root": 1.9 ** (5 / length) if bubble else 1, "sigma": 5.432 * (120 / length) ** 0.5}
    process = Process("psy", parameters | shape, shocks)

    def alarmed(path):
        detector = BaseDetector(curve)
        detector.restore(path[:-run])
        readings = detector.compute(path[-run:])
        statistics = readings.bsadf
        thresholds = readings.threshold
        return (statistics > thresholds).any()

    return simulate_in_chunks(
        lambda random, count: np.array([*map(alarmed, process.draw(random, count, length).prices)]), paths, SEED
    ).mean()


def panel_size(null, count, length=100):
    """How often the panel test rejects at 5%, on four series that share half of their variance."""
    key = TableKey.of(Settings.of(frequency="quarterly"))
    random = np.random.default_rng(SEED)
    rejected = 0
    for seed in range(count):
        common, *own = nulls.walks(null, random, 5, length, 30)
        values = common + np.array(own)
        null_means = np.fmax.reduce(panel.bootstrap(key, values, 39, seed), axis=1)
        rejected += suprema.p_value(np.fmax.reduce(panel.mean_sequence(key, values)), null_means) <= 0.05
    return rejected / count


def lasting_detections(length, control_window, paths):
    """The share of `psy` paths whose first run of at least log T readings above the threshold starts in the bubble."""
    settings = _shi_phillips_settings(length, control_window)
    drawn = Process("psy", {}).draw(np.random.default_rng(SEED), paths, length)
    lasting = b"\1" * math.ceil(math.log(length))
    curve = critical_values_for(Settings.of(**settings))
    starts = [BaseDetector(curve).compute(path).above.tobytes().find(lasting) for path in drawn.prices]
    return np.mean([start >= 0 and drawn.explosive[0, start] for start in starts])
