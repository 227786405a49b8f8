"""Prices spoiled as real feeds are, and what that does to the monitor's power and false alarms."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from bubblewatch.core.records import DATA_NOTICES, Observations
from bubblewatch.core.records.write_batch import WriteBatch
from bubblewatch.engine.series import Series
from bubblewatch.engine.series_config import SeriesConfig

# Made-up changes for each calendar month, of the shape and size that US house prices have.
HOUSING_SEASON = np.array([-0.45, -0.25, 0.3, 0.55, 0.65, 0.55, 0.3, 0.0, -0.25, -0.4, -0.45, -0.55]) / 100


class Design(NamedTuple):
    """A path ends with one control window. The bubble, if there is one, fills that window's end."""

    frequency: str
    dates: pd.DatetimeIndex
    window: int
    bubble_length: int
    bubble_root: float
    bubble_size: float  # its final height, in standard deviations of a change


MONTHLY = Design("monthly", pd.date_range("1990-01-01", periods=180, freq="MS"), 24, 24, 1.12, 15)
DAILY = Design("daily", pd.bdate_range("2015-01-01", periods=600), 252, 80, 1.04, 30)


def bubble(design, deviation):
    """Return what an explosive rise adds to the logarithm."""
    growth = design.bubble_root ** np.arange(1, design.bubble_length + 1) - 1
    added = np.zeros(len(design.dates))
    added[-design.bubble_length :] = design.bubble_size * deviation * growth / growth[-1]
    return added


def with_season(prices):
    return prices * np.exp(HOUSING_SEASON[prices.index.month - 1].cumsum())


def halted(prices, start, length):
    """Trading stops, and then resumes at the price that it would have reached."""
    spoiled = prices.copy()
    spoiled.iloc[start : start + length] = prices.iloc[start - 1]
    return spoiled


def rescaled(prices, start, factor):
    spoiled = prices.copy()
    spoiled.iloc[start:] *= factor
    return spoiled


def on_tick(prices, deviations):
    """Round to a tick of so many standard deviations of a change."""
    logs = np.log(prices)
    tick = deviations * logs.diff().std()
    return np.exp((logs / tick).round() * tick)


def interpolated(prices, step):
    return prices.where(np.arange(len(prices))[::-1] % step == 0).interpolate().dropna()


def with_weekends(prices):
    return prices.asfreq("D").ffill()


def without(prices, start, length):
    return prices.drop(prices.index[start : start + length])


def thinned(prices, start, step):
    """From `start` on, only one value in `step` comes."""
    return pd.concat([prices.iloc[:start], prices.iloc[start:].iloc[::-step].iloc[::-1]])


def monitored(prices, **settings):
    """Return the readings and notices. This is `replay` without its reader, which takes most of the time."""
    series = Series("a", SeriesConfig.of({"robust_check": False} | settings), live=False)
    days = [day.toordinal() for day in prices.index.date]
    series.observations.extend(Observations("a", days, prices.tolist(), (), [0] * len(days)))
    batch = WriteBatch()
    series.flush("", 0.0, batch)
    return batch.chunks[0].readings, batch.notices


class Rates(NamedTuple):
    power: float  # the share of bubbles during which a rising reading passes its threshold
    false_alarms: float  # the share of bubble-free control windows in which any reading does
    notices: dict[str, float]  # by kind, the share of the paths with a bubble that raise it


def rates(design, all_changes, spoil=None, **settings):
    """`all_changes` holds the changes of the logarithm of each bubble-free path."""
    spoil = spoil or (lambda prices: prices)
    settings = {"frequency": design.frequency} | settings
    found = []
    false_alarms = []
    kinds = Counter()
    for changes in all_changes:
        logs = 4 + changes.cumsum()
        calm = spoil(pd.Series(np.exp(logs), design.dates))
        readings, _ = monitored(calm, **settings)
        false_alarms.append(readings.above[calm.index >= design.dates[-design.window]].any())

        rising = spoil(pd.Series(np.exp(logs + bubble(design, changes.std())), design.dates))
        readings, notices = monitored(rising, **settings)
        found.append((readings.above & readings.rising)[rising.index >= design.dates[-design.bubble_length]].any())
        kinds.update({notice.kind for notice in notices if notice.kind in DATA_NOTICES})
    return Rates(np.mean(found), np.mean(false_alarms), {kind: count / len(found) for kind, count in kinds.items()})


def walks(design, paths, deviation, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, (paths, len(design.dates)))
