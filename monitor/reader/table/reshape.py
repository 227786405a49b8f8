"""Turns a grid whose times run along a row into one whose times run down a column."""

import re
from typing import Any

from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.dates import parse_date
from bubblewatch.reader.cells.numbers import is_number
from bubblewatch.reader.cells.text import cell_text
from bubblewatch.reader.formats.base import Grid
from bubblewatch.reader.table.base import column_kind


def reshape(rows: list[list[Any]], columns: list[list[Any]]) -> Grid | None:
    """Return the reshaped grid, or None if no row holds the times. `columns` are the same cells as `rows`."""
    if len(columns) < 12 or any(map(_is_column_of_dates, columns[:4])):
        return None
    return _melt_month_columns(rows) or _transpose(rows, columns)


def _is_column_of_dates(cells: list[Any]) -> bool:
    if column_kind(cells) != "date":
        return False
    # One date alone is a heading above missing values.
    return sum(parse_date(cell) is not None for cell in cells[:200]) != 1


def _melt_month_columns(rows: list[list[Any]]) -> Grid | None:
    """Return one series from a row for each year and a column for each month."""
    header_line = next((line for line, row in enumerate(rows[:20], 1) if _names_the_months(row)), None)
    if header_line is None:
        return None
    melted = []
    lines = []
    for line, row in enumerate(rows, 1):
        if line > header_line and is_number(row[0]):
            year = cell_text(row[0])
            for month, cell in enumerate(row[1:13], 1):
                melted.append([f"{year}-{month:02}", cell])
                lines.append(line)
    return Grid(melted, lines, ["date", "value"])


def _names_the_months(row: list[Any]) -> bool:
    months = [vocabulary.MONTHS.get(vocabulary.fold(cell)) for cell in row[1:13]]
    return months == list(range(1, 13))


def _transpose(rows: list[list[Any]], columns: list[list[Any]]) -> Grid | None:
    """Return the grid turned round, if its dates run along one of its first rows, as the World Bank's do."""
    for index, row in enumerate(rows[:10]):
        headings = [_without_code(cell) for cell in row]
        dated = _positions_of_years(headings) or [i for i, cell in enumerate(headings) if parse_date(cell)]
        if len(dated) < max(10, len(headings) / 2) or dated[0] == 0:
            continue
        below = slice(index + 1, None)
        label_columns = [cells[below] for cells in columns[: dated[0]]]
        names = next(filter(_is_distinct_text, label_columns), label_columns[0])
        return Grid(
            rows=[[headings[i], *columns[i][below]] for i in dated],
            lines=[i + 1 for i in dated],
            header=["date", *map(cell_text, names)],
        )
    return None


def _without_code(cell: object) -> object:
    """Return "1960" for "1960 [YR1960]"."""
    return re.sub(r" \[\w+\]$", "", cell) if isinstance(cell, str) else cell


def _positions_of_years(row: list[object]) -> list[int]:
    """Return where the row's years stand, or nothing unless they are consecutive."""
    texts = [cell_text(cell) for cell in row]
    positions = [i for i, text in enumerate(texts) if len(text) == 4 and text.isdecimal() and "1700" < text < "2200"]
    years = [int(texts[i]) for i in positions]
    consecutive = all(year == years[0] + offset for offset, year in enumerate(years))
    return positions if consecutive else []


def _is_distinct_text(cells: list[Any]) -> bool:
    return column_kind(cells) == "text" and len(set(cells)) == len(cells)
