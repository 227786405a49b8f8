"""Tables that stand one below another, each under its own title."""

from dataclasses import replace
from typing import Any

from bubblewatch.reader.cells.dates import spell
from bubblewatch.reader.cells.numbers import is_missing, is_number
from bubblewatch.reader.formats.grid import Grid
from bubblewatch.reader.table.header import label

_RUN = 4  # rows of data that make a table, and not metadata


def unstacked(grid: Grid) -> list[Grid]:
    """A header that only repeats, with no title before it, starts no table."""
    if grid.header is not None:
        return [grid]
    rows = grid.rows
    starts = []
    filled = [len(row) - row.count("") - row.count(None) for row in rows]
    for i in range(_RUN + 1, len(rows) - 2):
        if filled[i - 1] <= 1 <= filled[i] and _is_header(rows[i]) and any(map(_is_data, rows[i + 1 : i + 3])):
            top = i
            while top and filled[top - 1] <= 1 and not _is_time(rows[top - 1]):
                top -= 1
            if any(filled[top:i]) and top >= _RUN and all(map(_is_time, rows[top - _RUN : top])):
                starts.append(top)
    if not starts:
        return [grid]
    parts = [slice(*ends) for ends in zip([0, *starts], [*starts, len(rows)], strict=True)]
    return [replace(grid, rows=rows[part], lines=grid.lines[part], title=_title(rows[part])) for part in parts]


def _is_time(row: list[Any]) -> bool:
    return bool(row and (is_number(row[0]) or spell(row[0])))


def _is_data(row: list[Any]) -> bool:
    return _is_time(row) and any(map(is_number, row[1:]))


def _is_header(row: list[Any]) -> bool:
    return not all(map(is_missing, row[1:])) and not any(map(is_number, row)) and not _is_time(row)


def _title(rows: list[list[Any]]) -> str:
    """The last line above the header."""
    header = next((i for i in range(len(rows) - 1) if _is_data(rows[i + 1])), 0)
    return next(filter(None, (" ".join(map(label, row)).strip() for row in reversed(rows[:header]))), "")
