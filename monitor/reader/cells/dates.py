"""Dates written as text. The order of day and month is decided for a whole column, never cell by cell."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import PERIOD_OF, day_of, first_day
from bubblewatch.reader.cells.vocabulary import MONTHS

_CLOCK = re.compile(
    r"(?:t|[ ,_]+)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap])?(?:\.?m\.?)?"
    r" ?(?:[a-z]+/[a-z_]+|uhr|z|[a-z]{2,3}t|utc)? ?(?:[-+]\d\d(?::?\d\d)?)?"
)
_NOISE = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|de|of)\b|(?<=\d)(?:st|nd|rd|th|er)\b"
)
_PROVISIONAL = re.compile(r" ?(\*+|[(\[][a-zA-Z]{1,4}[)\]]|(?<=[\d ])[eprEPR])$")
_NUMBER = re.compile(r"[-+]?([\d,' ]*[.,]?\d*|[\d.]+,\d+|\d{1,3}(\.\d{3})+)")
_SPACED_DATE = re.compile(r"\d\d? \d\d? \d{4}|\d{4} \d\d?( \d\d?)?")
_FISCAL = re.compile(
    r"(?:q(?P<before>[1-4])[ -]?)?(?P<mark>fy|fiscal(?: year)?)? ?'?(?P<year>[12]\d{3}|\d\d)"
    r"(?: ?[-/–] ?(?P<second>\d{4}|\d\d))?(?P<suffix> ?fy|年度)?(?:[ -]?q(?P<after>[1-4]))?",
    re.IGNORECASE | re.ASCII,
)
_QUARTER = {"q", "qtr", "quarter", "quartal", "t", "trim", "trimestre", "k", "vj", "季度", "분기"}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_UNITS = {"年", "月", "日", "년", "월", "일", "m", "mm", "d", "第"}
LAST_SECOND = 86_399.99  # stands for 24:00, which ends its day
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # where year, month and day stand


class Spelled(NamedTuple):
    """What one cell can mean."""

    days: dict[str, int]  # by order of day, month and year
    grain: str = "daily"
    clock: float = 0.0  # share of the day gone
    short_year: bool = False
    fiscal: bool = False


def _every_order(day: int, grain: str = "daily", clock: float = 0.0, short_year: bool = False) -> Spelled:
    return Spelled(dict.fromkeys(_ORDERS, day), grain, clock, short_year)


def spell(cell: object) -> Spelled | None:
    """None unless the cell is a date. Bare numbers are not: see `serials`."""
    if isinstance(cell, datetime):
        if not 1 <= cell.year <= 9999:  # pandas has a wider range
            return None
        return _every_order(day_of(cell), clock=(cell.hour * 3600 + cell.minute * 60 + cell.second) / 86400)
    if isinstance(cell, date):
        return _every_order(cell.toordinal())
    if not isinstance(cell, str) or not 4 <= len(cell) <= 60:
        return None
    flagged = cell[-1] in ")]*" or (cell[-1] in "eprEPR" and ":" not in cell)
    if flagged and (bare := _PROVISIONAL.sub("", cell)) != cell:
        return spell(bare)
    if fiscal := _fiscal(cell):
        return fiscal
    if len(cell) >= 10 and cell[4] == "-" == cell[7]:
        try:
            return spell(datetime.fromisoformat(cell))
        except ValueError:
            pass
    try:
        return _spell_text(unicodedata.normalize("NFKC", cell).casefold())
    except (ValueError, OverflowError):
        return None


def _fiscal(text: str, surely: bool = False) -> Spelled | None:
    """A fiscal year, or a quarter of one, dated in the first year that it names. Alone, 2011/12 is December."""
    if not (found := _FISCAL.fullmatch(text)):
        return None
    marked = surely or found["mark"] or found["suffix"]
    second = found["second"]
    if len(found["year"]) < 4 and not marked:
        return None
    year = _year(found["year"])
    if second and int(second) != (year + 1) % 10 ** len(second):
        return None
    quarter = int(found["before"] or found["after"] or 0)
    if not (marked or (second and (quarter or len(second) == 4 or not 1 <= int(second) <= 12))):
        return None
    first = date(year, max(1, 3 * quarter - 2), 1).toordinal()
    return _every_order(first, "quarterly" if quarter else "annual")._replace(fiscal=True)


def _spell_text(text: str) -> Spelled | None:
    clock = 0.0
    text = re.sub(r"^(\d{8})[ t_](\d\d)(\d\d)(\d\d)(\d{3})?(?=z?$)", r"\1 \2:\3:\4", text)
    if found := _CLOCK.search(text):
        hour = int(found[1]) % 12 + 12 * (found[4] == "p") if found[4] else int(found[1])
        clock = min(hour * 3600 + int(found[2]) * 60 + int(found[3] or 0), LAST_SECOND) / 86400
        text = text[: found.start()] + text[found.end() :]
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    if re.fullmatch(r"\d\d?:\d\d:\d\d", text):  # a time of day
        return None
    if _NUMBER.fullmatch(text) and not _SPACED_DATE.fullmatch(text) and not _is_month_dot_year(text):
        return None
    if re.search(r"[^\w\s,./:'-]", text):
        return None
    tokens = [token for token in re.findall(r"\d+|[^\W\d_]+", _NOISE.sub(" ", text)) if token not in _UNITS]
    numbers = [t for t in tokens if t.isdecimal()]
    words = [t for t in tokens if not t.isdecimal()]
    if len(numbers) == 3 and not words:
        return _three_numbers(numbers, clock)
    if len(words) == 1 and words[0] in MONTHS and len(numbers) == 2:
        return _named_month(numbers, MONTHS[words[0]], clock)
    return None if "_" in text and _ROMAN.keys() & words else _whole_period(numbers, words)  # I15_Q is a unit


def _is_month_dot_year(text: str) -> bool:
    """Only with its leading zero is 01.2020 no number. `column_of` takes 10.2020 to 12.2020 along."""
    return bool(re.fullmatch(r"0[1-9]\.(1[6-9]|20)\d\d", text))


def _year(text: str) -> int:
    if len(text) == 4 and text[0] in "12":
        return int(text)
    if len(text) != 2:
        raise ValueError(text)
    latest = date.today().year + 1
    return latest - (latest - int(text)) % 100


def _three_numbers(numbers: list[str], clock: float) -> Spelled | None:
    days = {}
    for order, (year, month, day) in _ORDERS.items():
        try:
            if len(numbers[month]) <= 2 and len(numbers[day]) <= 2:
                days[order] = date(_year(numbers[year]), int(numbers[month]), int(numbers[day])).toordinal()
        except ValueError:
            continue
    if len(numbers[0]) == 4 and days:
        return _every_order(days["ymd"], clock=clock)
    return Spelled(days, "daily", clock, len(numbers[2]) < 4) if days else None


def _named_month(numbers: list[str], month: int, clock: float) -> Spelled:
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _every_order(date(_year(year), month, int(day)).toordinal(), "daily", clock, len(year) < 4)


def _whole_period(numbers: list[str], words: list[str]) -> Spelled | None:
    """A month, a quarter or a week, dated by its first day."""
    marks = [word for word in words if word in _QUARTER or word == "w"]
    named = [word for word in words if word not in marks]
    if len(marks) > 1 or len(numbers) + len(named) != 2 or not numbers:
        return None
    year = max(numbers, key=len)
    if named:
        quarterly = named[0] in _ROMAN
        part = _ROMAN.get(named[0]) or MONTHS.get(named[0], 0)
    else:
        quarterly = bool(marks)
        other = numbers[1 - numbers.index(year)]
        if len(other) > 2 or (len(year) < 4 and (not marks or len(other) > 1)):
            return None
        part = int(other)
    if marks == ["w"]:
        return _every_order(date.fromisocalendar(_year(year), part, 1).toordinal(), "weekly")
    first = date(_year(year), 3 * part - 2 if quarterly else part, 1)
    return _every_order(first.toordinal(), "quarterly" if quarterly else "monthly", 0.0, len(year) < 4)


def column_of(cells: Sequence[object]) -> list[Spelled | None]:
    known = {cell: spell(cell) for cell in set(cells)}
    if any(isinstance(cell, str) and _is_month_dot_year(cell) for cell in known):
        known = {cell: spelled or spell(str(cell).replace(".", "/")) for cell, spelled in known.items()}
    dated = [cell for cell, spelled in known.items() if spelled or ("–" in str(cell) and _fiscal(str(cell), True))]
    if len(dated) > 1 and all(
        re.fullmatch(r"\d{4}[-/–]\d\d", str(cell)) and _fiscal(str(cell), True) for cell in dated
    ):
        known |= {cell: _fiscal(str(cell), True) for cell in dated}
    return [known[cell] for cell in cells]


def settle(cells: Sequence[object], spelled: Sequence[Spelled], order: str | None) -> list[float]:
    """Each cell as a day and its share gone, under the one order that fits them all."""
    fits = [o for o in ([order] if order else _ORDERS) if all(o in one.days for one in spelled)]
    if not fits:
        best = order or max(_ORDERS, key=lambda o: sum(o in one.days for one in spelled))
        odd = next(cell for cell, one in zip(cells, spelled, strict=True) if best not in one.days)
        raise InputError(f"the date {odd!r} does not fit the order {best}: mend it, or pass another --date-order")
    readings = list({tuple(one.days[o] for one in spelled): None for o in fits})
    if any(one.short_year for one in spelled):
        readings = [_across_centuries(days) for days in readings]
    if len(readings) > 1:
        regular = [days for days in readings if _is_regular(days)]
        if len(regular) != 1:
            example = next(cell for cell, one in zip(cells, spelled, strict=True) if len(set(one.days.values())) > 1)
            flags = " or ".join(f"--date-order {o}" for o in fits)
            raise InputError(f"dates such as {example!r} could have the day or the month first: pass {flags}")
        readings = regular
    return [day + one.clock for day, one in zip(readings[0], spelled, strict=True)]


def _is_regular(days: Sequence[int]) -> bool:
    """With day and month swapped, a steady series turns into bursts with most of a month or year between them."""
    gaps = sorted(b - a for a, b in pairwise(sorted(set(days))))
    return bool(gaps) and gaps[-1] <= 4 * gaps[len(gaps) // 2] + 7


def _across_centuries(days: tuple[int, ...]) -> tuple[int, ...]:
    """Two-digit years in a sorted column: move a date by centuries until it lies beside the one after it in time."""
    newest_first = sum(b < a for a, b in pairwise(days)) > len(days) / 2
    dates = [date.fromordinal(day) for day in (days if newest_first else days[::-1])]
    for i in range(1, len(dates)):
        while dates[i].year > dates[i - 1].year + 90:
            dates[i] = dates[i].replace(year=dates[i].year - 100, day=1) + timedelta(dates[i].day - 1)
    if any(a < b for a, b in pairwise(dates)):
        return days
    return tuple(when.toordinal() for when in (dates if newest_first else dates[::-1]))


def parse_date_range(text: str, flag: str) -> tuple[int, int]:
    """The first and last day that `--start` or `--end` covers."""
    found = spell(f"{text}-01" if re.fullmatch(r"\d{4}", text) else re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    if not found or len(set(found.days.values())) > 1:
        raise InputError(f"{flag} {text!r} is not a clear date: write it like 1990, 1990-06 or 1990-06-30")
    day = next(iter(found.days.values()))
    grain = "annual" if len(text) == 4 and text.isdigit() else found.grain
    return day, first_day(PERIOD_OF[grain](day) + 1, grain) - 1
