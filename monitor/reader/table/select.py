"""Chooses which of a file's sheets or tables holds the prices. Tables may be stacked one below another."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from bubblewatch.core.errors import InputError, NeedsOption
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.dates import parse_date
from bubblewatch.reader.cells.numbers import is_missing, is_number
from bubblewatch.reader.cells.text import cell_text
from bubblewatch.reader.diagnostics import Diagnostics
from bubblewatch.reader.formats.base import Grid
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.table.base import Table, format_names
from bubblewatch.reader.table.header import find_table
from bubblewatch.reader.table.side_by_side import name_by_tickers
from bubblewatch.reader.times.detect import find_time_column

_MIN_DATA_ROWS = 4  # fewer rows above a new header are metadata, and no table of their own


def table_names(grids: list[Grid]) -> list[str]:
    """Return the names of the sheets or JSON tables or, if there is only one, of the tables stacked in it."""
    if len(grids) == 1:
        grids = _split_stacked(grids[0])
    return [grid.sheet or grid.title for grid in grids]


def select_table(grids: list[Grid], options: ReadOptions, diagnostics: Diagnostics) -> Table:
    """Return the table that `options` name, or else the one that seems to hold the prices."""
    table = find_table(_select_grid(grids, options, diagnostics))
    name_by_tickers(table)
    return table


def _select_grid(grids: list[Grid], options: ReadOptions, diagnostics: Diagnostics) -> Grid:
    if len(grids) == 1:
        grid = grids[0]
    elif options.table and not _is_workbook(grids):
        return _find_by_name(grids, options.table)
    else:
        grid = _grid_with_prices(grids, options, diagnostics)

    stacked = _split_stacked(grid)
    if options.table:
        return _find_by_name(stacked, options.table)
    if len(stacked) > 1:
        diagnostics.warnings.append(
            f"the file stacks {len(stacked)} tables, and the first was read: "
            f"--table picks from {_format_titles(stacked)}"
        )
    return stacked[0]


def _is_workbook(grids: list[Grid]) -> bool:
    return grids[0].sheet is not None


def _format_titles(grids: list[Grid]) -> str:
    return format_names([grid.title or str(number) for number, grid in enumerate(grids, 1)])


def _find_by_name(grids: list[Grid], name: str) -> Grid:
    """Return the grid with this title, with this number from 1, or with this text in its title."""
    wanted = " ".join(name.casefold().split())
    by_title = [grid for grid in grids if grid.title.casefold() == wanted]
    by_number = [grid for number, grid in enumerate(grids, 1) if str(number) == wanted]
    by_part_of_title = [grid for grid in grids if wanted in grid.title.casefold()]
    for matches in (by_title, by_number, by_part_of_title):
        if len(matches) == 1:
            return matches[0]
    raise InputError(
        f"{name!r} does not match exactly one table: pass --table with a number, or one of {_format_titles(grids)}"
    )


def _grid_with_prices(grids: list[Grid], options: ReadOptions, diagnostics: Diagnostics) -> Grid:
    """Return the only grid that holds a table or, of several, the only one with dates."""
    with_table = []
    with_dates = []
    date_counts = {}  # by the grid's id
    for grid in grids:
        try:
            table = find_table(_split_stacked(grid)[0])
            if len(table.lines) <= 2:
                continue
            with_table.append(grid)
            is_sheet_of_notes = grid.sheet is not None and not any(column.has_heading for column in table.columns)
            date_counts[id(grid)] = 0 if is_sheet_of_notes else len(set(find_time_column(table, options).times or ()))
            if date_counts[id(grid)]:
                with_dates.append(grid)
        except InputError:
            continue
    candidates = with_dates or with_table
    # A sheet of contents has dates too: each series' first and last, which mostly repeat.
    most_dates = max(date_counts.values(), default=0)
    candidates = [
        grid for grid in candidates if not _lists_contents(grid, date_counts.get(id(grid), 0), most_dates)
    ] or candidates
    candidates = [grid for grid in candidates if grid.title == "prices"] or candidates  # beside market caps and volumes

    names = [grid.sheet or grid.title or str(grids.index(grid) + 1) for grid in candidates or grids]
    option = "sheet" if _is_workbook(grids) else "table"  # the field of ReadOptions that chooses
    if len(candidates) != 1:
        question = f"which {option} holds the prices? Pass --{option} with one of {format_names(names)}"
        counts = [date_counts.get(id(grid), 0) for grid in candidates or grids]
        raise NeedsOption(question, {option: names[counts.index(max(counts))]})
    diagnostics.notes.append(f"{option} {names[0]!r}")
    return candidates[0]


def _lists_contents(grid: Grid, date_count: int, most_dates: int) -> bool:
    if grid.sheet is None or date_count == most_dates:
        return False
    is_named_so = vocabulary.fold(grid.sheet) in vocabulary.SHEETS_OF_NOTES
    return date_count <= 2 or (is_named_so and date_count < len(grid.rows) / 2)


def _split_stacked(grid: Grid) -> list[Grid]:
    """Return a grid for each of the tables that stand one below another, each under its own title."""
    if grid.header is not None:
        return [grid]
    starts = _later_table_starts(grid.rows)
    if not starts:
        return [grid]
    tables = []
    for start, end in pairwise([0, *starts, len(grid.rows)]):
        rows = grid.rows[start:end]
        tables.append(replace(grid, rows=rows, lines=grid.lines[start:end], title=_title(rows)))
    return tables


def _later_table_starts(rows: list[list[Any]]) -> list[int]:
    """Return the first row of each table but the first. A header that repeats without a title starts no table."""
    starts = []
    cell_counts = [len(row) - row.count("") - row.count(None) for row in rows]
    for i in range(_MIN_DATA_ROWS + 1, len(rows) - 2):
        may_follow_title = cell_counts[i - 1] <= 1 and cell_counts[i] >= 1
        if not (may_follow_title and _is_header(rows[i]) and any(map(_is_data, rows[i + 1 : i + 3]))):
            continue
        top = i
        while top > 0 and cell_counts[top - 1] <= 1 and not _starts_with_time(rows[top - 1]):
            top -= 1
        has_title = any(cell_counts[top:i])
        if has_title and top >= _MIN_DATA_ROWS and all(map(_starts_with_time, rows[top - _MIN_DATA_ROWS : top])):
            starts.append(top)
    return starts


def _starts_with_time(row: list[Any]) -> bool:
    return bool(row and (is_number(row[0]) or parse_date(row[0])))


def _is_data(row: list[Any]) -> bool:
    return _starts_with_time(row) and any(map(is_number, row[1:]))


def _is_header(row: list[Any]) -> bool:
    return not all(map(is_missing, row[1:])) and not any(map(is_number, row)) and not _starts_with_time(row)


def _title(rows: list[list[Any]]) -> str:
    """Return the last line of text above the header."""
    header_index = next((i for i in range(len(rows) - 1) if _is_data(rows[i + 1])), 0)
    for row in reversed(rows[:header_index]):
        if text := " ".join(map(cell_text, row)).strip():
            return text
    return ""
