"""`sweep`: which episodes survive a change of settings?"""

import math
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple, Unpack

from bubblewatch.backtest.replay import replay_samples
from bubblewatch.backtest.samples import Sample, drop_invalid, read_samples
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.records import Observations
from bubblewatch.core.settings import TICKS, Settings
from bubblewatch.engine.series_config import SeriesConfig
from bubblewatch.keywords import ReplayKeywords, shows_keywords
from bubblewatch.reader.options import ReadOptions, VintageOptions
from bubblewatch.research.findings import Findings
from bubblewatch.saved_fits import with_saved_files
from bubblewatch.sinks.text.tables import format_table

_MAX_COMBINATIONS = 500
# A sweep reads its source once, so it cannot vary the settings that change what is read.
_READING_SETTINGS = ("frequency", "divide_by", "fundamentals", "against", "var_rate", "join", "join_delay_days", *TICKS)


class _FoundEpisode(NamedTuple):
    """An episode under one combination of settings. Its times are as published: ISO dates, or numbers."""

    combination: int  # an index into the list of combinations
    direction: str
    start: Any
    end: Any  # None while the episode is open


@dataclass
class _MergedEpisode:
    """Overlapping episodes of one direction."""

    direction: str
    start: Any
    end: Any
    found_by: set[int] = field(default_factory=set)  # the indexes of the combinations

    def overlaps(self, later: _FoundEpisode) -> bool:
        return self.end is None or later.start < self.end

    def add(self, episode: _FoundEpisode) -> None:
        self.found_by.add(episode.combination)
        if self.end:  # once one episode is open, the merged one stays open
            self.end = max(self.end, episode.end) if episode.end else episode.end

    def as_json(self, combination_count: int) -> dict[str, Any]:
        return {
            "direction": self.direction,
            "start": self.start,
            "end": self.end,
            "found_by": sorted(self.found_by),
            "share": len(self.found_by) / combination_count,
        }


@shows_keywords(Settings, ReadOptions, VintageOptions)
def sweep(source: Any, grid: Mapping[str, Sequence[Any]], **keywords: Unpack[ReplayKeywords]) -> Findings:
    """Backtest under every combination of some settings, to see which episodes do not depend on them.

    Parameters
    ----------
    source : path, URL, DataFrame, Series or sequence of numbers
        The prices. pandas, polars and Arrow objects all serve.
    grid : mapping
        The values to try for each setting, such as `{"lags": [0, 1, 2]}`.

    Returns
    -------
    Findings
        Each episode, with the share of the combinations that find it. Overlapping episodes count as one.

    Examples
    --------
    >>> import numpy as np
    >>> prices = 100 + 1.06 ** np.arange(80) + np.random.default_rng(0).normal(size=80)
    >>> float(sweep(prices, {"confirm": [1, 3]}).episodes["share"].max())
    1.0
    """
    options: dict[str, Any] = dict(keywords)
    _check_grid(grid, options)
    combinations = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    reading_options = {*ReadOptions.model_fields, "join"}
    common = {name: value for name, value in options.items() if name not in reading_options}
    all_series: list[dict[str, Any]] = []
    for sample in read_samples(source, options | combinations[0]):
        base = {"frequency": sample.config.settings.frequency} | common
        length = len(sample.observations)
        configs = [SeriesConfig.of(with_saved_files(base | combination), length) for combination in combinations]
        episodes = []
        for index, config in enumerate(configs):
            episodes += _replay_episodes(sample, config, index)
        merged = [episode.as_json(len(combinations)) for episode in _merge_overlapping(episodes)]
        all_series.append({"name": sample.name, "episodes": merged})
    rows = _episode_rows(all_series, len(combinations))
    summary = format_table(rows) if rows else "No episodes."
    return Findings({"combinations": combinations, "series": all_series}, summary, rows)


def _check_grid(grid: Mapping[str, Sequence[Any]], options: Mapping[str, Any]) -> None:
    for name, values in grid.items():
        if isinstance(values, str) or not isinstance(values, Sized) or name in options:
            raise SettingsError(
                f"a sweep needs a list of values for {name}, and {name} must not also be set on its own"
            )
    for name in grid:
        if name in _READING_SETTINGS:
            raise SettingsError(f"{name} changes what is read, and cannot be swept: replay once for each value")
    if not 0 < math.prod(map(len, grid.values())) <= _MAX_COMBINATIONS:
        raise SettingsError(f"a sweep takes from 1 to {_MAX_COMBINATIONS} combinations of settings")


def _replay_episodes(sample: Sample, config: SeriesConfig, combination: int) -> list[_FoundEpisode]:
    # These settings may accept an observation that the first combination rejected, so all are checked again.
    rejected = [observation for observation, _ in sample.rejected]
    observations = sorted([*sample.observations, *rejected], key=lambda observation: observation.day)
    variant = drop_invalid(replace(sample, config=config, rejected=[]), Observations.of(observations))
    if not variant.observations:
        return []
    (series,) = replay_samples([variant]).to_dict()["series"]
    return [_FoundEpisode(combination, row["direction"], row["start"], row["end"]) for row in series["episodes"]]


def _merge_overlapping(episodes: list[_FoundEpisode]) -> list[_MergedEpisode]:
    merged = []
    latest_by_direction: dict[str, _MergedEpisode] = {}
    for episode in sorted(episodes, key=lambda episode: episode.start):
        latest = latest_by_direction.get(episode.direction)
        if latest is None or not latest.overlaps(episode):
            latest = _MergedEpisode(episode.direction, episode.start, episode.end)
            latest_by_direction[episode.direction] = latest
            merged.append(latest)
        latest.add(episode)
    return merged


def _episode_rows(all_series: list[dict[str, Any]], combination_count: int) -> list[dict[str, Any]]:
    return [
        {
            "series": series["name"],
            "direction": episode["direction"],
            "start": episode["start"],
            "end": episode["end"] or "open",
            "found by": f"{len(episode['found_by'])} of {combination_count}",
        }
        for series in all_series
        for episode in series["episodes"]
    ]
