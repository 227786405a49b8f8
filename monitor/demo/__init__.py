"""The demo: the real engine and store, on bundled data."""

from importlib import resources
from pathlib import Path

import numpy as np

from bubblewatch.backtest.replay import replay_samples
from bubblewatch.backtest.result import Result
from bubblewatch.backtest.samples import read_samples
from bubblewatch.core.errors import InputError

_CREDIT = "West Texas Intermediate spot price, US dollars a barrel. Source: US Energy Information Administration."
_SIMULATED = (
    "Not a real price: a random walk with a bubble from 2008-01 to 2011-12. Any other episode is a false alarm."
)


def make_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder} ({error.strerror}): pass --folder") from None
    return folder


def run_demo(folder: Path) -> Result:
    """Running it again finds only duplicates, and changes nothing."""
    make_folder(folder)
    crude = (resources.files(__name__) / "wti.csv").read_bytes()
    (oil,) = read_samples(crude, {"series": "WTI crude oil", "transform": "level"})
    (simulated,) = read_samples(_simulated(), {"series": "Simulated bubble", "transform": "level"})
    oil.note = _CREDIT
    simulated.note = _SIMULATED
    result = replay_samples([oil, simulated], folder / "demo.db")
    result.to_html(folder / "report.html")
    return result


def _simulated() -> bytes:
    noise = np.random.default_rng(0).normal(size=240)
    prices = [100.0]
    for month in range(1, 240):
        before = prices[95] if month == 144 else prices[-1] * (1.012 if 96 <= month < 144 else 1)
        prices.append(before + 2 * noise[month])
    rows = (f"{2000 + month // 12}-{month % 12 + 1:02}-01,{price:.2f}\n" for month, price in enumerate(prices))
    return ("date,price\n" + "".join(rows)).encode()
