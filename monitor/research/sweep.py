"""`sweep`: which episodes survive a change of settings?"""

import math
from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace
from itertools import product
from typing import Any

from bubblewatch.backtest.replay import replay_samples
from bubblewatch.backtest.samples import Sample, drop_invalid, read_samples
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.records import Observations
from bubblewatch.core.settings import TICKS
from bubblewatch.engine.series_config import SeriesConfig
from bubblewatch.reader.options import ReadOptions
from bubblewatch.research.findings import Findings
from bubblewatch.saved_fits import with_fit
from bubblewatch.sinks.text.tables import format_table

_MOST = 500
_FIXED = ("frequency", "divide_by", "fundamentals", "join", "join_delay_days", *TICKS)


def sweep(source: Any, grid: Mapping[str, Sequence[Any]], **options: Any) -> Findings:
    """Replay under every combination in `grid`, such as `{"lags": [0, 1, 2]}`, and count who finds each episode.

    Overlapping episodes of one direction count as one, from the earliest start to the latest end.
    """
    for name, values in grid.items():
        if isinstance(values, str) or not isinstance(values, Sized) or name in options:
            raise SettingsError(f"a sweep needs a list of values for {name}, and no other value for it")
    if fixed := [name for name in grid if name in _FIXED]:
        raise SettingsError(f"{fixed[0]} changes what is read, and cannot be swept: replay once for each value")
    if not 0 < math.prod(map(len, grid.values())) <= _MOST:
        raise SettingsError(f"a sweep takes from 1 to {_MOST} combinations of settings")
    combinations = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    common = {name: value for name, value in options.items() if name not in (*ReadOptions.model_fields, "join")}
    series: list[dict[str, Any]] = []
    for sample in read_samples(source, options | combinations[0]):
        base = {"frequency": sample.config.settings.frequency} | common
        configs = [
            SeriesConfig.of(with_fit(base | combination), len(sample.observations)) for combination in combinations
        ]
        found = [(episode, i) for i, config in enumerate(configs) for episode in _episodes(sample, config)]
        series.append({"name": sample.name, "episodes": _merged(found, len(combinations))})
    rows = [
        {
            "series": one["name"],
            "direction": e["direction"],
            "start": e["start"],
            "end": e["end"] or "open",
            "found by": f"{len(e['found_by'])} of {len(combinations)}",
        }
        for one in series
        for e in one["episodes"]
    ]
    return Findings({"combinations": combinations, "series": series}, format_table(rows) if rows else "No episodes.")


def _episodes(sample: Sample, config: SeriesConfig) -> list[dict[str, Any]]:
    everything = sorted(
        [*sample.observations, *(observation for observation, _ in sample.rejected)], key=lambda o: o.day
    )
    variant = drop_invalid(replace(sample, config=config, rejected=[]), Observations.of(everything))
    return replay_samples([variant]).to_dict()["series"][0]["episodes"] if variant.observations else []


def _merged(found: list[tuple[dict[str, Any], int]], combinations: int) -> list[dict[str, Any]]:
    merged: list[dict[str, Any]] = []
    latest: dict[str, dict[str, Any]] = {}
    for episode, index in sorted(found, key=lambda pair: pair[0]["start"]):
        direction = episode["direction"]
        start = episode["start"]
        end = episode["end"]
        group = latest.get(direction)
        if group is None or (group["end"] is not None and group["end"] <= start):
            group = latest[direction] = {"direction": direction, "start": start, "end": end, "found_by": []}
            merged.append(group)
        group["end"] = group["end"] and end and max(group["end"], end)
        group["found_by"] = sorted({*group["found_by"], index})
        group["share"] = len(group["found_by"]) / combinations
    return merged
