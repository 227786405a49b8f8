"""Made-up trades, and their closes as pandas finds them."""

import json

import numpy as np
import pandas as pd

from support.data import bubbly

FIELDS = {"series": "s", "time": "T", "value": "p", "time_unit": "ms"}
NEW_YORK = {"ticks": True, "zone": "America/New_York", "close": "16:00"}


def trades(days=300, each=12, seed=0):
    """Round the clock from February 2023, so across both changes of the clocks. Shuffled by day, with repeats."""
    chance = np.random.default_rng(seed)
    parts = []
    dates = pd.date_range("2023-02-01", periods=days + 1, tz="America/New_York")
    for begin, end, level in zip(dates, dates[1:], bubbly(seed, days, [(150, 200)]), strict=False):
        close = begin.replace(hour=16).value // 10**6
        times = [*chance.integers(begin.value // 10**6, end.value // 10**6, each), close - 1800_000, close + 1800_000]
        part = pd.DataFrame({"s": "ABCUSD", "T": times, "p": (level * chance.normal(1, 0.002, len(times))).round(4)})
        part = pd.concat([part, part.sample(3, random_state=chance)]).sample(frac=1, random_state=chance)
        parts.append(part.iloc[np.argsort(part["T"].to_numpy() > close, kind="stable")])  # the close cannot be undone
    return pd.concat(parts, ignore_index=True)


def payloads(frame):
    return [json.dumps({"e": "trade", "s": s, "p": str(p), "T": t}).encode() for s, t, p in frame.to_numpy().tolist()]


def closes(frame, zone="America/New_York", close="16:00"):
    local = frame.set_index(pd.to_datetime(frame["T"], unit="ms", utc=True).dt.tz_convert(zone))["p"].sort_index()
    local = local.between_time("00:00", close) if close else local
    return local.groupby(local.index.tz_localize(None).normalize().rename("date")).last().rename("ABCUSD")
