"""The demo: the real engine and store, on bundled data."""

from importlib import resources
from pathlib import Path

import numpy as np

from bubblewatch.backtest.replay import replay_samples
from bubblewatch.backtest.result import Result
from bubblewatch.backtest.samples import read_samples
from bubblewatch.core.errors import InputError

_OIL_CREDIT = "West Texas Intermediate spot price, US dollars a barrel. Source: US Energy Information Administration."
_SIMULATED_NOTE = (
    "Not a real price: a random walk with a bubble from 2008-01 to 2011-12. Any other episode is a false alarm."
)
# The simulated series, in months from January 2000.
_MONTHS = 240
_BUBBLE_START = 96
_COLLAPSE = 144
_BUBBLE_ROOT = 1.012


def make_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder} ({error.strerror}): pass --folder") from None
    return folder


def run_demo(folder: Path) -> Result:
    """Replay both series into a database and a report in `folder`. A second run finds only duplicates."""
    make_folder(folder)
    oil_csv = (resources.files(__name__) / "wti.csv").read_bytes()
    (oil,) = read_samples(oil_csv, {"series": "WTI crude oil", "transform": "level"})
    (simulated,) = read_samples(_simulated_csv(), {"series": "Simulated bubble", "transform": "level"})
    oil.note = _OIL_CREDIT
    simulated.note = _SIMULATED_NOTE
    result = replay_samples([oil, simulated], folder / "demo.db")
    result.to_html(folder / "report.html")
    return result


def _simulated_csv() -> bytes:
    """Return a random walk with one bubble, which collapses to the price from which it started."""
    noise = np.random.default_rng(0).normal(size=_MONTHS)
    prices = [100.0]
    for month in range(1, _MONTHS):
        if month == _COLLAPSE:
            expected = prices[_BUBBLE_START - 1]
        elif _BUBBLE_START <= month < _COLLAPSE:
            expected = prices[-1] * _BUBBLE_ROOT
        else:
            expected = prices[-1]
        prices.append(expected + 2 * noise[month])
    rows = (f"{2000 + month // 12}-{month % 12 + 1:02}-01,{price:.2f}\n" for month, price in enumerate(prices))
    return ("date,price\n" + "".join(rows)).encode()
