"""Days and periods. A day is a proleptic Gregorian ordinal; a series has at most one observation in a period."""

import re
from calendar import monthrange
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, time
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bubblewatch.core.calendars import calendar_of
from bubblewatch.core.errors import InputError
from bubblewatch.core.settings import Frequency

DAYS = {"daily": 1, "weekly": 7, "monthly": 31, "quarterly": 92, "annual": 366}
PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "annual": 1}  # observations
# An observation older than this, in days, is history rather than news. Statistical offices publish late.
NEWS_FOR = {"daily": 7, "weekly": 21, "monthly": 93, "quarterly": 280, "annual": 730}
EPOCH_DAY = date(1970, 1, 1).toordinal()
_HOUR_24 = re.compile(r"\d[^\d:.,+-]24")
_LAST_DAY = date.max.toordinal()
_MONTHS = {"monthly": 1, "quarterly": 3, "annual": 12}
_MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")  # in any locale
_SPACING: dict[Frequency, tuple[int, int]] = {
    "daily": (1, 3),
    "weekly": (5, 10),
    "monthly": (26, 35),
    "quarterly": (80, 100),
    "annual": (350, 380),
}
# No more than the shortest default window, so that every prefix with a reading infers what the whole file does.
DATES_TO_INFER = 20


@lru_cache(maxsize=4096)
def _month(day: int) -> int:
    when = date.fromordinal(day)
    return when.year * 12 + when.month - 1


PERIOD_OF: dict[str, Callable[[int], int]] = {
    "daily": int,
    "weekly": lambda day: (day - 1) // 7,  # ISO weeks: day 1 is a Monday
    "monthly": _month,
    "quarterly": lambda day: _month(day) // 3,
    "annual": lambda day: _month(day) // 12,
}


def periods_of(days: np.ndarray, frequency: str) -> np.ndarray:
    """`PERIOD_OF` for many days at once."""
    if frequency not in _MONTHS:
        return (days - 1) // 7 if frequency == "weekly" else days
    months = (np.datetime64("0000-12-31") + days).astype("datetime64[M]").astype(np.int64) + 1970 * 12
    return np.asarray(months // _MONTHS[frequency])


@lru_cache(maxsize=4096)
def first_day(period: int, frequency: str) -> int:
    if frequency in _MONTHS:
        year, month = divmod(period * _MONTHS[frequency], 12)
        return date(year, month + 1, 1).toordinal()
    return period * 7 + 1 if frequency == "weekly" else period


def last_day_of_period(day: int, frequency: str) -> int:
    return first_day(PERIOD_OF[frequency](day) + 1, frequency) - 1


def first_of_period(day: int, frequency: str) -> int:
    """Return the first day of the day's month, quarter or year. At other frequencies the day stands."""
    return day if frequency == "weekly" or not 0 < day <= _LAST_DAY else first_day(PERIOD_OF[frequency](day), frequency)


@lru_cache(maxsize=65_536)
def years_from(day: int, years: float, frequency: str, *, dated: bool = True) -> int:
    """Return the day so many years later, or earlier if `years` is negative.

    For months, quarters and years it is the period's last day, which covers the period however that is dated.
    """
    if not dated:
        return day + round(years * PER_YEAR[frequency])
    months = 12 * years
    if frequency not in _MONTHS and months != round(months):
        return day + round(365.2425 * years)
    months_in_period = _MONTHS.get(frequency, 1)
    period = _month(day) // months_in_period + round(months / months_in_period)
    year, month_index = divmod((period + 1) * months_in_period - 1, 12)
    if year < 1:
        return 0
    if year > 9999:
        return _LAST_DAY + 1
    _, day_of_month = monthrange(year, month_index + 1)
    if frequency not in _MONTHS:
        day_of_month = min(date.fromordinal(day).day, day_of_month)
    return date(year, month_index + 1, day_of_month).toordinal()


def is_gap(before: Any, after: Any, frequency: str) -> Any:
    """Return whether periods are missing between two periods, or two arrays. A market may close for four days."""
    return after - before > (5 if frequency == "daily" else 1)


def holiday_periods(before: int, after: int, frequency: str, calendar: str | None) -> int:
    """Return how many of the periods between two others are missing only because the exchange was closed."""
    if calendar is None:
        return 0
    exchange = calendar_of(calendar)
    days = range(first_day(before + 1, frequency), first_day(after, frequency))
    open_periods = {PERIOD_OF[frequency](day) for day in days if exchange.session(day)}
    if frequency == "daily" and open_periods:  # weekends count towards a gap, as they do without a calendar
        return sum(map(exchange.is_holiday, days))
    return after - before - 1 - len(open_periods)


def holiday_days_after(day: int, frequency: str, calendar: str | None) -> int:
    """Return by how many days holidays delay the observation after that day's."""
    if calendar is None:
        return 0
    return calendar_of(calendar).days_of_holiday_from(first_day(PERIOD_OF[frequency](day) + 1, frequency))


@lru_cache(maxsize=65_536)
def iso(day: int) -> str:
    return date.fromordinal(day).isoformat()


def period_name(day: int, frequency: str) -> str:
    """Return the day's period as people write it: 2025, 2025Q4, Oct 2025 or 3 Oct 2025."""
    when = date.fromordinal(day)
    if frequency == "annual":
        return str(when.year)
    if frequency == "quarterly":
        return f"{when.year}Q{(when.month + 2) // 3}"
    month = f"{_MONTH_NAMES[when.month - 1]} {when.year}"
    return month if frequency == "monthly" else f"{when.day} {month}"


class TimeAxis(NamedTuple):
    """How a series' days are shown. In a series without dates, day n stands for the row numbered n less `origin`."""

    dated: bool = True
    origin: int = 0

    def format(self, day: int) -> str | int:
        return iso(day) if self.dated else day - self.origin

    def name(self, day: int, frequency: str) -> str:
        """Return the day for people to read."""
        return period_name(day, frequency) if self.dated else f"row {self.format(day)}"

    def spacing(self, frequency: str) -> str:
        """Return the frequency at which the days lie. Rows without dates are numbered like consecutive days."""
        return frequency if self.dated else "daily"


DATED = TimeAxis()


def parse_iso_time(text: str) -> datetime:
    """Parse an ISO 8601 date or time. Raises `ValueError` for any other text, and for 24:00.

    From Python 3.14 on, `fromisoformat` reads 24:00 as the next day, which would move a close to the wrong date.
    """
    if _HOUR_24.search(text):
        raise ValueError("the hour must be below 24")
    return datetime.fromisoformat(text)


def day_of(moment: datetime) -> int:
    """Return the date as written. Programs write a bare date as midnight UTC, so that keeps its date in any zone."""
    if moment.utcoffset() and 1 < moment.year < 9999 and moment.time() != time():
        universal = moment.astimezone(UTC)
        if universal.time() == time():
            return universal.toordinal()
    return moment.toordinal()


def infer_frequency(days: Sequence[int]) -> Frequency:
    gaps = sorted(b - a for a, b in pairwise(sorted(set(days))[:DATES_TO_INFER]))
    if not gaps:
        return "monthly"
    usual = gaps[len(gaps) // 4]
    for frequency, (low, high) in _SPACING.items():
        if low <= usual <= high:
            return frequency
    raise InputError(f"the first dates lie about {usual} days apart, which fits no frequency: pass --frequency")
