"""Finds a table's time axis, and dates its rows."""

import re
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import DAYS
from bubblewatch.reader.cells import dates, vocabulary
from bubblewatch.reader.cells.numbers import is_number, to_float
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.table.header import Column, Table, format_names, label
from bubblewatch.reader.times.clock_column import clocks
from bubblewatch.reader.times.date_parts import date_parts, fiscal_quarters, joined_parts
from bubblewatch.reader.times.numeric import EPOCH_UNITS, SPREADSHEET, are_stamps, is_counter, read_serials

_YEAR = re.compile(r"[1-9][0-9]{3}")
_YEAR_1980 = date(1980, 1, 1).toordinal()


@dataclass
class TimeColumn:
    columns: list[Column]  # those that hold times or row numbers, and so no prices
    times: list[float | None] | None  # by row, in days; None for a row, or a file, without a date
    note: str = ""
    # The time and period of rows that stand for longer than `grain`, such as a year among months. They are undated.
    totals: dict[int, tuple[float, str]] = field(default_factory=dict)
    grain: str = "daily"
    unit: int = 0  # of epoch times, in nanoseconds
    clock: Column | None = None  # times of day that stand beside the dates


def _has_time_name(column: Column) -> bool:
    name = vocabulary.fold(column.name)
    return name in vocabulary.TIME or bool({"date", "datum", "timestamp"} & set(name.split()))


def _numbers(column: Column) -> dict[int, float]:
    found = (
        (i, to_float(label(c).replace(",", "."), "point"))
        for i, c in enumerate(column.cells)
        if is_number(c) and not is_forecast(c)
    )
    return {i: number for i, number in found if number is not None and abs(number) < 1e19}


def _holds_stamps(column: Column) -> bool:
    """Numbers that can only be dates, whatever the column's name or place."""
    if column.kind != "number":
        return False
    first = next((label(cell) for cell in column.cells if is_number(cell)), "").lstrip("-")
    if len(first) < 6 or not first.isdecimal():
        return False
    name = vocabulary.fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name))
    hinted = column.name == "t" or bool(re.search(r"(date|\b(time|timestamp|dt|ts)( m?s)?)$", name))
    return not any(name in names for names in vocabulary.PRICE) and are_stamps(list(_numbers(column).values()), hinted)


def find_timeline(sheet: Table, options: ReadOptions) -> TimeColumn:
    timeline = _find_dates(sheet, options)
    # As Stata's days, which start in 1960, later serials would lie in the future.
    if sheet.grid.stata and SPREADSHEET in timeline.note and max(filter(None, timeline.times or ())) < _YEAR_1980:
        raise InputError(
            f"the column {timeline.columns[0].name!r} holds bare numbers, which may be Stata's days or months: "
            "give it a format such as %td or %tm, and save the file again"
        )
    if timeline.times and not any(time % 1 for time in timeline.times if time is not None):
        for column in sheet.columns:
            if column is not timeline.columns[0] and column.name not in options.column and (shares := clocks(column)):
                timeline.times = [t and t + share for t, share in zip(timeline.times, shares, strict=True)]
                timeline.columns = [*timeline.columns, column]
                timeline.clock = column
                break
    return timeline


def _find_dates(sheet: Table, options: ReadOptions) -> TimeColumn:
    columns = sheet.columns
    first = sheet.columns[0]
    wanted = {name.casefold() for name in options.column}
    indexes = not first.named or vocabulary.fold(first.name) in {
        "index",
        "unnamed 0",
        "t",
        "n",
        "no",
        "obs",
        "row",
        "id",
        "",
    }
    counts = len(columns) > 1 and first.kind == "number" and is_counter(list(_numbers(first).values()))
    spare = [first] if counts and (indexes or _has_time_name(first)) else []
    if options.time_column and options.time_column.lower() == "none":
        return TimeColumn(spare + [c for c in columns if _has_time_name(c)], None)
    if options.time_column:
        return _read(sheet.find(options.time_column, "--time-column"), spare, options)

    columns = [column for column in columns if column not in spare and column.name.casefold() not in wanted]
    named = [column for column in columns if _has_time_name(column)]
    spelled = [column for column in columns if column.kind == "date"]
    parts = date_parts(columns)
    stamps = list(filter(_holds_stamps, columns))
    spare += named + parts
    if spelled and not ((parts or stamps) and all(len(set(column.cells)) < 3 for column in spelled)):
        # A column such as "last update" holds dates too, but few different ones.
        most = max(len(set(column.cells)) for column in spelled)
        # The first of several tables side by side may be short, and is followed by its own numbers.
        leads = (
            columns[0].kind == "date"
            and len(columns) > 2
            and columns[1].kind == "number"
            and len(set(columns[0].cells)) > 12
        )
        varied = [column for column in spelled if len(set(column.cells)) > most / 2]
        varied = spelled[:1] if leads else varied
        varied = [column for column in varied if vocabulary.fold(column.name) in vocabulary.TIME] or varied
        if quarters := fiscal_quarters(varied[0], columns):
            return _read(joined_parts([varied[0], quarters], columns), [*spare, varied[0], quarters], options)
        return _read(varied[0], spare, options)
    if parts:
        return _read(joined_parts(parts, columns), spare, options)
    named = [c for c in named if c.kind != "empty" and (c in stamps or not (stamps and clocks(c)))]
    if named:
        return _read(named[0], spare, options)
    if len(columns) > 1 and columns[0].kind == "number" and _keeps_time(columns[0]):
        return _read(columns[0], spare + stamps * (columns[0] in stamps), options)
    if stamps and len(sheet.columns) > 1:
        return _read(max(stamps, key=lambda column: len(set(column.cells))), spare + stamps, options)
    for column in columns:
        # Dates that go unread could hide a file that runs newest first.
        if column.kind == "text" and sum(map(looks_dated, set(column.cells))) > 0.8 * len(column.cells):
            raise _not_dates(column)
    return TimeColumn(spare, None)


def is_forecast(cell: object) -> bool:
    return isinstance(cell, str) and cell[-1:] in "fF" and bool(re.search(r"\d ?[fF]$", cell))


def looks_dated(cell: object) -> bool:
    return bool(re.match(r"\d[\w ,./:+-]*\d$|[^\W\d]{1,9}[ ./-]*\d[\d ,./-]*\d$", label(cell)))


def holds_year(cell: object) -> bool:
    """As a date with an unknown mark does, unlike a line of totals."""
    text = vocabulary.fold(label(cell))
    return bool(re.search(r"(?<!\d)(1[6-9]|2[01])\d\d(?!\d)", text)) and not vocabulary.TOTAL.intersection(text.split())


def dated_by(sheet: Table, timeline: TimeColumn, columns: list[Column]) -> dict[Column, list[Column]]:
    """For tables side by side, each with its own dates: the columns that each column of dates governs. Else empty."""
    if timeline.times is None or timeline.columns[0] not in sheet.columns:
        return {}
    blocks: dict[Column, list[Column]] = {}
    dates = timeline.columns[0]
    after_numbers = False
    for column in sheet.columns[sheet.columns.index(dates) :]:
        filled = [cell for cell in column.cells if label(cell)] if column.kind == "date" else []
        if after_numbers and len(set(filled)) > len(filled) / 2:
            dates = column
        after_numbers = column.kind == "number" or (after_numbers and column.kind != "date")
        if column in columns:
            blocks.setdefault(dates, []).append(column)
    whole = sum(map(len, blocks.values())) == len(columns)
    return blocks if whole and list(blocks) != timeline.columns[:1] else {}


def _not_dates(column: Column) -> InputError:
    return InputError(
        f"cannot read dates such as {format_names([label(column.cells[0])])} in column {column.name!r}: "
        "write them like "
        "2020-06-30, or pass --time-column with another column or 'none'"
    )


def _keeps_time(column: Column) -> bool:
    """Whether unnamed numbers move as steadily as a calendar, which no price does."""
    numbers = _numbers(column)
    found = len(numbers) > 2 and read_serials(list(numbers.values()), [label(column.cells[i]) for i in numbers])
    if not found:
        return False
    steps = [b - a for a, b in pairwise(found[1])]
    ordered = all(step > 0 for step in steps) or all(step < 0 for step in steps)
    return ordered and all(step % 1 == 0 for step in steps)


def _read(column: Column, spare: list[Column], options: ReadOptions) -> TimeColumn:
    found: dict[int, float]
    totals: dict[int, tuple[float, str]] = {}
    note = ""
    finest = "daily"
    spelled = {i: one for i, one in enumerate(dates.column_of(column.cells)) if one}
    if column.kind == "number" and len(spelled) < len(column.cells) / 2:
        numbers = _numbers(column)
        serials = numbers and read_serials(list(numbers.values()), [label(column.cells[i]) for i in numbers])
        if not serials:
            if is_counter(list(numbers.values())):
                return TimeColumn([column, *spare], None)
            raise _not_dates(column)
        note = f"dates read as {serials[0]}"
        found = dict(zip(numbers, serials[1], strict=True))
        found |= {i: one.days["ymd"] for i, one in spelled.items() if "ymd" in one.days}
    elif spelled:
        finest = min((one.grain for one in spelled.values()), key=DAYS.__getitem__)
        if finest != "daily":
            totals = {i: (one.days["ymd"], one.grain) for i, one in spelled.items() if one.grain != finest}
            years = ((i, label(cell)) for i, cell in enumerate(column.cells))
            totals |= {i: (date(int(y), 1, 1).toordinal(), "annual") for i, y in years if _YEAR.fullmatch(y)}
        if any(one.fiscal for one in spelled.values()):
            note = "fiscal years are dated from 1 January of the first year that they name"
        rows = [i for i in spelled if i not in totals]
        days = dates.settle([column.cells[i] for i in rows], [spelled[i] for i in rows], options.date_order)
        found = dict(zip(rows, days, strict=True))
    else:
        raise _not_dates(column)
    return TimeColumn(
        columns=[column, *spare],
        times=[found.get(i) for i in range(len(column.cells))],
        note=note,
        totals=totals,
        grain=finest,
        unit=EPOCH_UNITS.get(note.rpartition(" ")[2], 0),
    )
