"""Reference data, read in place, and made-up prices."""

import json
import os
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("BUBBLEWATCH_TEST_DATA") or ROOT.parent / "shared" / "data")
SOAK = bool(os.environ.get("BUBBLEWATCH_TEST_SOAK"))
PANELS = {
    "industries": "industries_monthly.csv",
    "commodities": "commodities_monthly.csv",
    "BIS house prices": "bis_house_prices_quarterly.csv",
    "price to rent": "price_to_rent_quarterly.csv",
    "US states": "us_states_quarterly.csv",
    "crypto": "crypto_daily.csv",
}


def reference(name, folder="clean"):
    path = DATA / folder / name
    return (
        path if path.exists() else pytest.skip(f"{name} is not here: set BUBBLEWATCH_TEST_DATA to the reference data")
    )


def frame(name):
    return pd.read_csv(reference(name), index_col="date", parse_dates=True)


def bubbly(seed=0, length=160, bubbles=((70, 100),)):
    """Positive prices. Each bubble grows ever faster and then collapses."""
    logs = 4 + 0.01 * np.random.default_rng(seed).normal(size=length).cumsum()
    for start, end in bubbles:
        logs[start:end] += 0.02 * (1.15 ** np.minimum(np.arange(len(logs[start:end])), 30) - 1)
    return np.exp(logs).round(4)


def month(number, first_year=1980):
    return date(first_year + number // 12, number % 12 + 1, 1).isoformat()


def monthly(values, name="price"):
    return pd.Series(values, pd.DatetimeIndex([month(i) for i in range(len(values))], name="date"), name=name)


def message(series, time, value, **inputs):
    time = month(time) if isinstance(time, int) else time
    return json.dumps(
        {"series": series, "time": time, "value": value} | ({"inputs": inputs} if inputs else {})
    ).encode()


def messages(series, values, first=0):
    return [message(series, first + i, float(value)) for i, value in enumerate(values)]


def price_file(folder, values=None, name="prices.csv"):
    monthly(bubbly() if values is None else values).to_csv(folder / name)
    return folder / name
