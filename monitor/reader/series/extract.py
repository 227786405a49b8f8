"""Takes the series out of a table: one for each value column and each key, with its rows in the file's order."""

import math
import re
from collections import Counter, defaultdict
from itertools import chain, takewhile
from typing import Any

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells import numbers
from bubblewatch.reader.cells.text import cell_text, holds_year, is_forecast, looks_like_date
from bubblewatch.reader.cells.vocabulary import fold
from bubblewatch.reader.diagnostics import Diagnostics
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.series.columns import Layout, is_identifier
from bubblewatch.reader.series.parsed import ParsedSeries, Rows, SkipReason
from bubblewatch.reader.table.base import Column, Table
from bubblewatch.reader.times.detect import TimeColumn

_MAX_OPTIONAL_INPUTS = 16
_NOTE = re.compile(r"\W*[^\W\d]+\W+[^\W\d]|\W*[^\W\d]{8}")  # two words or a long one, and no number with its currency
_CRSP_MISSING_RETURNS = ("A", "B", "C", "D", "E")


def extract_series(
    table: Table,
    time_column: TimeColumn,
    layout: Layout,
    options: ReadOptions,
    diagnostics: Diagnostics,
    *,
    all_inputs: bool,
) -> list[ParsedSeries]:
    """Return the table's series. With `all_inputs`, the unused columns of numbers go along with a lone value column."""
    dated = time_column.times is not None
    rows = layout.rows if dated else _without_footnotes(layout)
    _check_undated_rows(table, time_column, layout.values, diagnostics)
    inputs = {name: _parse_numbers(table, column, rows, options, diagnostics) for name, column in layout.inputs.items()}
    if all_inputs and len(layout.values) == 1:
        inputs |= _optional_inputs(table, layout.unused, rows, options, diagnostics)

    rows_by_keys = _group_rows(rows, layout.keys)
    unused = [column for column in layout.unused if column.kind != "empty"]
    fully_named = bool(layout.keys or unused) and all(_is_constant_text(column, rows) for column in unused)
    not_data_count = table.title_row_count + len(table.lines) - len(rows)

    all_series = []
    for column in layout.values:
        values = _parse_numbers(table, column, rows, options, diagnostics)
        if options.returns == "fraction" and has_percent_signs(column):
            raise InputError(f"column {column.name!r} is written in percent: pass --returns percent")
        for keys, series_rows in rows_by_keys.items():
            key = " ".join(keys)
            uses_labels = table.grid.lines_are_labels and not key
            all_rows = _collect_rows(table, time_column, values, inputs, series_rows, uses_labels=uses_labels)
            kept = _without_missing(all_rows)
            series = ParsedSeries(
                name=_series_name(key, column, several_columns=len(layout.values) > 1),
                column=column.name,
                rows=kept,
                dated=dated,
                keyed=bool(key),
                keys=keys,
                labels=_constant_texts(unused, series_rows) if options.series else (),
                fully_named=fully_named,
                origin=1 if uses_labels else 0,
                skipped=Counter({SkipReason.NO_VALUE: len(all_rows) - len(kept), SkipReason.NOT_DATA: not_data_count}),
            )
            all_series.append(series)

    _warn_of_similar_names([" ".join(keys) for keys in rows_by_keys], diagnostics)
    if dated:
        _warn_of_values_apart(table, time_column.dates, layout.values, diagnostics)
    for column in layout.unused:
        if options.all_columns and is_identifier(column):
            diagnostics.notes.append(f"column {column.name!r} seems to hold identifiers, and is left out")
        elif not options.column and _may_be_adjusted_close(column, layout.values):
            diagnostics.warnings.append(f"if column {column.name!r} is the adjusted price, pick it with --column")
    for column in (*layout.values, *layout.inputs.values()):
        if column.title and column.title != column.name:
            diagnostics.notes.append(f"column {column.name!r} is headed {column.title[:80]!r}")
    return all_series


def _warn_of_similar_names(names: list[str], diagnostics: Diagnostics) -> None:
    """A slip in one row's name would take that row out of its series."""
    first_spellings: dict[str, str] = {}
    for name in names:
        first = first_spellings.setdefault(fold(name), name)
        if first != name:
            diagnostics.warnings.append(
                f"{first!r} and {name!r} are read as two series: if they are one, spell them alike"
            )


def _warn_of_values_apart(table: Table, dates: Column, values: list[Column], diagnostics: Diagnostics) -> None:
    """Values that stand to the left of the dates, beyond a blank column, may be a table that has lost its own."""
    filled = {column.position for column in table.columns if column.kind != "empty"}
    for column in values:
        if not filled.issuperset(range(column.position, dates.position)) and column.position:
            diagnostics.warnings.append(
                f"column {column.name!r} stands apart, but is dated by {dates.name!r}, across an empty column: "
                "check that those are its dates"
            )


def _may_be_adjusted_close(column: Column, values: list[Column]) -> bool:
    is_adjusted = re.compile(r"(?<!un)adj(?!.*(open|high|low|vol|fact|coef))", re.IGNORECASE).search
    return (
        column.kind == "number"
        and bool(is_adjusted(column.name))
        and not any(is_adjusted(value.name) for value in values)
    )


def has_percent_signs(column: Column) -> bool:
    return any(str(cell).endswith("%") for cell in column.cells)


def _has_number(columns: list[Column], row: int) -> bool:
    return any(numbers.is_number(column.cells[row]) for column in columns)


def _without_footnotes(layout: Layout) -> list[int]:
    """Return the rows of a table without dates, up to the last that has a value."""
    rows = list(layout.rows)
    while rows and not _has_number(layout.values, rows[-1]):
        rows.pop()
    return rows


def _check_undated_rows(table: Table, time_column: TimeColumn, values: list[Column], diagnostics: Diagnostics) -> None:
    """Report each row that has a value and no date. Below the data, such a row may be a total or a forecast."""
    times = time_column.times or []
    last_dated = max((row for row, time in enumerate(times) if time is not None), default=0)
    for row, time in enumerate(times):
        if time is not None or row in time_column.longer_periods or not _has_number(values, row):
            continue
        cell = time_column.dates.cells[row]
        meant_as_date = (looks_like_date(cell) or holds_year(cell)) and not is_forecast(cell)
        if row < last_dated or meant_as_date:
            diagnostics.report_row_error(
                f"line {table.lines[row]}: {cell_text(cell)[:60]!r} is not a date: "
                "mend or remove the row, or pass --time-column"
            )


def _parse_numbers(
    table: Table, column: Column, rows: list[int], options: ReadOptions, diagnostics: Diagnostics
) -> list[float]:
    """Return a number for each of the table's rows. It is NaN if it is missing, unreadable or not among `rows`."""
    cells = _select(column.cells, rows)
    parsed = numbers.plain_floats(cells, options.decimal, semicolons=table.grid.semicolons)
    if parsed is None:
        parsed = _parse_cell_by_cell(table, column, rows, options, diagnostics)
    if len(parsed) == len(column.cells):
        return parsed
    values = [math.nan] * len(column.cells)
    for row, value in zip(rows, parsed, strict=True):
        values[row] = value
    return values


def _parse_cell_by_cell(
    table: Table, column: Column, rows: list[int], options: ReadOptions, diagnostics: Diagnostics
) -> list[float]:
    """Return a number for each of `rows`, and report the cells that hold none."""
    cells = _select(column.cells, rows)
    other_columns = (other.cells for other in table.columns if other.kind == "number" and other is not column)
    other_cells = chain.from_iterable(other_columns)
    mark = options.decimal or numbers.decimal_mark(column.name, cells, other_cells, semicolons=table.grid.semicolons)
    notes = _rows_of_notes(table, column, rows)
    values = []
    for row, cell in zip(rows, cells, strict=True):
        value = numbers.to_float(cell, mark)
        if value is None:
            value = math.nan
            if row in notes:
                where = f"line {table.lines[row]} of column {column.name!r}"
                diagnostics.warnings.append(f"{where} holds the note {cell_text(cell)[:60]!r}, and no value")
            elif not (options.returns and cell in _CRSP_MISSING_RETURNS):
                diagnostics.report_row_error(f"line {table.lines[row]}: {_describe_bad_cell(cell, column, mark)}")
        values.append(value)
    return values


def _rows_of_notes(table: Table, column: Column, rows: list[int]) -> set[int]:
    """Return the rows with words before a series starts or after it ends, while the table's other series go on."""
    others = [other for other in table.columns if other.kind == "number" and other is not column]

    def is_no_number(row: int) -> bool:
        return not numbers.is_number(column.cells[row])

    outside = {*takewhile(is_no_number, rows), *takewhile(is_no_number, reversed(rows))}
    if len(outside) == len(rows):
        return set()
    return {row for row in outside if _NOTE.match(cell_text(column.cells[row])) and _has_number(others, row)}


def _describe_bad_cell(cell: object, column: Column, mark: numbers.DecimalMark) -> str:
    if cell_text(cell) == column.name:
        problem = "repeats the header: keep one table to a file"
    elif numbers.is_number(cell):
        problem = f"does not fit a decimal {mark}: mend it, or pass --decimal"
    else:
        problem = "is not a number: mend it, or leave it empty"
    return f"{cell_text(cell)[:60]!r} in column {column.name!r} {problem}"


def _optional_inputs(
    table: Table, unused: list[Column], rows: list[int], options: ReadOptions, diagnostics: Diagnostics
) -> dict[str, list[float]]:
    """Return the unused columns of numbers by name. One with a bad cell is left out whole, with a note."""
    numeric = [column for column in unused if column.kind == "number"]
    inputs = {}
    for column in numeric[:_MAX_OPTIONAL_INPUTS]:
        try:
            values = _parse_numbers(table, column, rows, options, Diagnostics(collect_row_errors=False))
        except InputError as error:
            diagnostics.notes.append(f"left out of the inputs: {error}")
        else:
            inputs[column.name] = [value if math.isfinite(value) else math.nan for value in values]
    return inputs


def _group_rows(rows: list[int], keys: list[Column]) -> dict[tuple[str, ...], list[int]]:
    """Return the rows of each series, by its text in the key columns."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(cell_text(key.cells[row]) for key in keys)].append(row)
    return groups


def _collect_rows(
    table: Table,
    time_column: TimeColumn,
    values: list[float],
    inputs: dict[str, list[float]],
    rows: list[int],
    *,
    uses_labels: bool,
) -> Rows:
    """Return one series' rows. Without dates, their times are a data frame's labels, or else count from 1."""
    lines = _select(table.lines, rows)
    if time_column.times:
        times = _select(time_column.times, rows)
    elif uses_labels:
        times = lines
    else:
        times = list(range(1, len(rows) + 1))
    nothing = [None] * len(rows)
    return Rows(
        times=times,
        values=_select(values, rows),
        inputs=[_inputs_at(inputs, row) for row in rows] if inputs else nothing,
        lines=lines,
        moments=_select(time_column.moments, rows) if time_column.moments else nothing,
    )


def _select(cells: list[Any], rows: list[int]) -> list[Any]:
    """Return the cells in these rising rows. If that is all of them, the list is shared and not copied."""
    return cells if len(rows) == len(cells) else [cells[row] for row in rows]


def _inputs_at(inputs: dict[str, list[float]], row: int) -> dict[str, float] | None:
    present = {name: values[row] for name, values in inputs.items() if not math.isnan(values[row])}
    return present or None


def _without_missing(rows: Rows) -> Rows:
    return rows.where([value == value for value in rows.values])  # only NaN differs from itself


def _series_name(key: str, column: Column, *, several_columns: bool) -> str:
    if key:
        return f"{key} {column.name}" if several_columns else key
    return column.name if column.has_heading or several_columns else "value"


def _is_constant_text(column: Column, rows: list[int]) -> bool:
    return column.kind == "text" and len({column.cells[row] for row in rows}) == 1


def _constant_texts(columns: list[Column], rows: list[int]) -> tuple[str, ...]:
    """Return the text of each column that says one thing in all these rows."""
    constants = []
    for column in columns:
        if column.kind == "text":
            texts = {cell_text(column.cells[row]) for row in rows}
            if len(texts) == 1 and "" not in texts:
                constants.append(texts.pop())
    return tuple(constants)
