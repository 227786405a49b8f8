"""Decides what each column of a table is for, and above all which ones hold the prices."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bubblewatch.core.errors import InputError, NeedsOption
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.numbers import is_missing, to_float
from bubblewatch.reader.cells.text import cell_text, has_position_suffix, is_placeholder, without_position
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.series.keys import find_key_columns, is_code_column
from bubblewatch.reader.series.value_codes import RETURNS_ADVICE, mostly_returns
from bubblewatch.reader.table.base import Column, Table, format_column_names
from bubblewatch.reader.table.side_by_side import SideTable, cut_out, names_series, rows_correspond
from bubblewatch.reader.times.detect import TimeColumn, has_time_name

_SAMPLE_SIZE = 500


@dataclass(kw_only=True)
class Layout:
    """Which rows of a table are data, and what each column is for."""

    rows: list[int]  # those with a date, or all if the table has no dates
    keys: list[Column]  # they name each row's series, in long format
    inputs: dict[str, Column]  # by the name under which they were asked for
    values: list[Column]
    unused: list[Column]


class SidePart(NamedTuple):
    table: Table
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
    numeric = [column for column in numeric if not is_identifier(column)] or numeric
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


def is_identifier(column: Column) -> bool:
    """Return whether a column is named like "RegionID" or "rank", and holds only whole numbers."""
    words = vocabulary.words_of(without_position(column.name))
    if column.kind != "number" or not words or vocabulary.IDENTIFIERS.isdisjoint({words[0], words[-1]}):
        return False
    return all(re.fullmatch(r"\d*", cell_text(cell)) for cell in column.cells if not is_missing(cell))


def _adjusted_closes(columns: list[Column], bare_names: Collection[str]) -> list[Column]:
    """Return the columns that are named as an adjusted close in any spelling."""
    has_raw_close = not vocabulary.RAW_CLOSE.isdisjoint(bare_names)
    found = []
    for column in columns:
        name = re.sub(r"^\d\w?\. ", "", column.name)
        words = set(vocabulary.words_of(name))
        others = words - vocabulary.ADJUSTED - {"usd", "eur"}
        is_spelt_out = words & vocabulary.ADJUSTED and others <= vocabulary.BESIDE_ADJUSTED
        # "adjusted" alone may mean seasonally adjusted.
        if vocabulary.fold(name) in vocabulary.OTHER_ADJUSTED or (
            is_spelt_out and (has_raw_close or others & vocabulary.RAW_CLOSE)
        ):
            found.append(column)
    return found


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
        if not matches and price_names is vocabulary.PRICE[0]:
            matches = _adjusted_closes(numeric, bare_names.values())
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


def choose_in_side_tables(
    table: Table, sides: list[SideTable], options: ReadOptions, input_names: Sequence[str], *, panel: bool
) -> list[SidePart]:
    """Return each of the tables side by side that holds wanted values, to be read on its own."""
    inputs = [table.find(name, "an input") for name in input_names]
    taken = {*inputs, *(side.dates for side in sides)}
    free = [column for column in table.columns if column not in taken and not _is_numeric_time(column)]
    values = _value_columns(table, free, [], options, panel=panel)
    parts = []
    for side in sides:
        own_values = [column for column in values if column in side.columns]
        if not own_values:
            continue
        for other in sides:
            foreign = [column for column in inputs if column in other.columns]
            if foreign and not rows_correspond(table, side, other):
                raise InputError(
                    f"{format_column_names(foreign)} and {format_column_names(own_values)} are in separate tables, "
                    "each with dates of its own: pass this file to --join too, which matches them by date"
                )
        names = {"time_column": side.dates.name, "column": tuple(column.name for column in own_values)}
        if tickers := [
            column.name for column in side.columns if names_series(column) and has_position_suffix(column.name)
        ]:
            names["series_column"] = tickers[0]
        note = f"{format_column_names(own_values)} dated by {side.dates.name!r}"
        if len(values) == 1 and not options.column:
            note += f"; the file has {len(sides)} tables side by side, and --all-columns reads them all"
        parts.append(SidePart(cut_out(table, side, inputs), options.model_copy(update=names), note))
    return parts


def _is_numeric_time(column: Column) -> bool:
    return column.kind == "number" and has_time_name(column)
