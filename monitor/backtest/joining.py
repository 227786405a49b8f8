"""`--join`: inputs from other files."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from bubblewatch.core.errors import InputError
from bubblewatch.core.joins import JoinedSeries
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.read import Reader
from bubblewatch.reader.series.parsed import ParsedSeries
from bubblewatch.reader.table.base import format_names

log = logging.getLogger(__name__)


def read_joined_series(join: Any, wanted: Sequence[str]) -> dict[str, JoinedSeries]:
    """Return the series that `join` has for the `wanted` inputs, by the name of the input.

    `join` is a source, a list of sources, or a mapping from inputs to sources.
    """
    if not wanted:
        raise InputError("--join brings inputs, and none is used: pass --divide-by or --fundamentals")
    joined: dict[str, JoinedSeries] = {}
    if isinstance(join, Mapping):
        for name, source in join.items():
            joined |= _read_inputs(source, [name])
    else:
        sources = join if isinstance(join, (list, tuple)) else [join]
        for source in sources:
            joined |= _read_inputs(source, wanted)
    return joined


def _read_inputs(source: Any, names: Sequence[str]) -> dict[str, JoinedSeries]:
    # As daily, no two dates share a period, so the values may come at any intervals.
    reader = Reader(ReadOptions.model_validate({"all_columns": True}), frequency="daily")
    all_series = reader.read(source)
    if not all_series[0].dated:
        raise InputError("the file for --join has no dates")
    joined = {}
    for name, series in _match_names(all_series, names).items():
        joined[name] = JoinedSeries([int(time) for time in series.rows.times], series.values())
        log.info("note: %r is joined from %r, with %s values", name, series.name, f"{len(series.rows):,}")
    return joined


def _match_names(all_series: list[ParsedSeries], names: Sequence[str]) -> dict[str, ParsedSeries]:
    """Return the series for each input that one is named after. A lone series serves a lone input under any name."""
    if len(all_series) == 1 and len(names) == 1:
        return {names[0]: all_series[0]}
    by_name = {vocabulary.fold(series.name): series for series in all_series}
    matches = {name: by_name[vocabulary.fold(name)] for name in names if vocabulary.fold(name) in by_name}
    if not matches:
        available = format_names([series.name for series in all_series])
        raise InputError(f"the file for --join has {available}, and none of {format_names(names)}")
    return matches
