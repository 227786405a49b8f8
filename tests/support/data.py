"""Real prices in the repository, outside data that is read in place, and made-up prices."""

import json
import os
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("BUBBLEWATCH_TEST_DATA") or ROOT.parent / "shared" / "data")
OIL = ROOT / "monitor" / "demo" / "wti.csv"
US_STATES = ROOT / "monitor" / "demo" / "us_states_quarterly.csv"
FIELD_CASES = ROOT / "tests" / "data" / "field-cases"
SOAK = bool(os.environ.get("BUBBLEWATCH_TEST_SOAK"))
PANELS = {
    "industries": "industries_monthly.csv",
    "commodities": "commodities_monthly.csv",
    "BIS house prices": "bis_house_prices_quarterly.csv",
    "price to rent": "price_to_rent_quarterly.csv",
    "US states": "us_states_quarterly.csv",
    "crypto": "crypto_daily.csv",
}
# The publisher of each outside file, by the start of its path under DATA.
PUBLISHERS = {
    "clean/sp500_shiller": "Robert J. Shiller",
    "clean/sp500_pd_datastream": "Datastream, in the R package psymonitor",
    "clean/tbill3m": "the Federal Reserve Board (FRED series TB3MS)",
    "clean/nasdaq_daily": "Nasdaq, Inc. (FRED series NASDAQCOM)",
    "clean/nasdaq_monthly": "Nasdaq, Inc. and the US Bureau of Labor Statistics (FRED series NASDAQCOM and CPIAUCSL)",
    "clean/bitcoin": "CoinDesk, Yahoo Finance and Investing.com, as compiled by Erik Nordeus",
    "clean/house_prices": "the Dallas Fed's International House Price Database",
    "clean/case_shiller": "S&P Dow Jones Indices",
    "clean/ivx_kms": "Kostakis, Magdalinos and Stamatogiannis (2015), in the R package ivx",
    "clean/ivx_ylpc": "Yang, Long, Peng and Cai (2020), in the R package ivx",
    "panels/industries": "Kenneth French's data library",
    "panels/industry_run_ups": "Greenwood, Shleifer and You (2019)",
    "panels/commodities": "the World Bank's Pink Sheet",
    "panels/bis_house_prices": "the Bank for International Settlements",
    "panels/price_to_rent": "the Dallas Fed and Lancaster University",
    "panels/crypto": "market data vendors, as collected in benjaminpo/crypto-price on GitHub",
    "panels/us_states": "the Federal Housing Finance Agency",
    "vintages/house_prices": "the Dallas Fed's International House Price Database",
    "vintages/philadelphia_fed": "the Philadelphia Fed's Real-Time Data Set for Macroeconomists",
    "as-downloaded/": (
        "the downloads of FRED, Yahoo Finance, Investing.com, Nasdaq.com, Robert J. Shiller, the Bundesbank, "
        "Eurostat and CryptoDataDownload"
    ),
}
LONG_DAILY = "long daily"


def reference(name, folder="clean"):
    """Return the path of an outside file, or skip the test. No other function skips for want of data."""
    relative = f"{folder}/{name}"
    publishers = [publisher for start, publisher in PUBLISHERS.items() if relative.startswith(start)]
    if not publishers:
        raise LookupError(f"{relative} has no entry in PUBLISHERS")
    path = DATA / relative
    if not path.exists():
        pytest.skip(
            f"outside data: {relative} comes from {publishers[0]}, and is not in the repository. "
            f"Set BUBBLEWATCH_TEST_DATA to a folder that holds {relative} (see tests/data/README.md)."
        )
    return path


def frame(source, folder="clean"):
    """Read dated columns from a Path in the repository, from LONG_DAILY, or from the outside file of this name."""
    if source == LONG_DAILY:
        return _long_daily()
    path = source if isinstance(source, Path) else reference(source, folder)
    return pd.read_csv(path, index_col="date", parse_dates=True)


def _long_daily():
    """Stand in for a long daily history: 10,149 real changes of house prices, state after state, on made-up days.

    Each state's mean change is removed, so that the level stays in a usual range.
    """
    changes = np.log(frame(US_STATES)).diff().dropna()
    chained = (changes - changes.mean()).to_numpy().ravel(order="F")
    days = pd.bdate_range("1980-01-01", periods=len(chained), name="date")
    return pd.DataFrame({"price": (100 * np.exp(chained.cumsum())).round(4)}, days)


def case_id(value):
    """Name a test's case after its file. Other parameters keep pytest's own names."""
    return value.name if isinstance(value, Path) else None


def state_null(state):
    """An AR(4) with drift, fitted to a US state's house prices, in the form of the processes in `nulls.NULLS`."""
    changes = np.diff(np.log(frame(US_STATES)[state].to_numpy()))
    lagged = [changes[4 - lag : -lag] for lag in range(1, 5)]
    design = np.column_stack([np.ones(len(changes) - 4), *lagged])
    fitted = np.linalg.lstsq(design, changes[4:])[0]
    residuals = changes[4:] - design @ fitted

    def draw(random, shape, _control_window):
        shocks = fitted[0] + random.choice(residuals, shape)
        return signal.lfilter([1], [1, *-fitted[1:]], shocks, axis=1)

    return draw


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
