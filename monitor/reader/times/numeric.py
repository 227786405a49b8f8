"""Dates written as bare numbers: years, 1871.01, 202006, spreadsheet serials and epoch times."""

from collections.abc import Callable, Sequence
from datetime import date
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

from bubblewatch.core.periods import EPOCH_DAY

_SPREADSHEET_DAY_ZERO = date(1899, 12, 30).toordinal()


class Notation(Enum):
    """How a column writes its dates as numbers."""

    YEAR = auto()  # 2020
    YEAR_QUARTER = auto()  # 20202
    YEAR_MONTH = auto()  # 202006
    YEAR_WEEK = auto()  # 202027 or 2020.27
    YEAR_MONTH_DAY = auto()  # 20200630
    YEAR_DOT_QUARTER = auto()  # 2020.2
    YEAR_DOT_MONTH = auto()  # 2020.06
    FRACTIONAL_YEAR = auto()  # 2020.417
    SPREADSHEET_SERIAL = auto()  # 44012
    EPOCH_SECONDS = auto()
    EPOCH_MILLISECONDS = auto()
    EPOCH_MICROSECONDS = auto()
    EPOCH_NANOSECONDS = auto()
    EPOCH_MIXED = auto()  # the unit changes within the column


# Only for the note that tells the user how the dates were read.
DESCRIPTIONS = {
    Notation.YEAR: "years",
    Notation.YEAR_QUARTER: "year and quarter",
    Notation.YEAR_MONTH: "year and month",
    Notation.YEAR_WEEK: "year and ISO week",
    Notation.EPOCH_MIXED: "epoch times whose unit changes within the file",
    Notation.YEAR_MONTH_DAY: "year, month and day",
    Notation.YEAR_DOT_QUARTER: "year.quarter",
    Notation.YEAR_DOT_MONTH: "year.month",
    Notation.FRACTIONAL_YEAR: "fractions of a year",
    Notation.SPREADSHEET_SERIAL: "spreadsheet serials",
    Notation.EPOCH_SECONDS: "epoch seconds",
    Notation.EPOCH_MILLISECONDS: "epoch milliseconds",
    Notation.EPOCH_MICROSECONDS: "epoch microseconds",
    Notation.EPOCH_NANOSECONDS: "epoch nanoseconds",
}
NANOSECONDS_PER_UNIT = {
    Notation.EPOCH_SECONDS: 10**9,
    Notation.EPOCH_MILLISECONDS: 10**6,
    Notation.EPOCH_MICROSECONDS: 1000,
    Notation.EPOCH_NANOSECONDS: 1,
}


class NumericDates(NamedTuple):
    notation: Notation
    times: list[float]  # in days


def epoch_unit(notation: Notation | None, number: float) -> int | None:
    """Return the nanoseconds in the unit of an epoch time, or None for any other notation."""
    if notation is Notation.EPOCH_MIXED:
        return _unit_by_size(number)
    return NANOSECONDS_PER_UNIT.get(notation) if notation else None


def _unit_by_size(number: float) -> int | None:
    """Return the one unit that puts the number between 1973 and 2189, if there is one."""
    return next((unit for unit in NANOSECONDS_PER_UNIT.values() if 1e17 <= number * unit < 6.9e18), None)


def is_counter(numbers: Sequence[float]) -> bool:
    """Return whether the numbers only count the rows, as those that pandas and R write do."""
    steps = {below - above for above, below in pairwise(numbers)}
    return len(numbers) > 2 and min(numbers) < 1000 and min(numbers) % 1 == 0 and steps in ({1}, {-1})


def can_only_be_dates(numbers: Sequence[float], *, named_like_time: bool) -> bool:
    """Return whether the numbers are like 202006 or 20200630, or are epoch times.

    Unless their column is `named_like_time`, epoch times must be mostly sorted and whole minutes apart.
    """
    distinct = sorted(set(numbers))
    if len(distinct) < (3 if named_like_time else 8):
        return False
    dates = parse_numeric_dates(distinct, [""] * len(distinct))
    if dates is None:
        return False
    if epoch_unit(dates.notation, distinct[0]) is None:
        return dates.notation in (Notation.YEAR_MONTH, Notation.YEAR_WEEK, Notation.YEAR_MONTH_DAY)
    if named_like_time:
        return True
    minutes = sorted(number * (epoch_unit(dates.notation, number) or 0) / 60e9 for number in distinct)
    minutes_apart = [later - earlier for earlier, later in pairwise(minutes)]
    whole_minutes = sum(step >= 1 and abs(step - round(step)) < 1e-6 for step in minutes_apart)
    rises = sum(above < below for above, below in pairwise(numbers))
    falls = sum(above > below for above, below in pairwise(numbers))
    return whole_minutes >= 0.85 * len(minutes_apart) and min(rises, falls) <= 0.1 * (rises + falls)


def parse_numeric_dates(
    numbers: Sequence[float], texts: Sequence[str], *, named_weeks: bool = False
) -> NumericDates | None:
    """Return the dates that the numbers stand for, or None if they are no dates. `texts` are the numbers as written."""
    low = min(numbers)
    high = max(numbers)
    whole = all(number % 1 == 0 for number in numbers)

    def convert(notation: Notation, to_date: Callable[[int], date]) -> NumericDates | None:
        try:
            return NumericDates(notation, [to_date(int(number)).toordinal() for number in numbers])
        except ValueError:
            return None

    if weeks := _parse_weeks(numbers, named_weeks=named_weeks):
        return weeks
    if low >= 1000 and high < 2200:
        return convert(Notation.YEAR, lambda year: date(year, 1, 1)) if whole else _parse_decimal_years(numbers, texts)
    if whole and low >= 10_000 and high < 22_000 and {number % 10 for number in numbers} <= {1, 2, 3, 4}:
        return convert(Notation.YEAR_QUARTER, lambda n: date(n // 10, n % 10 * 3 - 2, 1))
    if low >= 366 and high < 80_000:
        return NumericDates(Notation.SPREADSHEET_SERIAL, [_SPREADSHEET_DAY_ZERO + number for number in numbers])
    if whole and low >= 100_000 and high < 220_000:
        return convert(Notation.YEAR_MONTH, lambda n: date(n // 100, n % 100, 1))
    if whole and low >= 10**7 and high < 2.2e7:
        return convert(Notation.YEAR_MONTH_DAY, lambda n: date(n // 10_000, n // 100 % 100, n % 100))
    if _unit_by_size(low) != _unit_by_size(high) and all(map(_unit_by_size, numbers)):
        times = [EPOCH_DAY + number / (864e11 / (_unit_by_size(number) or 1)) for number in numbers]
        return NumericDates(Notation.EPOCH_MIXED, times)
    for notation, nanoseconds in NANOSECONDS_PER_UNIT.items():
        units_per_day = 864e11 / nanoseconds
        if 400 < max(high, -low) / units_per_day < 80_000:
            return NumericDates(notation, [EPOCH_DAY + number / units_per_day for number in numbers])
    return None


def _parse_weeks(numbers: Sequence[float], *, named_weeks: bool) -> NumericDates | None:
    """Parse 202027 or 2020.27. Without a heading that says so, the numbers must be neither months nor days."""
    scale = 100 if max(numbers) < 2200 else 1
    if min(numbers) * scale < 190_000 or max(numbers) * scale >= 220_000:
        return None
    codes = [round(number * scale, 4) for number in numbers]
    weeks = {code % 100 for code in codes}
    if any(week % 1 for week in weeks) or not (named_weeks or (max(weeks) > 31 and len(weeks) > 13)):
        return None
    try:
        days = [date.fromisocalendar(int(code // 100), int(code % 100), 1).toordinal() for code in codes]
    except ValueError:
        return None
    steps = [later - earlier for earlier, later in pairwise(sorted(set(days)))]
    is_weekly = named_weeks or steps.count(7) >= 0.9 * len(steps)
    return NumericDates(Notation.YEAR_WEEK, list(days)) if is_weekly else None


def _parse_decimal_years(numbers: Sequence[float], texts: Sequence[str]) -> NumericDates:
    """Parse years whose decimals are a quarter, a month or a fraction of the year."""
    hundredths = [round(number % 1 * 100, 4) for number in numbers]
    decimals = [text.replace(",", ".").partition(".")[2] for text in texts]
    if set(hundredths) == {10, 20, 30, 40}:
        notation = Notation.YEAR_DOT_QUARTER
        months = [int(part) // 10 * 3 - 2 for part in hundredths]
    elif set(hundredths) <= set(range(1, 13)):  # Shiller's 1871.1 is October
        notation = Notation.YEAR_DOT_MONTH
        months = [int(part) for part in hundredths]
    elif set(decimals) == {str(month) for month in range(1, 13)}:  # 1871.1 is January, and 1871.10 October
        notation = Notation.YEAR_DOT_MONTH
        months = [int(part) for part in decimals]
    else:
        # A fraction marks the start or the middle of its month, perhaps rounded down a little.
        notation = Notation.FRACTIONAL_YEAR
        months = [min(int(number % 1 * 12 + 0.1), 11) + 1 for number in numbers]
        distinct_months = set(zip(map(int, numbers), months, strict=True))
        if len(distinct_months) < len(set(numbers)):  # the dates come more often than monthly
            return NumericDates(notation, [_day_of_fractional_year(number) for number in numbers])
    first_days = [date(int(number), month, 1) for number, month in zip(numbers, months, strict=True)]
    return NumericDates(notation, [day.toordinal() for day in first_days])


def _day_of_fractional_year(number: float) -> int:
    year = int(number)
    new_year = date(year, 1, 1).toordinal()
    year_length = date(year + 1, 1, 1).toordinal() - new_year
    return new_year + int(number % 1 * year_length + 0.25)
