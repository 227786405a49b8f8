"""Finds the column that holds a table's times, and dates the rows."""

import re
from dataclasses import KW_ONLY, dataclass, field
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import DAYS
from bubblewatch.core.records import Timestamp
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.dates import DateCandidates, parse_dates, resolve_date_order
from bubblewatch.reader.cells.numbers import is_number, to_float
from bubblewatch.reader.cells.text import cell_text, is_forecast, looks_like_date, without_position
from bubblewatch.reader.diagnostics import Diagnostics
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.table.base import Column, Table, format_names
from bubblewatch.reader.times import date_parts, numeric
from bubblewatch.reader.times.numeric import Notation, NumericDates

_YEAR = re.compile(r"[1-9][0-9]{3}")
_YEAR_1980 = date(1980, 1, 1).toordinal()
_ROW_NUMBER_HEADINGS = {"index", "unnamed 0", "index level 0", "t", "n", "no", "obs", "row", "id", ""}


class Period(NamedTuple):
    time: float  # its start, in days
    frequency: str


@dataclass
class TimeColumn:
    """The times of a table's rows."""

    columns: list[Column]  # all that hold times or row numbers, and so no prices. The dates are read from the first.
    times: list[float | None] | None  # by row, in days; None for a row, or a whole table, without dates
    _: KW_ONLY
    frequency: str = "daily"  # the shortest period that a cell names
    # By row, periods longer than `frequency`, such as a year among months. Those rows have no time yet.
    longer_periods: dict[int, Period] = field(default_factory=dict)
    notation: Notation | None = None  # if the dates are written as numbers
    fiscal: bool = False
    clock: Column | None = None  # times of day that stand beside the dates
    moments: list[Timestamp | None] = field(default_factory=list)  # by row; `apply_zone` sets them, only for ticks

    @property
    def dates(self) -> Column:
        """The column from which the dates were read."""
        return self.columns[0]


def find_time_column(table: Table, options: ReadOptions, diagnostics: Diagnostics | None = None) -> TimeColumn:
    """Return the times of the table's rows, and note how they were read."""
    time_column = _find_dates(table, options)
    if table.grid.from_stata:
        _refuse_stata_day_numbers(time_column)
    _add_times_of_day(time_column, table, options)
    if diagnostics is not None:
        if time_column.notation is not None:
            diagnostics.notes.append(f"dates read as {numeric.DESCRIPTIONS[time_column.notation]}")
        if time_column.fiscal:
            diagnostics.notes.append("fiscal years are dated from 1 January of the first year that they name")
    return time_column


def _refuse_stata_day_numbers(time_column: TimeColumn) -> None:
    """Raise `InputError` for spreadsheet serials that could be Stata's days, which count from 1960."""
    if time_column.notation is not Notation.SPREADSHEET_SERIAL:
        return
    # As Stata's days, the serials of 1980 and later would lie in the future.
    if max(filter(None, time_column.times or ())) < _YEAR_1980:
        raise InputError(
            f"the column {time_column.dates.name!r} holds bare numbers, which may be Stata's days or months: "
            "give it a format such as %td or %tm, and save the file again"
        )


def _add_times_of_day(time_column: TimeColumn, table: Table, options: ReadOptions) -> None:
    """If the dates have no times of day, add those of the first column that holds some."""
    times = time_column.times
    if not times or any(time % 1 for time in times if time is not None):
        return
    for column in table.columns:
        if column is time_column.dates or column.name in options.column:
            continue
        if fractions := date_parts.parse_times_of_day(column):
            pairs = zip(times, fractions, strict=True)
            time_column.times = [None if time is None else time + fraction for time, fraction in pairs]
            time_column.columns.append(column)
            time_column.clock = column
            return


def _find_dates(table: Table, options: ReadOptions) -> TimeColumn:
    """Read the column that `options` name, or else guess."""
    row_numbers = [table.columns[0]] if _starts_with_row_numbers(table) else []
    if not options.time_column:
        return _guess_dates(table, row_numbers, options)
    if options.time_column.lower() == "none":
        return TimeColumn(row_numbers + list(filter(has_time_name, table.columns)), None)
    return _read_dates(table.find(options.time_column, "--time-column"), row_numbers, options)


def _guess_dates(table: Table, row_numbers: list[Column], options: ReadOptions) -> TimeColumn:
    """Try each sign of a column of dates, from the surest to the weakest."""
    value_names = {name.casefold() for name in options.column}
    columns = [
        column for column in table.columns if column not in row_numbers and column.name.casefold() not in value_names
    ]
    written = [column for column in columns if column.kind == "date"]
    named = [column for column in columns if has_time_name(column)]
    parts = date_parts.find_date_parts(columns)
    numeric_dates = [column for column in columns if _holds_numeric_dates(column)]
    not_prices = row_numbers + named + parts

    # 1. Dates written as such. Nearly constant ones, such as the date of release, give way to other dates.
    nearly_constant = bool(parts or numeric_dates) and all(_distinct_count(column) < 3 for column in written)
    if written and not nearly_constant:
        dates = _best_written_dates(written, columns)
        if quarters := date_parts.find_fiscal_quarters(dates, columns):
            joined = date_parts.join_date_parts([dates, quarters], columns)
            return _read_dates(joined, [*not_prices, dates, quarters], options)
        return _read_dates(dates, not_prices, options)

    # 2. A year and a period in columns of their own.
    if parts:
        return _read_dates(date_parts.join_date_parts(parts, columns), not_prices, options)

    # 3. A heading such as "date" or "time", unless it stands above the times of day of another column's dates.
    for column in named:
        if column.kind == "empty":
            continue
        if not numeric_dates or column in numeric_dates or not date_parts.parse_times_of_day(column):
            return _read_dates(column, not_prices, options)

    # 4. A first column of numbers that move like a calendar.
    if len(columns) > 1 and columns[0].kind == "number" and _is_monotonic_dates(columns[0]):
        if columns[0] in numeric_dates:
            not_prices += numeric_dates
        return _read_dates(columns[0], not_prices, options)

    # 5. Numbers anywhere that can only be dates.
    if numeric_dates and len(table.columns) > 1:
        return _read_dates(max(numeric_dates, key=_distinct_count), not_prices + numeric_dates, options)

    # Dates that go unread could hide a file that runs newest first.
    for column in columns:
        if column.kind == "text" and sum(map(looks_like_date, set(column.cells))) > 0.8 * len(column.cells):
            raise _unreadable_dates(column)
    return TimeColumn(not_prices, None)


def _best_written_dates(written: list[Column], columns: list[Column]) -> Column:
    """Choose among columns of dates. One such as "last update" has few different dates."""
    # The first of several tables side by side may be short, and is followed by its own numbers.
    first = columns[0]
    if first.kind == "date" and len(columns) > 2 and columns[1].kind == "number" and _distinct_count(first) > 12:
        return first
    most = max(map(_distinct_count, written))
    varied = [column for column in written if _distinct_count(column) > most / 2]
    return next((column for column in varied if vocabulary.fold(column.name) in vocabulary.TIME), varied[0])


def _distinct_count(column: Column) -> int:
    return len(set(column.cells))


def has_time_name(column: Column) -> bool:
    name = vocabulary.fold(without_position(column.name))
    return name in vocabulary.TIME or any(word in ("date", "datum", "timestamp") for word in name.split())


def could_date_a_table(column: Column) -> bool:
    """Return whether a column holds dates that mostly differ, as the dates of one series do."""
    if column.kind == "number" and has_time_name(column):
        numbers = _numbers_by_row(column)
        if len(numbers) < 3 or _parse_numbers(column, numbers) is None:
            return False
    elif column.kind != "date":
        return False
    filled = [cell for cell in column.cells if cell_text(cell)]
    return len(set(filled)) > len(filled) / 2


def _starts_with_row_numbers(table: Table) -> bool:
    first = table.columns[0]
    if len(table.columns) < 2 or first.kind != "number":
        return False
    name_fits = not first.has_heading or vocabulary.fold(first.name) in _ROW_NUMBER_HEADINGS or has_time_name(first)
    return name_fits and numeric.is_counter(list(_numbers_by_row(first).values()))


def _holds_numeric_dates(column: Column) -> bool:
    """Return whether a column holds numbers that can only be dates, wherever it stands."""
    if column.kind != "number":
        return False
    first_number = next((cell for cell in column.cells if is_number(cell)), "")
    digits = cell_text(first_number).lstrip("-")
    if len(digits) < 6 or not digits.isdecimal():
        return False
    name = " ".join(vocabulary.words_of(column.name))
    if any(name in names for names in vocabulary.PRICE):
        return False
    named_like_time = column.name == "t" or bool(re.search(r"(date|\b(time|timestamp|dt|ts)( m?s)?)$", name))
    return numeric.can_only_be_dates(list(_numbers_by_row(column).values()), named_like_time=named_like_time)


def _is_monotonic_dates(column: Column) -> bool:
    """Return whether numbers, read as dates, move by whole days in one direction, which no price does."""
    numbers = _numbers_by_row(column)
    dates = _parse_numbers(column, numbers) if len(numbers) > 2 else None
    if dates is None:
        return False
    steps = [below - above for above, below in pairwise(dates.times)]
    monotonic = all(step > 0 for step in steps) or all(step < 0 for step in steps)
    return monotonic and all(step % 1 == 0 for step in steps)


def _numbers_by_row(column: Column) -> dict[int, float]:
    """Return the numbers in a column that could be dates. Forecasts such as 2030F are left out."""
    numbers = {}
    for row, cell in enumerate(column.cells):
        if is_number(cell) and not is_forecast(cell):
            number = to_float(cell_text(cell).replace(",", "."), "point")
            if number is not None and abs(number) < 1e19:
                numbers[row] = number
    return numbers


def _parse_numbers(column: Column, numbers: dict[int, float]) -> NumericDates | None:
    texts = [cell_text(column.cells[row]) for row in numbers]
    return numeric.parse_numeric_dates(
        list(numbers.values()), texts, named_weeks=vocabulary.fold(column.name) in vocabulary.WEEK
    )


def _read_dates(column: Column, not_prices: list[Column], options: ReadOptions) -> TimeColumn:
    """Date the rows by this column. `not_prices` are the other columns that hold times or row numbers."""
    written = {row: dates for row, dates in enumerate(parse_dates(column.cells)) if dates}
    if column.kind == "number" and len(written) < len(column.cells) / 2:
        return _read_numeric_dates(column, written, not_prices)
    if not written:
        raise _unreadable_dates(column)

    frequency = min((dates.frequency for dates in written.values()), key=DAYS.__getitem__)
    longer_periods = {} if frequency == "daily" else _longer_periods(column, written, frequency)
    rows = [row for row in written if row not in longer_periods]
    times = resolve_date_order([column.cells[row] for row in rows], [written[row] for row in rows], options.date_order)
    time_by_row = dict(zip(rows, times, strict=True))
    return TimeColumn(
        columns=[column, *not_prices],
        times=[time_by_row.get(row) for row in range(len(column.cells))],
        frequency=frequency,
        longer_periods=longer_periods,
        fiscal=any(dates.fiscal for dates in written.values()),
    )


def _read_numeric_dates(column: Column, written: dict[int, DateCandidates], not_prices: list[Column]) -> TimeColumn:
    """Date the rows by a column of numbers. `written` holds the few cells among them that are written as dates."""
    numbers = _numbers_by_row(column)
    parsed = _parse_numbers(column, numbers) if numbers else None
    if parsed is None:
        if numeric.is_counter(list(numbers.values())):
            return TimeColumn([column, *not_prices], None)
        raise _unreadable_dates(column)
    time_by_row = dict(zip(numbers, parsed.times, strict=True))
    time_by_row |= {row: dates.days["ymd"] for row, dates in written.items() if "ymd" in dates.days}
    return TimeColumn(
        columns=[column, *not_prices],
        times=[time_by_row.get(row) for row in range(len(column.cells))],
        notation=parsed.notation,
    )


def _longer_periods(column: Column, written: dict[int, DateCandidates], frequency: str) -> dict[int, Period]:
    """Return, by row, the periods that are longer than `frequency`, and any bare years."""
    periods = {}
    for row, dates in written.items():
        if dates.frequency != frequency:
            periods[row] = Period(dates.days["ymd"], dates.frequency)
    for row, text in enumerate(map(cell_text, column.cells)):
        if _YEAR.fullmatch(text):
            periods[row] = Period(date(int(text), 1, 1).toordinal(), "annual")
    return periods


def _unreadable_dates(column: Column) -> InputError:
    example = format_names([cell_text(column.cells[0])])
    return InputError(
        f"cannot read dates such as {example} in column {column.name!r}: "
        "write them like 2020-06-30, or pass --time-column with another column or 'none'"
    )
