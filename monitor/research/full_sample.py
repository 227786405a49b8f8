"""One path under the full-sample tests: its suprema, their p-values, and its episodes."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.detection.episodes import EpisodeTracker
from bubblewatch.core.offline import suprema
from bubblewatch.core.offline.bootstrap import Bootstrap
from bubblewatch.core.records import Episode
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
