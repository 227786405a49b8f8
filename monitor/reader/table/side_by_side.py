"""Tables that stand side by side, each with its own column of dates."""

from dataclasses import replace
from itertools import pairwise, takewhile
from typing import NamedTuple

from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.text import is_blank, is_placeholder, without_position
from bubblewatch.reader.table.base import Column, Table
from bubblewatch.reader.times.detect import could_date_a_table, has_time_name


class SideTable(NamedTuple):
    dates: Column
    columns: list[Column]  # all of its own, the dates among them


def side_tables(table: Table) -> list[SideTable]:
    """Return the tables, or nothing if there is only one. Dates that follow numbers start a new table."""
    first = table.columns[0]
    last = table.columns[-1]
    dates = [column for column in table.columns if column.kind == "date"]
    if first.kind == "number" and len(dates) > 1 and last is dates[-1] and _last_word(last) == _last_word(dates[0]):
        return _split(table.columns[::-1])[::-1]  # each table's dates stand to the right of its values
    return _split(table.columns)


def _split(columns: list[Column]) -> list[SideTable]:
    starts: list[int] = []
    after_numbers = True
    for index, column in enumerate(columns):
        is_dates = could_date_a_table(column)
        if (
            is_dates
            and after_numbers
            and (not starts or _starts_a_table(column, columns[starts[0]], columns[index - 1]))
        ):
            starts.append(index)
        if is_dates or column.kind == "date":
            after_numbers = False
        elif column.kind == "number":
            after_numbers = True
    if starts and not any(column.kind == "number" for column in columns[starts[-1] + 1 :]):
        starts.pop()
    if len(starts) < 2:
        return []
    # A column of tickers belongs to the dates that follow it.
    edges = [0, *(start - names_series(columns[start - 1]) for start in starts[1:]), len(columns)]
    return [
        SideTable(columns[start], columns[left:right])
        for start, (left, right) in zip(starts, pairwise(edges), strict=True)
    ]


def _starts_a_table(dates: Column, first_dates: Column, before: Column) -> bool:
    """Numbers such as a time of closing may be dates too, so they need a further sign."""
    return (
        dates.kind == "date"
        or vocabulary.fold(without_position(dates.name)) in vocabulary.TIME
        or _stands_apart(dates, first_dates, before)
    )


def _stands_apart(dates: Column, other_dates: Column, before: Column) -> bool:
    has_same_heading = _last_word(dates) == _last_word(other_dates)
    follows_a_blank_column = dates.position - before.position > 1
    return has_same_heading or follows_a_blank_column


def _last_word(column: Column) -> list[str]:
    return vocabulary.fold(without_position(column.name)).split()[-1:]


def names_series(column: Column) -> bool:
    return column.kind == "text" and vocabulary.fold(without_position(column.name)) in vocabulary.SERIES


def rows_correspond(table: Table, one: SideTable, other: SideTable) -> bool:
    """Return whether each row of the two is about the same time, as a price and the day of its last report are."""
    if one.dates.cells == other.dates.cells:
        return True
    left, right = sorted((one, other), key=lambda side: table.columns.index(side.dates))
    before = table.columns[table.columns.index(right.dates) - 1]
    have_same_rows = list(map(is_blank, one.dates.cells)) == list(map(is_blank, other.dates.cells))
    return have_same_rows and not _stands_apart(right.dates, left.dates, before)


def cut_out(table: Table, side: SideTable, shared: list[Column]) -> Table:
    """Return one table alone, with any `shared` columns of the others, and without the blank rows below it."""
    columns = list(side.columns)
    if not any(map(names_series, columns)):  # then the names to the left of all the tables hold for it
        columns = [*takewhile(lambda column: column.kind == "text", table.columns), *columns]
    length = max(row for row, cell in enumerate(side.dates.cells) if not is_blank(cell)) + 1
    if any(not is_blank(cell) for column in side.columns for cell in column.cells[length:]):
        length = len(table.lines)
    # A column without a heading keeps its position for a name, which tells it from the other tables' values.
    cut = [
        replace(column, cells=column.cells[:length], has_heading=True) for column in dict.fromkeys([*columns, *shared])
    ]
    return replace(table, columns=cut, lines=table.lines[:length])


def name_by_tickers(table: Table) -> None:
    """Name each table's only column of numbers after the ticker that stands above its dates, as Bloomberg's do."""
    for side in side_tables(table):
        values = [column for column in side.columns if column.kind == "number" and column is not side.dates]
        ticker = side.dates.name
        is_ticker = not is_placeholder(ticker) and not has_time_name(side.dates)
        if len(values) == 1 and is_ticker and not values[0].has_heading:
            side.dates.name = f"{ticker} dates"
            values[0].name = ticker
            values[0].has_heading = True
