"""Dates written as bare numbers: years, 1871.01, 202006, spreadsheet serials and epoch times."""

from collections.abc import Callable, Sequence
from datetime import date
from itertools import pairwise
from operator import gt, lt

_EPOCH = date(1970, 1, 1).toordinal()
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
SPREADSHEET = "spreadsheet serials"
EPOCH_UNITS = {"seconds": 10**9, "milliseconds": 10**6, "microseconds": 1000, "nanoseconds": 1}


def is_counter(numbers: Sequence[float]) -> bool:
    """Row numbers, as pandas and R write them."""
    steps = {b - a for a, b in pairwise(numbers)}
    return len(numbers) > 2 and min(numbers) < 1000 and min(numbers) % 1 == 0 and steps in ({1}, {-1})


def are_stamps(numbers: Sequence[float], hinted: bool) -> bool:
    """Whether they are like 202006 or 20200630, or epoch times. Unless a name has `hinted` so, those must keep step."""
    distinct = sorted(set(numbers))
    if len(distinct) < (3 if hinted else 8) or not (found := read_serials(distinct, [""] * len(distinct))):
        return False
    if not (unit := EPOCH_UNITS.get(found[0].removeprefix("epoch "))):
        return found[0].startswith(("year and month", "year, month"))
    steps = [(b - a) * unit / 60e9 for a, b in pairwise(distinct)]
    on_the_minute = sum(step >= 1 and abs(step - round(step)) < 1e-6 for step in steps)
    rises, falls = (sum(order(a, b) for a, b in pairwise(numbers)) for order in (lt, gt))
    return hinted or (on_the_minute >= 0.85 * len(steps) and min(rises, falls) <= 0.1 * (rises + falls))


def read_serials(numbers: Sequence[float], texts: Sequence[str]) -> tuple[str, list[float]] | None:
    """How the numbers are written, and the days that they stand for; None if they are not dates."""
    low = min(numbers)
    high = max(numbers)
    whole = all(number % 1 == 0 for number in numbers)

    def attempt(label: str, convert: Callable[[int], date]) -> tuple[str, list[float]] | None:
        try:
            return label, [convert(int(number)).toordinal() for number in numbers]
        except ValueError:
            return None

    if low >= 1000 and high < 2200:
        return attempt("years", lambda n: date(n, 1, 1)) if whole else _years_and_parts(numbers, texts)
    if whole and low >= 10_000 and high < 22_000 and {number % 10 for number in numbers} <= {1, 2, 3, 4}:
        return attempt("year and quarter", lambda n: date(n // 10, n % 10 * 3 - 2, 1))
    if low >= 366 and high < 80_000:
        return SPREADSHEET, [_SERIAL_ZERO + number for number in numbers]
    if whole and low >= 100_000 and high < 220_000:
        return attempt("year and month", lambda n: date(n // 100, n % 100, 1))
    if whole and low >= 10**7 and high < 2.2e7:
        return attempt("year, month and day", lambda n: date(n // 10_000, n // 100 % 100, n % 100))
    for unit, nanoseconds in EPOCH_UNITS.items():
        per_day = 864e11 / nanoseconds
        if 400 < max(high, -low) / per_day < 80_000:
            return f"epoch {unit}", [_EPOCH + number / per_day for number in numbers]
    return None


def _years_and_parts(numbers: Sequence[float], texts: Sequence[str]) -> tuple[str, list[float]] | None:
    hundredths = [round(number % 1 * 100, 4) for number in numbers]
    digits = [text.replace(",", ".").partition(".")[2] for text in texts]
    if set(hundredths) == {10, 20, 30, 40}:
        label = "year.quarter"
        months = [int(part) // 10 * 3 - 2 for part in hundredths]
    elif set(hundredths) <= set(range(1, 13)):
        label, months = "year.month", [int(part) for part in hundredths]  # Shiller's 1871.1 is October
    elif set(digits) == {str(month) for month in range(1, 13)}:
        label = "year.month"
        months = [int(part) for part in digits]
    else:
        # A fraction marks the start or the middle of its month, perhaps rounded down a little.
        label = "fractions of a year"
        months = [min(int(number % 1 * 12 + 0.1), 11) + 1 for number in numbers]
        if len(set(zip(map(int, numbers), months, strict=True))) < len(set(numbers)):
            return label, [date(int(n), 1, 1).toordinal() + int(n % 1 * _year_length(int(n)) + 0.25) for n in numbers]
    return label, [date(int(number), month, 1).toordinal() for number, month in zip(numbers, months, strict=True)]


def _year_length(year: int) -> int:
    return (date(year + 1, 1, 1) - date(year, 1, 1)).days
