"""Real prices for the demo's desk: the US states' house prices and the oil price, up to the end of 2005."""

import json
from datetime import date
from importlib import resources
from pathlib import Path

from bubblewatch.backtest.replay import replay_samples
from bubblewatch.backtest.samples import read_samples

TODAY = date(2005, 12, 31)
NOTE = "a demo on real prices, cut off at the end of 2005"
_HOUSES = {
    "all_columns": True,
    "asset": "housing",
    "group": "US house prices",
    "unit": "index points",
    "credit": "US Federal Housing Finance Agency",
}
_OIL = {
    "series": "WTI crude oil",
    "asset": "commodity",
    "group": "Oil",
    "unit": "US dollars a barrel",
    "credit": "US Energy Information Administration",
}


def store_panel(path: Path) -> None:
    """Store the prices in a new SQLite database that replaces any at `path`."""
    folder = resources.files(__package__)
    header, line_end, rows = (folder / "us_states_quarterly.csv").read_text().partition("\n")
    state_names = json.loads((folder / "us_state_names.json").read_text())
    states = ",".join(state_names.get(column, column) for column in header.strip().split(","))
    span = {"end": TODAY.isoformat()}
    samples = read_samples(f"{states}{line_end}{rows}".encode(), _HOUSES | span)
    samples += read_samples((folder / "wti.csv").read_bytes(), _OIL | span)
    for suffix in ("", "-wal", "-shm"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    replay_samples(samples, path)
