"""The full-sample tests, of one series and of a panel: the suprema, their p-values, and the episodes."""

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

_P_VALUES = {"gaussian": "p_value", "wild": "wild_p_value", "sieve": "sieve_p_value"}  # the field of each null
_MIN_BOOTSTRAP_PATHS = 399
_MAX_BOOTSTRAP_PATHS = 20_000


class FullSampleTest:
    """The ADF, SADF and GSADF tests of one series. The times of its episodes are positions in `tested_values`."""

    def __init__(self, tested_values: Floats, settings: Settings, paths: int | None, seed: int) -> None:
        self._alpha = settings.series_alpha
        # Some statistics leave the lags out of their key, but the ADF and SADF beside them use the settings' lags.
        lag_rule = settings.lag_rule if settings.lags else "fixed"
        key = TableKey.of(settings).model_copy(update={"lags": settings.lags, "lag_rule": lag_rule})
        self._gaussian_null = _gaussian_null(key, len(tested_values), paths, seed)

        self.readings = BaseDetector(critical_values_for(settings.without_fundamentals())).compute(tested_values)

        # There must be enough paths for a p-value to come out below alpha.
        bootstrap_paths = paths or min(max(_MIN_BOOTSTRAP_PATHS, math.ceil(2 / self._alpha)), _MAX_BOOTSTRAP_PATHS)
        with progress_bar("Bootstrapping") as progress:
            self._bootstrap = Bootstrap(key, tested_values, bootstrap_paths, seed, progress)

    @property
    def gaussian_path_count(self) -> int:
        return len(self._gaussian_null["gsadf"])

    def results(self) -> dict[str, Any]:
        """Return each test's statistic and p-values, and whether the series is explosive, as `--json` prints them."""
        readings = self.readings
        statistics = {
            "adf": readings.adf[-1],
            "sadf": np.fmax.reduce(readings.adf),
            "gsadf": np.fmax.reduce(readings.bsadf),
        }
        bootstrapped = self._bootstrap.of_suprema()
        results: dict[str, Any] = {}
        for name, statistic in statistics.items():
            gaussian = suprema.significance(float(statistic), self._gaussian_null[name], self._alpha)
            results[name] = gaussian._asdict() | bootstrapped[name]._asdict()
        if math.isnan(statistics["gsadf"]):
            return results | {"explosive": None, "direction": None, "decided_by": None, "disagreeing": []}
        gsadf = results["gsadf"]
        deciding = max(("wild", "sieve"), key=lambda null: gsadf[_P_VALUES[null]])
        is_explosive = bootstrapped["gsadf"].larger <= self._alpha
        disagreeing = [
            {"test": name, "null": null, "p_value": results[name][field]}
            for name in ("gsadf", "sadf", "adf")
            for null, field in _P_VALUES.items()
            if finite(results[name][field]) is not None and (results[name][field] <= self._alpha) != is_explosive
        ]
        return results | {
            "explosive": is_explosive,
            "direction": "up" if readings.rising[np.nanargmax(readings.bsadf)] else "down",
            "decided_by": {"test": "gsadf", "null": deciding, "p_value": gsadf[_P_VALUES[deciding]]},
            "disagreeing": disagreeing,
        }

    def episodes(self, confirm: int, release: int) -> list[Episode]:
        """Return the episodes in order. The last one may still be open."""
        tracker = EpisodeTracker(confirm, release)
        episodes = []
        for position, reading in tracker.relevant(self.readings):
            for event in tracker.step(position, reading):
                if event.kind == "end":
                    episodes.append(event.episode)
        if tracker.open:
            episodes.append(tracker.open)
        return episodes

    def passes_bootstraps(self, episode: Episode) -> bool:
        """Return whether the episode is significant under both the wild and the sieve bootstrap."""
        inside = np.zeros(len(self.readings), bool)
        inside[episode.start : episode.end] = True
        return self._bootstrap.of_dates(inside).larger <= self._alpha

    def passes_gaussian(self, episode: Episode) -> bool:
        """Return whether the episode's peak is significant against a Gaussian random walk."""
        return suprema.p_value(episode.peak_bsadf, self._gaussian_null["gsadf"]) <= self._alpha


@lru_cache(maxsize=16)
def _gaussian_null(key: TableKey, length: int, paths: int | None, seed: int) -> dict[str, Floats]:
    """Return each test's statistics on Gaussian random walks, by the test's name."""
    with progress_bar("Simulating critical values") as progress:
        simulated = suprema.null_suprema(key, length, paths, seed, progress)
    return dict(zip(suprema.NAMES, simulated.T, strict=True))


def panel_test(samples: Sequence[Sample], tested_values: Sequence[Floats], paths: int, seed: int) -> dict[str, Any]:
    """Test whether the series are explosive together, and return the panel GSADF with its readings."""
    first = samples[0]
    settings = first.config.settings
    if len(samples) < 2 or any(sample.config.settings.frequency != settings.frequency for sample in samples):
        raise InputError("a panel needs two or more series of one frequency: pass --all-columns, or --resample")
    days, values = _on_shared_days(samples, tested_values)
    if len(days) < settings.min_window:
        raise TooShortError(
            f"the series share {len(days)} dates, but min_window is {settings.min_window}: drop the shortest"
        )
    key = TableKey.of(settings)
    with progress_bar("Bootstrapping the panel") as progress:
        null = panel.bootstrap(key, values, paths, seed, progress)
    mean_bsadf = panel.mean_sequence(key, values)
    thresholds = np.quantile(null, 1 - settings.alpha, axis=0)
    gsadf = suprema.significance(float(np.fmax.reduce(mean_bsadf)), np.fmax.reduce(null, axis=1), settings.alpha)
    readings = [
        {"time": first.axis.format(day), "bsadf": finite(bsadf), "threshold": finite(threshold)}
        for day, bsadf, threshold in zip(days, mean_bsadf.tolist(), thresholds.tolist(), strict=True)
    ]
    return {"gsadf": gsadf._asdict(), "paths": len(null), "readings": readings}


def _on_shared_days(samples: Sequence[Sample], tested_values: Sequence[Floats]) -> tuple[list[int], Floats]:
    """Return the first series' days in the periods that all series share, and a row of values for each series."""
    first = samples[0]
    period_of = PERIOD_OF[first.config.settings.frequency] if first.axis.dated else int
    lookups = []
    for sample, values in zip(samples, tested_values, strict=True):
        lookups.append(dict(zip(map(period_of, sample.days), values, strict=True)))
    days = [day for day in first.days if all(period_of(day) in by_period for by_period in lookups)]
    rows = [[by_period[period_of(day)] for day in days] for by_period in lookups]
    return days, np.array(rows)
