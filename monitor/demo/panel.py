"""A made-up panel for the desk. It ends with last month, so that some episodes are open."""

from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bubblewatch.backtest.replay import replay_samples
from bubblewatch.backtest.samples import Sample, drop_invalid
from bubblewatch.core.compiled import Floats
from bubblewatch.core.periods import DATED, PERIOD_OF, first_day
from bubblewatch.core.records import Observation, Observations
from bubblewatch.engine.series_config import SeriesConfig

NOTE = "a demo on simulated prices, none of them real"
_MONTHS = 300
_BUBBLE_CHANCE = 0.7  # that a series takes part in one of its group's bubbles


class _Group(NamedTuple):
    name: str
    series_count: int
    volatility: float
    burst_months: tuple[int, ...]  # its series' bubbles burst around these


_GROUPS = (
    _Group("shares", series_count=10, volatility=0.04, burst_months=(70, 190, 304)),
    _Group("housing", series_count=8, volatility=0.015, burst_months=(110, 296)),
    _Group("metals", series_count=6, volatility=0.05, burst_months=(150, 250)),
)


def store_panel(path: Path) -> None:
    """Simulate the panel, and store it in a new SQLite database that replaces any at `path`."""
    random = np.random.default_rng(0)
    this_month = PERIOD_OF["monthly"](date.today().toordinal())
    days = [first_day(month, "monthly") for month in range(this_month - _MONTHS, this_month)]
    samples = []
    for group in _GROUPS:
        config = SeriesConfig.of({"group": f"Simulated {group.name}"})
        for number in range(1, group.series_count + 1):
            name = f"sim-{group.name}-{number}"
            prices = _draw_prices(group, random).tolist()
            observations = [Observation(name, day, price) for day, price in zip(days, prices, strict=True)]
            samples.append(drop_invalid(Sample(name, config, DATED), Observations.of(observations)))
    for suffix in ("", "-wal", "-shm"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    replay_samples(samples, path)


def _draw_prices(group: _Group, random: np.random.Generator) -> Floats:
    log_prices = 4 + random.normal(0, group.volatility, _MONTHS).cumsum()
    for usual_month in group.burst_months:
        burst_month = usual_month + int(random.integers(-8, 9))
        height = random.uniform(0.4, 1.5)
        if random.random() < _BUBBLE_CHANCE:
            log_prices += _bubble(burst_month, height)
    return np.asarray(np.exp(log_prices).round(2))


def _bubble(burst_month: int, height: float) -> Floats:
    """Return a bubble in the log price, which grows slowly to `height` and then deflates quickly."""
    months_after = np.arange(_MONTHS) - burst_month
    exponent = np.where(months_after < 0, months_after / 14, -months_after / 4)
    return np.asarray(height * np.exp(exponent))
