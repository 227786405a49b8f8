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
from bubblewatch.reader.table.header import format_names

log = logging.getLogger(__name__)


def read_providers(join: Any, wanted: Sequence[str]) -> dict[str, JoinedSeries]:
    """`join` is a source, a list of them, or a mapping from inputs to sources. A lone column serves a lone input."""
    if not wanted:
        raise InputError("--join brings inputs, and none is used: pass --divide-by or --fundamentals")
    if isinstance(join, Mapping):
        sources = [(source, [name]) for name, source in join.items()]
    else:
        sources = [(source, list(wanted)) for source in (join if isinstance(join, (list, tuple)) else [join])]
    providers: dict[str, JoinedSeries] = {}
    for source, names in sources:
        # As daily, no two dates share a period, so the values may come at any intervals.
        found = Reader(ReadOptions.model_validate({"all_columns": True}), frequency="daily").read(source)
        if not found[0].dated:
            raise InputError("the file for --join has no dates")
        for name, prices in _matched(found, names).items():
            providers[name] = JoinedSeries([int(row.time) for row in prices.rows], prices.values())
            log.info("note: %r is joined from %r, with %s values", name, prices.name, f"{len(prices.rows):,}")
    return providers


def _matched(found: list[ParsedSeries], names: list[str]) -> dict[str, ParsedSeries]:
    by_name = {vocabulary.fold(prices.name): prices for prices in found}
    matched = {name: by_name[vocabulary.fold(name)] for name in names if vocabulary.fold(name) in by_name}
    if not matched and len(found) == len(names) == 1:
        return {names[0]: found[0]}
    if not matched:
        raise InputError(
            f"the file for --join has {format_names([p.name for p in found])}, and none of {format_names(names)}"
        )
    return matched
