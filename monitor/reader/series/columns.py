"""Decides what each column of a table is for, and above all which ones hold the prices."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bubblewatch.core.errors import InputError, NeedsOption
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.numbers import to_float
from bubblewatch.reader.cells.text import cell_text, has_position_suffix, is_placeholder
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.series.keys import find_key_columns, is_code_column
from bubblewatch.reader.series.value_codes import RETURNS_ADVICE, mostly_returns
from bubblewatch.reader.table.base import Column, Table, format_column_names
from bubblewatch.reader.times.detect import TimeColumn

_SAMPLE_SIZE = 500


@dataclass(kw_only=True)
class Layout:
    """Which rows of a table are data, and what each column is for."""

    rows: list[int]  # those with a date, or all if the table has no dates
    keys: list[Column]  # they name each row's series, in long format
    inputs: dict[str, Column]  # by the name under which they were asked for
    values: list[Column]
    unused: list[Column]


class SideTable(NamedTuple):
    """One of several tables that stand side by side, each with its own dates."""

    options: ReadOptions  # they name its dates and its values
    note: str


class _Bar(NamedTuple):
    open: float
    high: float
    low: float
    close: float


def choose_columns(
    table: Table, time_column: TimeColumn, options: ReadOptions, input_names: Sequence[str], *, panel: bool
) -> Layout:
    """Return the table's layout. With `panel`, all columns of numbers are values if none is plainly the price."""
    times = time_column.times
    rows = [row for row in range(len(table.lines)) if times is None or times[row] is not None]
    keys = find_key_columns(table, time_column, rows, options)
    inputs = {name: table.find(name, "an input") for name in input_names}
    taken = {*time_column.columns, *keys, *inputs.values()}
    free = [column for column in table.columns if column not in taken]
    values = _value_columns(table, free, keys, options, panel=panel)
    taken.update(values)
    unused = [column for column in free if column not in taken]
    return Layout(rows=rows, keys=keys, inputs=inputs, values=values, unused=unused)


def _value_columns(
    table: Table, free: list[Column], keys: list[Column], options: ReadOptions, *, panel: bool
) -> list[Column]:
    """Return the columns that `options` name, or else the prices among the `free` columns."""
    if options.column:
        return list(dict.fromkeys(table.find(name, "--column") for name in options.column))
    numeric = [column for column in free if column.kind == "number" and not _is_series_id(column, keys)]
    if not options.all_columns and (price := _price_by_name(free, numeric)):
        return [price]
    if not numeric:
        raise InputError(f"found no column of numbers among {format_column_names(table.columns)}")
    if len(numeric) == 1 or options.all_columns:
        return numeric
    series_name = (options.series or "").casefold()
    if named_as_series := [column for column in numeric if column.name.casefold() == series_name]:
        return named_as_series
    if panel:
        return numeric
    if close := _close_of_unnamed_bars(numeric):
        return [close]
    raise _ambiguous_price(numeric)


def _is_series_id(column: Column, keys: list[Column]) -> bool:
    """Return whether a column of codes, or one without a heading, gives each series a number of its own."""
    if not keys or (column.has_heading and not is_code_column(column)):
        return False
    key_cells = [key.cells for key in keys]
    series = set(zip(*key_cells, strict=True))
    numbers = set(column.cells)
    pairs = set(zip(column.cells, *key_cells, strict=True))
    one_to_one = len(numbers) == len(series) == len(pairs)
    return one_to_one and 1 < len(numbers) < len(column.cells) / 2


def _price_by_name(free: list[Column], numeric: list[Column]) -> Column | None:
    """Return the column with the most preferred name for a price, unless several have such a name.

    That column is the one meant even if it is not numeric: reading it then reports why it cannot be used.
    """
    numeric_names = {_bare_name(column.name) for column in numeric}
    bare_names = {column: _bare_name(column.name) for column in free if column.kind != "empty"}
    for price_names in vocabulary.PRICE:
        if "c" in price_names and not {"o", "c"} <= numeric_names:  # "c" is the close only beside an open
            return None
        if "value" in price_names and numeric_names & vocabulary.TRADING:  # there, "value" is turnover
            return None
        matches = [column for column, name in bare_names.items() if name in price_names]
        if matches:
            return matches[0] if len(matches) == 1 else None
    return None


def _bare_name(name: str) -> str:
    """Return a name without its unit or number: "4. Close (USD)" is "close"."""
    name = re.sub(r"^\d\w?\. |^(mid|bid|ask)\.(?=[ohlc]$)", "", name)
    if not has_position_suffix(name):  # a heading that repeats must not pass for the price
        name = re.split(r"[(\[]|(?<=^OBS_VALUE):", name)[0]
    return vocabulary.fold(name)


def _close_of_unnamed_bars(columns: list[Column]) -> Column | None:
    """Without a header, return the fourth of open, high, low and close; or of low, high, open and close."""
    if len(columns) < 4 or not all(is_placeholder(column.name) for column in columns):
        return None
    bars = []
    for cells in zip(*(column.cells[:_SAMPLE_SIZE] for column in columns[:4]), strict=True):
        numbers = _readable_numbers(cells)
        if len(numbers) == 4:
            bars.append(_Bar(*numbers))
    low_first = [bar._replace(open=bar.low, low=bar.open) for bar in bars]
    return columns[3] if _are_plausible(bars) or _are_plausible(low_first) else None


def _are_plausible(bars: list[_Bar]) -> bool:
    within_range = all(bar.low <= bar.open <= bar.high and bar.low <= bar.close <= bar.high for bar in bars)
    if not within_range or len(bars) <= 10:
        return False
    # Four series that never cross would pass that, but a close lies now above its open and now below.
    rising_share = sum(bar.open < bar.close for bar in bars) / len(bars)
    return 0.1 < rising_share < 0.9


def _readable_numbers(cells: Sequence[object]) -> list[float]:
    numbers = (to_float(cell, "point") for cell in cells)
    return [number for number in numbers if number is not None]


def _ambiguous_price(numeric: list[Column]) -> NeedsOption:
    choices = format_column_names(numeric)
    message = f"which column holds the price? Pass --column with one of {choices}; or pass --all-columns"
    if mostly_returns(_readable_numbers(column.cells[:_SAMPLE_SIZE]) for column in numeric[:5]):
        message += f". They look like returns: {RETURNS_ADVICE}"
    return NeedsOption(message, {"all_columns": True})


def side_by_side_tables(table: Table, time_column: TimeColumn, layout: Layout, options: ReadOptions) -> list[SideTable]:
    """Return the tables that stand side by side, or nothing if `time_column` dates all the values."""
    if options.time_column or time_column.times is None or time_column.dates not in table.columns:
        return []
    values_by_dates = _group_by_dates(table, time_column.dates, set(layout.values))
    all_values_are_dated = sum(map(len, values_by_dates.values())) == len(layout.values)
    if not all_values_are_dated or list(values_by_dates) == [time_column.dates]:
        return []
    tables = []
    for dates, values in values_by_dates.items():
        names = {"time_column": dates.name, "column": [column.name for column in values]}
        note = f"{format_column_names(values)} dated by {dates.name!r}"
        tables.append(SideTable(options.model_copy(update=names), note))
    return tables


def _group_by_dates(table: Table, first_dates: Column, values: set[Column]) -> dict[Column, list[Column]]:
    """Return the value columns to the right of each column of dates. Dates that follow numbers start a new table."""
    values_by_dates: dict[Column, list[Column]] = {}
    dates = first_dates
    after_numbers = False
    for column in table.columns[table.columns.index(first_dates) :]:
        if column.kind == "date":
            if after_numbers and _is_mostly_distinct(column):
                dates = column
            after_numbers = False
        elif column.kind == "number":
            after_numbers = True
        if column in values:
            values_by_dates.setdefault(dates, []).append(column)
    return values_by_dates


def _is_mostly_distinct(column: Column) -> bool:
    filled = [cell for cell in column.cells if cell_text(cell)]
    return len(set(filled)) > len(filled) / 2
