"""`--join`: inputs from other files."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from bubblewatch.core.errors import InputError
from bubblewatch.core.records.joins import JoinedSeries
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.options import ReadOptions, VintageOptions
from bubblewatch.reader.read import Reader
from bubblewatch.reader.series.parsed import ParsedSeries
from bubblewatch.reader.table.base import format_names
from bubblewatch.reader.vintages.layouts import find_layout
from bubblewatch.reader.vintages.read import is_folder, read_as_published

log = logging.getLogger(__name__)


def read_joined_series(join: Any, wanted: Sequence[str], vintages: VintageOptions) -> dict[str, ParsedSeries]:
    """Return the series that `join` has for the `wanted` inputs, by the name of the input.

    `join` is a source, a list of sources, or a mapping from inputs to sources.
    """
    if not wanted:
        raise InputError("no setting uses the inputs from --join: pass --divide-by, --against or --fundamentals")
    joined: dict[str, ParsedSeries] = {}
    if isinstance(join, Mapping):
        for name, source in join.items():
            joined |= _read_inputs(source, [name], vintages)
    else:
        sources = join if isinstance(join, (list, tuple)) else [join]
        for source in sources:
            joined |= _read_inputs(source, wanted, vintages)
    return joined


def as_joined(series: ParsedSeries) -> JoinedSeries:
    return JoinedSeries([int(time) for time in series.rows.times], series.values())


def _read_inputs(source: Any, names: Sequence[str], vintages: VintageOptions) -> dict[str, ParsedSeries]:
    # As daily, no two dates share a period, so the values may come at any intervals.
    reader = Reader(ReadOptions.model_validate({"all_columns": True}), frequency="daily")
    all_series = read_as_published(reader, source, _own_vintage_options(reader, source, vintages))
    if not all_series[0].dated:
        raise InputError("the file for --join has no dates")
    joined = _match_names(all_series, names)
    for name, series in joined.items():
        log.info("note: %r is joined from %r, with %s values", name, series.name, f"{len(series.rows):,}")
        if vintages.are_given and not series.releases:
            log.info("note: %r has no vintages, so a value is taken as known `join_delay_days` after its date", name)
    return joined


def _own_vintage_options(reader: Reader, source: Any, prices: VintageOptions) -> VintageOptions:
    """A joined file follows its own dates of publication, in whichever layout it has them."""
    if not prices.are_given or is_folder(source):
        return prices
    table = reader.table_of(source)
    has_same_column = any(column.name == prices.published for column in table.columns)
    published = prices.published if has_same_column else find_layout(table)
    return VintageOptions.model_validate({"published": published, "as_of": prices.as_of})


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
