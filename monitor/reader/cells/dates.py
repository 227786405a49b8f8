"""Dates written as text. The order of day and month is decided for a whole column, never cell by cell."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import PERIOD_OF, day_of, first_day, parse_iso_time
from bubblewatch.reader.cells.vocabulary import MONTHS

_CLOCK = re.compile(
    r"(?:t|[ ,_]+)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<half>[ap])?(?:\.?m\.?)?"
    r" ?(?:[a-z]+/[a-z_]+|uhr|z|[a-z]{2,3}t|utc)? ?(?:[-+]\d\d(?::?\d\d)?)?"
)
_NOISE = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|de|of)\b|(?<=\d)(?:st|nd|rd|th|er)\b"
)
_PROVISIONAL = re.compile(r" ?(\*+|[(\[][a-zA-Z]{1,4}[)\]]|(?<=[\d ])[eprEPR])$")
_NUMBER = re.compile(r"[-+]?([\d,' ]*[.,]?\d*|[\d.]+,\d+|\d{1,3}(\.\d{3})+)")
_PACKED_DATE = re.compile(r"^(\d{4})(\d\d)(\d\d)$")
_PACKED_DATE_AND_TIME = re.compile(r"^(\d{8})[ t_](\d\d)(\d\d)(\d\d)(\d{3})?(?=z?$)")
_SPACED_DATE = re.compile(r"\d\d? \d\d? \d{4}|\d{4} \d\d?( \d\d?)?")
_FISCAL = re.compile(
    r"(?:q(?P<before>[1-4])[ -]?)?(?P<mark>fy|fiscal(?: year)?)? ?'?(?P<year>[12]\d{3}|\d\d)"
    r"(?: ?[-/–] ?(?P<second>\d{4}|\d\d))?(?P<suffix> ?fy|年度)?(?:[ -]?q(?P<after>[1-4]))?",
    re.IGNORECASE | re.ASCII,
)
# KW is a quarter in Dutch, and a week in German. JJ00 is a whole year, in the codes of Statistics Netherlands.
_KW = re.compile(r"(?P<year>\d{4})[ /-]?kw ?(?P<period>\d\d?)|kw ?(?P<week>\d\d?)[ ./-]+(?P<in_year>\d{4})", re.I)
_DUTCH_YEAR = re.compile(r"(?P<year>\d{4})jj00", re.I)
_YEAR_AND_NUMBER = re.compile(r"(?P<year>[12]\d{3})[-/ _](?P<number>\d\d)")
_QUARTER = {"q", "qtr", "quarter", "quartal", "t", "trim", "trimestre", "k", "vj", "季度", "분기"}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_UNITS = {"年", "月", "日", "년", "월", "일", "m", "mm", "d", "第"}
_LEAST_LATE_WEEKS = 6  # fewer may be mistyped months
LAST_SECOND = 86_399.99  # stands for 24:00, which ends its day


class _Positions(NamedTuple):
    """Where the parts of a date stand among its three numbers."""

    year: int
    month: int
    day: int


_ORDERS = {
    "dmy": _Positions(day=0, month=1, year=2),
    "mdy": _Positions(month=0, day=1, year=2),
    "ymd": _Positions(year=0, month=1, day=2),
}


class DateCandidates(NamedTuple):
    """The dates that one cell can mean."""

    days: dict[str, int]  # the ordinal day under each order that fits, such as "dmy"
    frequency: str = "daily"  # how long a period the cell names
    time_of_day: float = 0.0  # as a fraction of the day
    short_year: bool = False  # whether the year has two digits
    fiscal: bool = False

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.days.values())) > 1


class DayRange(NamedTuple):
    first: int
    last: int


def parse_date(cell: object) -> DateCandidates | None:
    """Return the dates that a cell can mean, or None. A bare number is no date here: see `times/numeric.py`."""
    if isinstance(cell, datetime):
        if not 1 <= cell.year <= 9999:  # pandas has a wider range
            return None
        seconds = cell.hour * 3600 + cell.minute * 60 + cell.second
        return _unambiguous(day_of(cell), time_of_day=seconds / 86400)
    if isinstance(cell, date):
        return _unambiguous(cell.toordinal())
    if not isinstance(cell, str) or not 4 <= len(cell) <= 60:
        return None
    may_have_status = cell[-1] in ")]*" or (cell[-1] in "eprEPR" and ":" not in cell)
    if may_have_status:
        without_status = _PROVISIONAL.sub("", cell)
        if without_status != cell:
            return parse_date(without_status)
    if fiscal := _parse_fiscal(cell):
        return fiscal
    if len(cell) >= 10 and cell[4] == "-" == cell[7]:
        try:
            return parse_date(parse_iso_time(cell))
        except ValueError:
            pass
    try:
        return _parse_text(unicodedata.normalize("NFKC", cell).casefold())
    except (ValueError, OverflowError):
        return None


def hour_of_day(hour: str, half: str | None) -> int:
    """Return the hour on a 24-hour clock. `half` is "a" or "p" if the time is followed by a.m. or p.m."""
    if not half:
        return int(hour)
    return int(hour) % 12 + (12 if half == "p" else 0)


def _unambiguous(
    day: int, frequency: str = "daily", time_of_day: float = 0.0, *, short_year: bool = False
) -> DateCandidates:
    """Return a date that is the same under every order of day, month and year."""
    return DateCandidates(dict.fromkeys(_ORDERS, day), frequency, time_of_day, short_year)


def _parse_fiscal(text: str, *, known_fiscal: bool = False) -> DateCandidates | None:
    """Parse a fiscal year, or a quarter of one, and date it in the first year that it names.

    Unless it is `known_fiscal`, 2011/12 is left to be read as December.
    """
    match = _FISCAL.fullmatch(text)
    if not match:
        return None
    marked = known_fiscal or match["mark"] or match["suffix"]
    if len(match["year"]) < 4 and not marked:
        return None
    year = _full_year(match["year"])
    second_year = match["second"]
    if second_year and int(second_year) != (year + 1) % 10 ** len(second_year):
        return None
    quarter = int(match["before"] or match["after"] or 0)
    if not marked:
        if not second_year:
            return None
        could_be_month = not quarter and len(second_year) != 4 and 1 <= int(second_year) <= 12
        if could_be_month:
            return None
    first_month = 3 * quarter - 2 if quarter else 1
    frequency = "quarterly" if quarter else "annual"
    return _unambiguous(date(year, first_month, 1).toordinal(), frequency)._replace(fiscal=True)


def _parse_text(text: str) -> DateCandidates | None:
    """Parse a date that is not in ISO form. May raise `ValueError` or `OverflowError` if the text is no date."""
    if year := _DUTCH_YEAR.fullmatch(text):
        return _unambiguous(date(int(year["year"]), 1, 1).toordinal(), "annual")
    if kw := _KW.fullmatch(text):
        is_quarter = kw["period"] and int(kw["period"]) <= 4  # until `parse_dates` finds a higher one in the column
        return _from_period([kw["year"], kw["period"]], ["q"]) if is_quarter else _parse_german_week(text)
    time_of_day = 0.0
    text = _PACKED_DATE_AND_TIME.sub(r"\1 \2:\3:\4", text)
    if clock := _CLOCK.search(text):
        hour = hour_of_day(clock["hour"], clock["half"])
        seconds = hour * 3600 + int(clock["minute"]) * 60 + int(clock["second"] or 0)
        time_of_day = min(seconds, LAST_SECOND) / 86400
        text = text[: clock.start()] + text[clock.end() :]
        text = _PACKED_DATE.sub(r"\1-\2-\3", text)
    if re.fullmatch(r"\d\d?:\d\d:\d\d", text):  # a time of day
        return None
    if _NUMBER.fullmatch(text) and not _SPACED_DATE.fullmatch(text) and not _is_month_dot_year(text):
        return None
    if re.search(r"[^\w\s,./:'-]", text):
        return None
    tokens = re.findall(r"\d+|[^\W\d_]+", _NOISE.sub(" ", text))
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal() and token not in _UNITS]
    if len(numbers) == 3 and not words:
        return _from_three_numbers(numbers, time_of_day)
    if len(words) == 1 and words[0] in MONTHS and len(numbers) == 2:
        return _from_named_month(numbers, MONTHS[words[0]], time_of_day)
    if "_" in text and _ROMAN.keys() & words:  # I15_Q is a unit
        return None
    return _from_period(numbers, words)


def _parse_german_week(text: str) -> DateCandidates | None:
    kw = _KW.fullmatch(text)
    return kw and _week(kw["year"] or kw["in_year"], kw["period"] or kw["week"])


def _week(year: str, week: str) -> DateCandidates | None:
    try:
        return _unambiguous(date.fromisocalendar(int(year), int(week), 1).toordinal(), "weekly")
    except ValueError:
        return None


def _is_month_dot_year(text: str) -> bool:
    """Return whether the text is like 01.2020, which only its leading zero tells from a number."""
    return bool(re.fullmatch(r"0[1-9]\.(1[6-9]|20)\d\d", text))


def _full_year(text: str) -> int:
    """Return the year. Two digits stand for the latest such year up to next year."""
    if len(text) == 4 and text[0] in "12":
        return int(text)
    if len(text) != 2:
        raise ValueError(text)
    latest = date.today().year + 1
    return latest - (latest - int(text)) % 100


def _from_three_numbers(numbers: list[str], time_of_day: float) -> DateCandidates | None:
    days = {}
    for order, positions in _ORDERS.items():
        month = numbers[positions.month]
        day = numbers[positions.day]
        if len(month) > 2 or len(day) > 2:
            continue
        try:
            days[order] = date(_full_year(numbers[positions.year]), int(month), int(day)).toordinal()
        except ValueError:
            continue
    if not days:
        return None
    if len(numbers[0]) == 4:
        return _unambiguous(days["ymd"], time_of_day=time_of_day)
    return DateCandidates(days, "daily", time_of_day, short_year=len(numbers[2]) < 4)


def _from_named_month(numbers: list[str], month: int, time_of_day: float) -> DateCandidates:
    if len(numbers[0]) == 4:
        year, day = numbers
    else:
        day, year = numbers
    ordinal = date(_full_year(year), month, int(day)).toordinal()
    return _unambiguous(ordinal, time_of_day=time_of_day, short_year=len(year) < 4)


def _from_period(numbers: list[str], words: list[str]) -> DateCandidates | None:
    """Parse a month, a quarter or a week, and date it by its first day."""
    markers = [word for word in words if word in _QUARTER or word == "w"]
    names = [word for word in words if word not in markers]
    if len(markers) > 1 or len(numbers) + len(names) != 2 or not numbers:
        return None
    year = max(numbers, key=len)
    short_year = len(year) < 4
    if names:
        quarterly = names[0] in _ROMAN
        period = _ROMAN.get(names[0]) or MONTHS.get(names[0], 0)
    else:
        quarterly = bool(markers)
        other = numbers[1] if numbers[0] == year else numbers[0]
        if len(other) > 2 or (short_year and (not markers or len(other) > 1)):
            return None
        period = int(other)
    if markers == ["w"]:
        return _unambiguous(date.fromisocalendar(_full_year(year), period, 1).toordinal(), "weekly")
    month = 3 * period - 2 if quarterly else period
    frequency = "quarterly" if quarterly else "monthly"
    return _unambiguous(date(_full_year(year), month, 1).toordinal(), frequency, short_year=short_year)


def parse_dates(cells: Sequence[object]) -> list[DateCandidates | None]:
    """Parse a whole column, in which 01.2020 makes 10.2020 a month, and 2012/13 makes 2011/12 a year."""
    parsed = {cell: parse_date(cell) for cell in set(cells)}
    if any(isinstance(cell, str) and _is_month_dot_year(cell) for cell in parsed):
        parsed = {cell: dates or parse_date(str(cell).replace(".", "/")) for cell, dates in parsed.items()}
    dated = [cell for cell, dates in parsed.items() if dates or _is_fiscal_with_en_dash(str(cell))]
    if len(dated) > 1 and all(_is_pair_of_years(str(cell)) for cell in dated):
        parsed |= {cell: _parse_fiscal(str(cell), known_fiscal=True) for cell in dated}
    else:
        parsed |= _weeks_that_look_like_longer_periods(parsed)
    return [parsed[cell] for cell in cells]


def _weeks_that_look_like_longer_periods(
    parsed: dict[object, DateCandidates | None],
) -> dict[object, DateCandidates | None]:
    """Read 2015KW01 and 2015-01 as weeks, if the column also holds weeks that can be no quarter or month."""
    short_texts = [cell for cell in parsed if isinstance(cell, str) and len(cell) <= 10]
    weeks: dict[object, DateCandidates | None] = {
        text: _parse_german_week(text) for text in short_texts if _KW.fullmatch(text)
    }
    if any((dates := parsed[text]) and dates.frequency == "weekly" for text in weeks):
        return weeks
    numbered = [match for text in short_texts if (match := _YEAR_AND_NUMBER.fullmatch(text))]
    if len({match["number"] for match in numbered if "14" <= match["number"] <= "53"}) >= _LEAST_LATE_WEEKS:
        return {match[0]: _week(match["year"], match["number"]) for match in numbered}
    return {}


def _is_fiscal_with_en_dash(text: str) -> bool:
    return "–" in text and _parse_fiscal(text, known_fiscal=True) is not None


def _is_pair_of_years(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}[-/–]\d\d", text) and _parse_fiscal(text, known_fiscal=True))


def resolve_date_order(
    cells: Sequence[object], candidates: Sequence[DateCandidates], stated_order: str | None
) -> list[float]:
    """Return each cell's time in days, under the one order of day, month and year that fits all the cells."""
    orders = [stated_order] if stated_order else list(_ORDERS)
    fitting = [order for order in orders if all(order in dates.days for dates in candidates)]
    if not fitting:
        best = max(orders, key=lambda order: sum(order in dates.days for dates in candidates))
        misfit = next(cell for cell, dates in zip(cells, candidates, strict=True) if best not in dates.days)
        raise InputError(f"the date {misfit!r} does not fit the order {best}: mend it, or pass another --date-order")

    days_by_order = (tuple(dates.days[order] for dates in candidates) for order in fitting)
    alternatives = list(dict.fromkeys(days_by_order))
    if any(dates.short_year for dates in candidates):
        alternatives = [_fix_centuries(days) for days in alternatives]
    if len(alternatives) > 1:
        alternatives = [days for days in alternatives if _is_regular(days)]
    if len(alternatives) != 1:
        example = next(cell for cell, dates in zip(cells, candidates, strict=True) if dates.is_ambiguous)
        flags = " or ".join(f"--date-order {order}" for order in fitting)
        raise InputError(f"dates such as {example!r} could have the day or the month first: pass {flags}")
    return [day + dates.time_of_day for day, dates in zip(alternatives[0], candidates, strict=True)]


def _is_regular(days: Sequence[int]) -> bool:
    """Return whether the days are evenly spread. With day and month swapped, they come in bursts."""
    gaps = sorted(later - earlier for earlier, later in pairwise(sorted(set(days))))
    if not gaps:
        return False
    median_gap = gaps[len(gaps) // 2]
    return gaps[-1] <= 4 * median_gap + 7


def _fix_centuries(days: tuple[int, ...]) -> tuple[int, ...]:
    """Move each date with a two-digit year back by centuries until it lies beside the next newer one.

    Returns the days unchanged if that does not leave the column sorted.
    """
    newest_first = sum(below < above for above, below in pairwise(days)) > len(days) / 2
    dates = [date.fromordinal(day) for day in days]
    if not newest_first:
        dates.reverse()
    for i in range(1, len(dates)):
        while dates[i].year > dates[i - 1].year + 90:
            # By way of the first of the month, since 29 February may not exist a century earlier.
            first_of_month = dates[i].replace(year=dates[i].year - 100, day=1)
            dates[i] = first_of_month + timedelta(dates[i].day - 1)
    if any(above < below for above, below in pairwise(dates)):
        return days
    if not newest_first:
        dates.reverse()
    return tuple(when.toordinal() for when in dates)


def parse_date_range(text: str, flag: str) -> DayRange:
    """Return the first and last day that the value of `--start` or `--end` covers."""
    written = f"{text}-01" if re.fullmatch(r"\d{4}", text) else _PACKED_DATE.sub(r"\1-\2-\3", text)
    dates = parse_date(written)
    if not dates or dates.is_ambiguous:
        raise InputError(f"{flag} {text!r} is not a clear date: write it like 1990, 1990-06 or 1990-06-30")
    day = next(iter(dates.days.values()))
    frequency = "annual" if len(text) == 4 and text.isdigit() else dates.frequency
    next_period = PERIOD_OF[frequency](day) + 1
    return DayRange(day, first_day(next_period, frequency) - 1)
