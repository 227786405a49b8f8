"""The layouts in which vintages come. Each is turned into a long table with a column of publication days."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import last_day_of_period
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.dates import parse_date
from bubblewatch.reader.cells.numbers import is_missing
from bubblewatch.reader.cells.text import cell_text
from bubblewatch.reader.options import FIND_PUBLICATION_DATES, ReadOptions
from bubblewatch.reader.table.base import Column, Table, format_column_names
from bubblewatch.reader.times.detect import find_time_column, has_time_name
from bubblewatch.reader.times.numeric import Notation

HEADINGS = "headings"  # as the value of `published`
# The long table's columns of days, which pass through the reader as inputs.
PUBLISHED = "(published)"
VALID_UNTIL = "(valid until)"

_PUBLICATION_NAMES = re.compile(
    r"(date )?(published|publication|pub|release|released|vintage|edition|as of|asof|real ?time start)( date| on| at)?"
)
_END_NAMES = re.compile(r"real ?time end( date)?")
_FULL_DATE = r"(?P<year>[12]\d{3})[-_.]?(?P<month>\d\d)[-_.]?(?P<day>\d\d)"
_ALFRED_HEADING = re.compile(rf"(?:(?P<series>.+)[_ ])?{_FULL_DATE}(?: 00:00:00)?")
_PHILADELPHIA_HEADING = re.compile(r"(?P<series>[A-Za-z]\w*?)(?P<year>\d\d)(?P<unit>[QM])(?P<period>\d\d?)")
_IN_FILE_NAME = re.compile(
    rf"(?<!\d)(?:{_FULL_DATE}|(?P<in_year>[12]\d{{3}})[-_.]?(?P<unit>[QM]?)(?P<period>\d\d?))(?!\d)", re.IGNORECASE
)
_PERIOD_NOTATIONS = {
    Notation.YEAR: "annual",
    Notation.YEAR_QUARTER: "quarterly",
    Notation.YEAR_DOT_QUARTER: "quarterly",
    Notation.YEAR_MONTH: "monthly",
    Notation.YEAR_DOT_MONTH: "monthly",
}


class _Vintage(NamedTuple):
    column: Column
    series: str
    published: int


def find_layout(table: Table) -> str | None:
    """Return the value of `published` that fits the table, or None if it does not look like vintages."""
    if len(_vintage_columns(table)) > 1:
        return HEADINGS
    for column in table.columns:
        is_named_so = _PUBLICATION_NAMES.fullmatch(" ".join(vocabulary.words_of(column.name)))
        if is_named_so and len(set(column.cells)) > 1 and _has_other_dates(table, column):
            return column.name
    return None


def _has_other_dates(table: Table, publication: Column) -> bool:
    others = [column for column in table.columns if column is not publication]
    return any(column.kind == "date" or has_time_name(column) for column in others)


def to_long_table(table: Table, published: str, options: ReadOptions) -> Table:
    """Return the table with one row for each published value, and the column PUBLISHED."""
    if published == FIND_PUBLICATION_DATES:
        published = find_layout(table) or HEADINGS
    is_a_column = any(vocabulary.fold(column.name) == vocabulary.fold(published) for column in table.columns)
    if not is_a_column and (vintages := _vintage_columns(table)):
        return _melt(table, vintages)
    if published == HEADINGS and not is_a_column:
        raise InputError(
            f"found no dates of publication among {format_column_names(table.columns)}: pass --published with "
            "their column, or give each release a column with a heading such as GDP_20240131"
        )
    publication = table.find(published, "--published")
    ends = [column for column in table.columns if _END_NAMES.fullmatch(vocabulary.fold(column.name))]
    columns = [column for column in table.columns if column is not publication and column not in ends]
    columns.append(Column(PUBLISHED, "number", _days(table, publication, options)))
    for end in ends[:1]:
        if end.kind != "empty":
            columns.append(Column(VALID_UNTIL, "number", _days(table, end, options)))
    return replace(table, columns=columns)


def _days(table: Table, column: Column, options: ReadOptions) -> list[float | None]:
    """A release that is known only by its month or quarter counts from the last day of that, and so never too early."""
    only_this = options.model_copy(update={"time_column": column.name, "column": ()})
    found = find_time_column(replace(table, columns=[column]), only_this)
    if found.times is None:
        raise InputError(f"column {column.name!r} holds no dates: pass --published with another")
    frequency = _PERIOD_NOTATIONS.get(found.notation, found.frequency) if found.notation else found.frequency
    if frequency == "daily":
        return [None if time is None else float(time) for time in found.times]
    return [None if time is None else float(last_day_of_period(int(time), frequency)) for time in found.times]


def _vintage_columns(table: Table) -> list[_Vintage]:
    """Return the columns that are headed by a date of publication, if all columns of numbers but the times are."""
    vintages = []
    for column in table.columns[1:]:
        if vintage := _parse_heading(column):
            vintages.append(vintage)
        elif column.kind == "number" and not has_time_name(column):
            return []
    return vintages


def _parse_heading(column: Column) -> _Vintage | None:
    try:
        if found := _ALFRED_HEADING.fullmatch(column.name):
            day = date(int(found["year"]), int(found["month"]), int(found["day"])).toordinal()
            return _Vintage(column, found["series"] or "", day)
    except ValueError:
        return None
    found = _PHILADELPHIA_HEADING.fullmatch(column.name)
    if not found:
        return None
    # The data set's vintages start in the 1960s.
    year = int(found["year"]) + (1900 if int(found["year"]) >= 60 else 2000)
    period = parse_date(f"{year}{found['unit']}{found['period']}")
    if period is None:
        return None
    start = period.days["ymd"]
    if period.frequency == "monthly":  # the day differs between series
        return _Vintage(column, found["series"], last_day_of_period(start, "monthly"))
    # A quarter's vintage holds what was known on the 15th of its middle month.
    return _Vintage(column, found["series"], date(year, date.fromordinal(start).month + 1, 15).toordinal())


def _melt(table: Table, vintages: Sequence[_Vintage]) -> Table:
    vintage_columns = {vintage.column for vintage in vintages}
    labels = [column for column in table.columns if column not in vintage_columns]
    cells = [
        (row, vintage) for vintage in vintages for row, cell in enumerate(vintage.column.cells) if not is_missing(cell)
    ]
    names = {vintage.series for vintage in vintages}
    columns = [replace(column, cells=[column.cells[row] for row, _ in cells], position=0) for column in labels]
    if len(names) > 1:
        columns.append(Column("series", "text", [vintage.series for _, vintage in cells]))
    value_name = min(names) if len(names) == 1 and min(names) else "value"
    columns.append(Column(value_name, "number", [vintage.column.cells[row] for row, vintage in cells]))
    columns.append(Column(PUBLISHED, "number", [float(vintage.published) for _, vintage in cells]))
    return replace(table, columns=columns, lines=[table.lines[row] for row, _ in cells])


def day_in_file_name(name: str) -> int | None:
    """Return the last date in a file's name. A month or a quarter stands for its last day."""
    for found in reversed(list(_IN_FILE_NAME.finditer(name))):
        if found["day"]:
            parsed = parse_date(f"{found['year']}-{found['month']}-{found['day']}")
        elif found["unit"] or len(found["period"]) == 2:
            parsed = parse_date(f"{found['in_year']}{found['unit'] or 'M'}{found['period']}")
        else:
            continue
        if parsed:
            return last_day_of_period(parsed.days["ymd"], parsed.frequency)
    return None


def advice(published: str) -> str:
    """Return what to tell a user who reads vintages without `published`."""
    value = published if cell_text(published).isidentifier() else repr(published)
    return (
        "the file holds vintages: the values of a series as each release published them. "
        "Testing the latest values, as --duplicates last does, looks ahead: it uses revisions that came later. "
        f"To see what was known at the time, pass --published {value}"
    )
