"""Which columns hold the series, and in long format which name them."""

import re
from collections.abc import Sequence

from bubblewatch.core.errors import InputError, NeedsOption
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.numbers import to_float
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.series.value_codes import RETURNS_ADVICE, mostly_returns
from bubblewatch.reader.table.header import Column, Table, format_names, label
from bubblewatch.reader.times.detect import TimeColumn


def key_columns(sheet: Table, timeline: TimeColumn, rows: Sequence[int], options: ReadOptions) -> list[Column]:
    """The columns that tell a long file's series apart; none for a wide file."""
    keys = (
        [sheet.find(options.series_column, "--series-column")]
        if options.series_column
        else _labels(sheet, timeline, rows, options)
    )
    for column in _dimensions(sheet, timeline, options):
        groups = {tuple(label(key.cells[i]) for key in (*keys, column)) for i in rows}
        if len({group[:-1] for group in groups}) < len(groups) <= len(rows) / 2 and all(group[-1] for group in groups):
            keys.append(column)
    return keys


def _dimensions(sheet: Table, timeline: TimeColumn, options: ReadOptions) -> list[Column]:
    """An index and its growth rate are two series, even if one ends before the other starts."""
    names = [vocabulary.fold(column.name.partition(":")[0]) for column in sheet.columns]
    # In SDMX, all that stands before the time is a dimension.
    before = names.index("time period") if {"time period", "obs value"} <= set(names) else 0
    return [
        column
        for i, (name, column) in enumerate(zip(names, sheet.columns, strict=True))
        if column not in timeline.columns
        and column.name not in options.column
        and (
            (i < before and (column.kind != "date" or len(set(column.cells)) < 3) and name != "obs value")
            or (name in vocabulary.DIMENSIONS and column.kind == "text")
        )
    ]


def _labels(sheet: Table, timeline: TimeColumn, rows: Sequence[int], options: ReadOptions) -> list[Column]:
    spoken_for = {name.casefold() for name in options.column}
    others = [c for c in sheet.columns if c not in timeline.columns and c.name.casefold() not in spoken_for]
    for column in others:
        if vocabulary.fold(column.name) == "series":
            return [column]

    def count(*columns: Column, timed: bool = False) -> int:
        times = timeline.times if timed else None
        return len({(times and times[i], *(column.cells[i] for column in columns)) for i in rows})

    one_firm = any(vocabulary.fold(column.name) in vocabulary.PERMANENT_IDS and count(column) == 1 for column in others)
    if one_firm and count(timed=True) == len(rows):
        return []
    coded = not any(column.kind == "text" and count(column) > 1 for column in others)
    labels = [
        column
        for column in others
        if (column.kind == "text" or vocabulary.fold(column.name) in vocabulary.SERIES or (coded and _is_code(column)))
        and 1 < count(column) <= len(rows) / 2
        and all(label(column.cells[i]) for i in rows)
    ]
    named = [column for column in labels if vocabulary.fold(column.name) in vocabulary.SERIES]
    if timeline.times is None or not labels or count(timed=True) == len(rows):
        return named[:1]
    most = count(*labels, timed=True)
    if most == count(timed=True):
        return named[:1]
    return next(([column] for column in named + labels if count(column, timed=True) == most), labels)


def _is_code(column: Column) -> bool:
    return bool(vocabulary.CODES.intersection(vocabulary.fold(column.name).split()))


def _is_id(column: Column, keys: list[Column]) -> bool:
    """Each series has a number of its own in it."""
    if column.named and not _is_code(column):
        return False
    series = set(zip(*(key.cells for key in keys), strict=True))
    pairs = set(zip(column.cells, *(key.cells for key in keys), strict=True))
    return 1 < len(set(column.cells)) == len(series) == len(pairs) < len(column.cells) / 2


def _close_of_bars(columns: list[Column]) -> Column | None:
    """Without a header, the last of open, high, low and close; or of low, high, open and close."""
    if len(columns) < 4 or not all(re.fullmatch(r"column \d+", column.name) for column in columns):
        return None
    rows = zip(*(column.cells[:500] for column in columns[:4]), strict=True)
    bars = [[x or 0.0 for x in bar] for row in rows if None not in (bar := [to_float(cell, "point") for cell in row])]
    for open_, low in ((0, 2), (2, 0)):
        within = all(bar[low] <= bar[i] <= bar[1] for bar in bars for i in (open_, 3))
        # Four series that never cross would pass that, but a close lies now above its open and now below.
        if within and len(bars) > 10 and 0.1 < sum(bar[open_] < bar[3] for bar in bars) / len(bars) < 0.9:
            return columns[3]
    return None


def value_columns(
    sheet: Table, taken: list[Column], keys: list[Column], options: ReadOptions, whole_panel: bool
) -> list[Column]:
    if options.column:
        return list(dict.fromkeys(sheet.find(name, "--column") for name in options.column))
    free = [column for column in sheet.columns if column not in taken]
    numeric = [column for column in free if column.kind == "number" and not (keys and _is_id(column, keys))]
    if not options.all_columns:
        for names in vocabulary.PRICE:
            # A price column that is not numeric is still the one meant: reading it reports why it cannot be used.
            matches = [column for column in free if _bare(column.name) in names and column.kind != "empty"]
            if "c" in names and not {"o", "c"} <= {_bare(column.name) for column in numeric}:
                break
            if "value" in names and any(_bare(column.name) in vocabulary.TRADING for column in numeric):
                break
            if len(matches) == 1:
                return matches
            if matches:
                break
    if not numeric:
        raise InputError(f"found no column of numbers among {format_names([column.name for column in sheet.columns])}")
    if len(numeric) == 1 or options.all_columns:
        return numeric
    if picked := [column for column in numeric if column.name.casefold() == (options.series or "").casefold()]:
        return picked
    if whole_panel:
        return numeric
    if close := _close_of_bars(numeric):
        return [close]
    choices = format_names([column.name for column in numeric])
    samples = ([to_float(cell, "point") for cell in column.cells[:500]] for column in numeric[:5])
    returns = mostly_returns([x for x in sample if x is not None] for sample in samples)
    raise NeedsOption(
        f"which column holds the price? Pass --column with one of {choices}; or pass --all-columns"
        + f". They look like returns: {RETURNS_ADVICE}" * returns,
        {"all_columns": True},
    )


def _bare(name: str) -> str:
    """Without a unit or a number: "4. Close (USD)" is "close"."""
    name = re.sub(r"^\d\w?\. |^(mid|bid|ask)\.(?=[ohlc]$)", "", name)
    return vocabulary.fold(name if "(column " in name else re.split(r"[(\[]|(?<=^OBS_VALUE):", name)[0])
