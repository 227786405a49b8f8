"""A made-up panel for the desk. It ends with last month, so that some episodes are open."""

from datetime import date
from pathlib import Path

import numpy as np

from bubblewatch.backtest.replay import replay_samples
from bubblewatch.backtest.samples import Sample, drop_invalid
from bubblewatch.core.periods import DATED, PERIOD_OF, first_day
from bubblewatch.core.records import Observation, Observations
from bubblewatch.engine.series_config import SeriesConfig

NOTE = "a demo on simulated prices, none of them real"
_MONTHS = 300
# For each kind: how many, their volatility, and the months around which their bubbles burst.
_KINDS = {"shares": (10, 0.04, (70, 190, 304)), "housing": (8, 0.015, (110, 296)), "metals": (6, 0.05, (150, 250))}


def store_panel(path: Path) -> None:
    """In place of any earlier one."""
    chance = np.random.default_rng(0)
    first = PERIOD_OF["monthly"](date.today().toordinal()) - _MONTHS
    samples = []
    for kind, (count, volatility, bursts) in _KINDS.items():
        config = SeriesConfig.of({"group": f"Simulated {kind}"})
        for number in range(1, count + 1):
            logs = 4 + chance.normal(0, volatility, _MONTHS).cumsum()
            for burst in bursts:
                logs += _bubble(burst + int(chance.integers(-8, 9)), chance.uniform(0.4, 1.5)) * (chance.random() < 0.7)
            name = f"sim-{kind}-{number}"
            values = np.exp(logs).round(2).tolist()
            observations = [Observation(name, first_day(first + t, "monthly"), x) for t, x in enumerate(values)]
            samples.append(drop_invalid(Sample(name, config, DATED), Observations.of(observations)))
    for ending in ("", "-wal", "-shm"):
        Path(f"{path}{ending}").unlink(missing_ok=True)
    replay_samples(samples, path)


def _bubble(burst: int, height: float) -> np.ndarray:
    since = np.arange(_MONTHS) - burst
    return np.asarray(height * np.exp(np.where(since < 0, since / 14, -since / 4)))
