"""Times spread over several columns: the year, the month or quarter, the day, and the time of day."""

import re
from datetime import time, timedelta
from itertools import pairwise

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.dates import LAST_SECOND, hour_of_day, parse_date, parse_dates
from bubblewatch.reader.cells.numbers import is_number
from bubblewatch.reader.cells.text import cell_text
from bubblewatch.reader.table.base import Column

# What goes before a period's number, as in 2020-Q3, by the initial of the frequency that its row states.
_PREFIX_BY_INITIAL = {"M": "", "Q": "Q", "W": "W"}
_ANNUAL_AVERAGES = ("M13", "Q05")  # as the US Bureau of Labor Statistics numbers them
_WRITTEN_TIME = re.compile(
    r"(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?(?: ?[a-z]{1,4})?"
)
_PACKED_TIME = re.compile(r"(?P<hour>[01]\d|2[0-4])(?P<minute>[0-5]\d)(?P<second>[0-5]\d)?")


def find_date_parts(columns: list[Column]) -> list[Column]:
    """Return the columns of the year, the period within it and perhaps the day. Return none if there are not two."""
    parts = _parts_by_name(columns)
    return parts if len(parts) > 1 else _parts_by_content(columns)


def _parts_by_name(columns: list[Column]) -> list[Column]:
    parts = []
    for names in (vocabulary.YEAR, vocabulary.PART_OF_YEAR, vocabulary.DAY):
        column = next((column for column in columns if vocabulary.fold(column.name) in names), None)
        if column is None or column.kind == "date":
            break
        parts.append(column)
    return parts


def _parts_by_content(columns: list[Column]) -> list[Column]:
    candidates = columns[:-1][:8]  # the last column must be left for the values
    for i, (first, second) in enumerate(pairwise(candidates)):
        years = _sample_texts(first)
        periods = _sample_texts(second)
        if not (years and periods and all(map(_is_year, years))):
            continue
        if all(not is_number(period) and parse_date(f"2000 {period}") for period in periods):
            return [first, second]
        if _counts_to(second, 4) or _counts_to(second, 12):
            has_days = len(columns) > i + 3 and _counts_to(columns[i + 2], 31)
            return [first, second, columns[i + 2]] if has_days else [first, second]
    return []


def _sample_texts(column: Column) -> set[str]:
    return {cell_text(cell) for cell in column.cells[:400]} - {""}


def _is_year(text: str) -> bool:
    return bool(re.fullmatch(r"(1[6-9]|2[01])\d\d", text))


def _counts_to(column: Column, last: int) -> bool:
    """Return whether a column holds most of the whole numbers from 1 to `last`, and nothing else."""
    texts = {cell_text(cell).lstrip("0") for cell in column.cells} - {""}
    return texts <= set(map(str, range(1, last + 1))) and len(texts) > 0.8 * last


def find_fiscal_quarters(years: Column, columns: list[Column]) -> Column | None:
    """Return the column of quarters that divides `years`, if those are fiscal years that repeat."""
    named = (column for column in columns if vocabulary.fold(column.name) in vocabulary.PART_OF_YEAR)
    periods = next((column for column in named if column.kind != "date"), None)
    if periods is None or len(set(years.cells)) > len(years.cells) / 2:
        return None
    if not all(dates.fiscal and dates.frequency == "annual" for dates in parse_dates(years.cells) if dates):
        return None
    if not all(re.fullmatch(r"[Qq]?[1-4]?", cell_text(cell)) for cell in periods.cells):
        raise InputError(
            f"{periods.name!r} cannot be dated within a fiscal year, whose start is unknown: add a column of dates"
        )
    return periods


def join_date_parts(parts: list[Column], columns: list[Column]) -> Column:
    """Return one column of dates such as 2020-Q3, from those of the year, the period and perhaps the day."""
    years, periods, *days = parts
    prefixes = _period_prefixes(periods, columns)
    cells = []
    year = ""
    for i, prefix in enumerate(prefixes):
        written_year = cell_text(years.cells[i])
        year = written_year or year  # statistical offices print it once a year
        period = cell_text(periods.cells[i])
        if period.isdigit():
            period = prefix + period
        if period in _ANNUAL_AVERAGES:
            cells.append(year)
        elif not period:
            cells.append(written_year)
        elif days:
            cells.append(f"{year}-{period}-{cell_text(days[0].cells[i])}")
        else:
            cells.append(f"{year}-{period}")
    return Column(" and ".join(column.name for column in parts), "date", cells)


def _period_prefixes(periods: Column, columns: list[Column]) -> list[str]:
    """Return, for each row, the letter that makes its period's number a quarter or a week. A month has none."""
    name = vocabulary.fold(periods.name)
    numbers = {cell_text(cell).lstrip("0") for cell in periods.cells if is_number(cell)}
    if name in ("week", "wk", "woche"):
        usual = "W"
    elif name.startswith(("q", "trim")) or (name not in vocabulary.MONTH and numbers == set("1234")):
        usual = "Q"
    else:
        usual = ""
    all_usual = [usual] * len(periods.cells)

    frequencies = next((column for column in columns if vocabulary.fold(column.name) in vocabulary.FREQUENCY), None)
    if name != "period" or frequencies is None:
        return all_usual
    initials = [cell_text(cell)[:1].upper() for cell in frequencies.cells]
    for initial, period in zip(initials, periods.cells, strict=True):
        if initial == "Q" and cell_text(period) in ("7", "07", "9", "09"):  # quarters that are numbered by a month
            return all_usual
    return [_PREFIX_BY_INITIAL.get(initial, usual) for initial in initials]


def parse_times_of_day(column: Column) -> list[float] | None:
    """Return each row's time as a fraction of the day, or None if the column holds no times of day.

    A number such as 93000 is a time only under a heading such as "time".
    """
    if column.kind == "number" and vocabulary.fold(column.name) in vocabulary.CLOCK:
        packed_width = max(len(cell_text(cell)) for cell in column.cells)
    elif column.kind == "text":
        packed_width = 0
    else:
        return None
    step = len(column.cells) // 50 + 1
    sample = [cell for cell in column.cells[::step] if cell_text(cell)]
    if sum(_seconds_of_day(cell, packed_width) is not None for cell in sample) <= 0.9 * len(sample):
        return None
    fractions = {cell: (_seconds_of_day(cell, packed_width) or 0) / 86_400 for cell in set(column.cells)}
    return [fractions[cell] for cell in column.cells]


def _seconds_of_day(cell: object, packed_width: int) -> float | None:
    """Parse a time of day. `packed_width` is the most digits that its column has, or 0 for times such as 9:30."""
    if isinstance(cell, (time, timedelta)):
        cell = str(cell)
    text = cell_text(cell).casefold()
    if packed_width:
        match = _PACKED_TIME.fullmatch(_pad_packed_time(text, packed_width))
    else:
        match = _WRITTEN_TIME.fullmatch(text)
    if not match:
        return None
    hour = hour_of_day(match["hour"], None if packed_width else match["half"])
    if hour >= 24:
        return LAST_SECOND
    seconds = float((match["second"] or "0").replace(",", "."))
    return hour * 3600 + int(match["minute"]) * 60 + seconds


def _pad_packed_time(text: str, width: int) -> str:
    """Return a number as HHMMSS or HHMM. In a column of one or two digits, the number is the hour."""
    if width > 4:
        return text.zfill(6)
    if width > 2:
        return text.zfill(4)
    return text.zfill(2) + "00"
