"""Which columns hold the series, and in long format which name them."""

import re
from collections.abc import Sequence

from bubblewatch.core.errors import InputError
from bubblewatch.reader import words
from bubblewatch.reader.layout import Column, Sheet, label, listed
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.timeline import Timeline


def key_columns(sheet: Sheet, timeline: Timeline, rows: Sequence[int], options: ReadOptions) -> list[Column]:
    """The columns that tell a long file's series apart; none for a wide file."""
    if options.series_column:
        return [sheet.find(options.series_column, "--series-column")]
    spoken_for = {name.casefold() for name in options.column}
    others = [c for c in sheet.columns if c not in timeline.columns and c.name.casefold() not in spoken_for]
    for column in others:
        if words.fold(column.name) == "series":
            return [column]

    def count(*columns: Column, timed: bool = False) -> int:
        times = timeline.times if timed else None
        return len({(times and times[i], *(column.cells[i] for column in columns)) for i in rows})

    labels = [
        column
        for column in others
        if (column.kind == "text" or words.fold(column.name) in words.SERIES)
        and 1 < count(column) <= len(rows) / 2
        and all(label(column.cells[i]) for i in rows)
    ]
    named = [column for column in labels if words.fold(column.name) in words.SERIES]
    if timeline.times is None or not labels or count(timed=True) == len(rows):
        return named[:1]
    most = count(*labels, timed=True)
    if most == count(timed=True):
        return named[:1]
    return next(([column] for column in named + labels if count(column, timed=True) == most), labels)


def value_columns(sheet: Sheet, taken: list[Column], options: ReadOptions, whole_panel: bool) -> list[Column]:
    if options.column:
        return list(dict.fromkeys(sheet.find(name, "--column") for name in options.column))
    free = [column for column in sheet.columns if column not in taken]
    numeric = [column for column in free if column.kind == "number"]
    if not options.all_columns:
        for names in words.PRICE:
            # A price column that is not numeric is still the one meant: reading it reports why it cannot be used.
            matches = [column for column in free if _bare(column.name) in names and column.kind != "empty"]
            if "value" in names and any(_bare(column.name) in words.TRADING for column in numeric):
                break
            if len(matches) == 1:
                return matches
            if matches:
                break
    if not numeric:
        raise InputError(f"found no column of numbers among {listed([column.name for column in sheet.columns])}")
    if len(numeric) == 1 or options.all_columns:
        return numeric
    if picked := [column for column in numeric if column.name.casefold() == (options.series or "").casefold()]:
        return picked
    if whole_panel:
        return numeric
    choices = listed([column.name for column in numeric])
    raise InputError(f"which column holds the price? Pass --column with one of {choices}; or pass --all-columns")


def _bare(name: str) -> str:
    """Without a unit or a number: "4. Close (USD)" is "close"."""
    name = re.sub(r"^\d\w?\. ", "", name)
    return words.fold(name if "(column " in name else name.partition("(")[0].partition("[")[0])
