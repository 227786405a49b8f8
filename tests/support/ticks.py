"""Made-up trades, and their closes as pandas finds them."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd

from support.data import bubbly

FIELDS = {"series": "s", "time": "T", "value": "p", "time_unit": "ms"}
NEW_YORK = {"ticks": True, "zone": "America/New_York", "close": "16:00"}
_HALF_HOUR_MS = 1_800_000


def trades(days=300, each=12, seed=0):
    """Return trades round the clock from February 2023, so across both changes of the clocks.

    Each day's trades are shuffled, and three of them are repeated.
    """
    random = np.random.default_rng(seed)
    midnights = pd.date_range("2023-02-01", periods=days + 1, tz="America/New_York")
    levels = bubbly(seed, days, [(150, 200)])
    by_day = []
    for (begin, end), level in zip(pairwise(midnights), levels, strict=True):
        close = _milliseconds(begin.replace(hour=16))
        random_times = random.integers(_milliseconds(begin), _milliseconds(end), each)
        times = [*random_times, close - _HALF_HOUR_MS, close + _HALF_HOUR_MS]
        prices = (level * random.normal(1, 0.002, len(times))).round(4)
        day = pd.DataFrame({"s": "ABCUSD", "T": times, "p": prices})
        repeats = day.sample(3, random_state=random)
        day = pd.concat([day, repeats]).sample(frac=1, random_state=random)
        # A trade after the close ends the day for good, so those trades come last.
        is_after_close = day["T"].to_numpy() > close
        by_day.append(day.iloc[np.argsort(is_after_close, kind="stable")])
    return pd.concat(by_day, ignore_index=True)


def _milliseconds(timestamp):
    return timestamp.value // 10**6


def payloads(frame):
    return [
        json.dumps({"e": "trade", "s": trade["s"], "p": str(trade["p"]), "T": trade["T"]}).encode()
        for trade in frame.to_dict("records")
    ]


def closes(frame, zone="America/New_York", close="16:00"):
    """Return each local day's last price up to the close."""
    local_times = pd.to_datetime(frame["T"], unit="ms", utc=True).dt.tz_convert(zone)
    prices = frame.set_index(local_times)["p"].sort_index()
    if close:
        prices = prices.between_time("00:00", close)
    dates = prices.index.tz_localize(None).normalize().rename("date")
    return prices.groupby(dates).last().rename("ABCUSD")
