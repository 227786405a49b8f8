"""`test --panel`: is a group of series explosive together?"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bubblewatch.backtest.samples import Sample
from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError, TooShortError
from bubblewatch.core.offline import panel, suprema
from bubblewatch.core.periods import PERIOD_OF
from bubblewatch.core.records import finite
from bubblewatch.core.thresholds.table import TableKey
from bubblewatch.progress import progress_bar


def panel_test(samples: Sequence[Sample], numbers: Sequence[Floats], paths: int, seed: int) -> dict[str, Any]:
    first = samples[0]
    settings = samples[0].config.settings
    if len(samples) < 2 or any(sample.config.settings.frequency != settings.frequency for sample in samples):
        raise InputError("a panel needs two or more series of one frequency: pass --all-columns, or --resample")
    period = PERIOD_OF[settings.frequency] if first.axis.dated else int
    by_period = [
        dict(zip(map(period, sample.days), own, strict=True)) for sample, own in zip(samples, numbers, strict=True)
    ]
    days = [day for day in first.days if all(period(day) in one for one in by_period)]
    if len(days) < settings.min_window:
        raise TooShortError(
            f"the series share {len(days)} dates, but min_window is {settings.min_window}: drop the shortest"
        )
    key = TableKey.of(settings)
    values = np.array([[one[period(day)] for day in days] for one in by_period])
    with progress_bar("Bootstrapping the panel") as progress:
        null = panel.bootstrap(key, values, paths, seed, progress)
    mean = panel.mean_sequence(key, values)
    thresholds = np.quantile(null, 1 - settings.alpha, axis=0)
    gsadf = suprema.outcome(float(np.fmax.reduce(mean)), np.fmax.reduce(null, axis=1), settings.alpha)
    rows = zip(map(first.axis.format, days), mean.tolist(), thresholds.tolist(), strict=True)
    readings = [{"time": time, "bsadf": finite(found), "threshold": finite(limit)} for time, found, limit in rows]
    return {"gsadf": gsadf._asdict(), "paths": len(null), "readings": readings}
