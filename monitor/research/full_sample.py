"""One path under the full-sample tests: its suprema, their p-values, and its episodes."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from bubblewatch.backtest.samples import Sample
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.detection.episodes import EpisodeTracker
from bubblewatch.core.errors import InputError, TooShortError
from bubblewatch.core.offline import panel, suprema
from bubblewatch.core.offline.bootstrap import Bootstrap
from bubblewatch.core.periods import PERIOD_OF
from bubblewatch.core.records import Episode, finite
from bubblewatch.core.settings import Settings
from bubblewatch.core.thresholds.table import TableKey
from bubblewatch.progress import progress_bar
from bubblewatch.threshold_cache import critical_values_for

_BOOTSTRAP_PATHS = 399
_MOST_PATHS = 20_000


@lru_cache(maxsize=16)
def _gaussian_null(key: TableKey, length: int, paths: int | None, seed: int) -> Floats:
    with progress_bar("Simulating critical values") as progress:
        return suprema.null_suprema(key, length, paths, seed, progress)


class Examination:
    """Times are places in `numbers`."""

    def __init__(self, numbers: Floats, settings: Settings, paths: int | None, seed: int) -> None:
        # The ADF and SADF beside a scan have the settings' lags, which its own key leaves out.
        key = TableKey.of(settings).model_copy(update={"lags": settings.lags})
        self._alpha = settings.series_alpha
        key = key.model_copy(update={"lag_rule": settings.lag_rule if settings.lags else "fixed"})
        self.null = _gaussian_null(key, len(numbers), paths, seed)
        self.readings = BaseDetector(critical_values_for(settings.model_copy(update={"fundamentals": ()}))).compute(
            numbers
        )
        # Enough paths for a p-value to come out below alpha.
        paths = paths or min(max(_BOOTSTRAP_PATHS, math.ceil(2 / self._alpha)), _MOST_PATHS)
        with progress_bar("Bootstrapping") as progress:
            self._bootstrap = Bootstrap(key, numbers, paths, seed, progress)

    def tests(self) -> dict[str, Any]:
        statistics = self.readings.bsadf
        forward = self.readings.adf
        found = (forward[-1], np.fmax.reduce(forward), np.fmax.reduce(statistics))
        bootstrapped = self._bootstrap.of_suprema()
        tests = {
            name: suprema.outcome(float(found[i]), self.null[:, i], self._alpha)._asdict()
            | bootstrapped[name]._asdict()
            for i, name in enumerate(suprema.NAMES)
        }
        if math.isnan(found[2]):
            return tests | {"explosive": None, "direction": None}
        direction = "up" if self.readings.rising[np.nanargmax(statistics)] else "down"
        return tests | {"explosive": bootstrapped["gsadf"].larger <= self._alpha, "direction": direction}

    def episodes(self, confirm: int, release: int) -> list[Episode]:
        tracker = EpisodeTracker(confirm, release)
        events = [event for i, reading in tracker.relevant(self.readings) for event in tracker.step(i, reading)]
        return [episode for kind, episode in events if kind == "end"] + ([tracker.open] if tracker.open else [])

    def passes_bootstraps(self, episode: Episode) -> bool:
        chosen = np.zeros(len(self.readings), bool)
        chosen[episode.start : episode.end] = True
        return self._bootstrap.of_dates(chosen).larger <= self._alpha

    def passes_gaussian(self, episode: Episode) -> bool:
        return suprema.p_value(episode.peak_bsadf, self.null[:, suprema.NAMES.index("gsadf")]) <= self._alpha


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
