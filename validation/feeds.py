"""What spoiled feeds do to the monitor, and whether it says so."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from support.data import PANELS, reference
from support.simulations import spoiled
from support.simulations.spoiled import DAILY, MONTHLY, Design, Rates
from validation.papers import Row

_PATHS = 1000
Spoil = Callable[[pd.Series], pd.Series]


def _real_changes(design: Design, prices: pd.DataFrame) -> np.ndarray:
    """Return stretches of real changes with their signs flipped at random, which removes any real bubble."""
    random = np.random.default_rng(0)
    length = len(design.dates)
    columns = [np.diff(np.log(prices[name].dropna())) for name in prices]
    columns = [changes for changes in columns if len(changes) > length]
    paths = []
    for _ in range(_PATHS):
        changes = columns[random.integers(len(columns))]
        start = random.integers(len(changes) - length)
        paths.append(changes[start : start + length] * random.choice([-1, 1], length))
    return np.array(paths)


def _row(label: str, rates: Rates) -> Row:
    raised = [f"`{kind}` {share:.0%}" for kind, share in sorted(rates.notices.items()) if share >= 0.05]
    return {
        "Feed": label,
        "Power": f"{rates.power:.0%}",
        "False alarms": f"{rates.false_alarms:.1%}",
        "Notice raised": ", ".join(raised) or "none",
    }


def _rows(name: str, design: Design, changes: np.ndarray, cases: dict[str, Spoil | None]) -> Iterator[Row]:
    for label, spoil in cases.items():
        yield _row(f"{name}, {label}", spoiled.rates(design, changes, spoil))


def spoiled_feeds() -> Iterator[Row]:
    industries = pd.read_csv(reference(PANELS["industries"], "panels"), index_col="date")
    monthly: dict[str, Spoil | None] = {
        "clean": None,
        "halted for 12 months": partial(spoiled.halted, start=135, length=12),
        "on a tick of 1 deviation": partial(spoiled.on_tick, deviations=1),
        "on a tick of 4 deviations": partial(spoiled.on_tick, deviations=4),
        "interpolated from quarters": partial(spoiled.interpolated, step=3),
        "with a hole of 12 months": partial(spoiled.without, start=150, length=12),
        "re-based to a half": partial(spoiled.rescaled, start=160, factor=0.5),
        "re-based by a fifth": partial(spoiled.rescaled, start=160, factor=0.8),
        "turned quarterly": partial(spoiled.thinned, start=120, step=3),
    }
    yield from _rows("Monthly industries", MONTHLY, _real_changes(MONTHLY, industries), monthly)

    nasdaq = pd.read_csv(reference("nasdaq_daily.csv"), index_col="date")
    daily: dict[str, Spoil | None] = {
        "clean": None,
        "halted for 20 days": partial(spoiled.halted, start=490, length=20),
        "on a tick of 1 deviation": partial(spoiled.on_tick, deviations=1),
        "on a tick of 4 deviations": partial(spoiled.on_tick, deviations=4),
        "interpolated from weeks": partial(spoiled.interpolated, step=5),
        "with weekends filled forward": spoiled.with_weekends,
        "with a hole of 30 days": partial(spoiled.without, start=520, length=30),
        "split three for two": partial(spoiled.rescaled, start=540, factor=2 / 3),
        "split five for four": partial(spoiled.rescaled, start=540, factor=0.8),
        "re-based by 0.7": partial(spoiled.rescaled, start=540, factor=0.7),
        "turned weekly": partial(spoiled.thinned, start=400, step=5),
    }
    yield from _rows("Daily NASDAQ", DAILY, _real_changes(DAILY, nasdaq), daily)


def seasons() -> Iterator[Row]:
    walks = spoiled.walks(MONTHLY, 4 * _PATHS, 0.003)
    cases: dict[str, tuple[Spoil | None, dict[str, Any]]] = {
        "no season": (None, {}),
        "no season, `seasonal`": (None, {"seasonal": True}),
        "a season": (spoiled.with_season, {}),
        "a season, `seasonal`": (spoiled.with_season, {"seasonal": True}),
    }
    for statistic in ("bsadf", "robust"):
        for label, (spoil, settings) in cases.items():
            yield _row(f"`{statistic}`, {label}", spoiled.rates(MONTHLY, walks, spoil, statistic=statistic, **settings))
