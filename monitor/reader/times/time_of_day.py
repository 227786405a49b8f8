"""The times of day in a column of dates, which ticks and `zone` need."""

import re
from collections import Counter
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from zoneinfo import available_timezones

from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.core.records import Timestamp
from bubblewatch.core.ticks import DAY, SECOND, is_midnight_utc, local_day, timestamp_of, wall_time
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.table.header import label
from bubblewatch.reader.times.detect import TimeColumn

_CLOCK = re.compile(
    r"\d:\d\d(?::\d\d(?:[.,](?P<fraction>\d+))?)? ?(?:[ap]\.?m?\.?)? ?(?P<name>z|utc|gmt|[a-z]{2,3}t)?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
# Only those that mean one thing: CST, IST and BST each name several zones.
_HOURS_AHEAD = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cdt": -5, "pst": -8, "pdt": -7, "cet": 1, "cest": 2}
_HOURS_AHEAD |= {"jst": 9, "kst": 9, "hkt": 8, "sgt": 8}
_EAST = [
    *(f"Europe/{city}" for city in ("Berlin", "London", "Athens", "Moscow")),
    *(f"Asia/{city}" for city in ("Dubai", "Tehran", "Karachi", "Kolkata", "Dhaka", "Bangkok", "Shanghai", "Tokyo")),
    *("Africa/Lagos", "Africa/Johannesburg", "Australia/Sydney", "Australia/Brisbane", "Pacific/Auckland"),
]
_CONTINENTS = ("Africa/", "Asia/", "Australia/", "Europe/", "Indian/", "Pacific/")
_NEARLY_ALL = 0.9


def moments_of(timeline: TimeColumn) -> list[Timestamp | None]:
    """By row; None for a bare date."""
    cells = timeline.columns[0].cells if timeline.clock is None else [None] * len(timeline.clock.cells)
    rows = zip(cells, timeline.times or [], strict=True)
    moments = [None if time is None else _moment(cell, time, timeline.unit) for cell, time in rows]
    headings = (word for c in (timeline.columns[0], timeline.clock) if c for word in vocabulary.fold(c.name).split())
    if not {"utc", "gmt"}.intersection(headings):
        return moments
    if any(moments):  # then midnight is a time like any other
        days = zip(moments, timeline.times or [], strict=True)
        moments = [m or (None if t is None else Timestamp(int(t - EPOCH_DAY) * DAY, True)) for m, t in days]
    return as_universal(moments)


def as_universal(moments: list[Timestamp | None]) -> list[Timestamp | None]:
    return [moment and moment._replace(naive=False) for moment in moments]


def without_bare_dates(moments: list[Timestamp | None]) -> list[Timestamp | None]:
    """Midnight UTC is how programs write a bare date. Among many other times of day, it is a time like them."""
    given = [moment for moment in moments if moment]
    if sum(map(is_midnight_utc, given)) < _NEARLY_ALL * (len(given) - 1):  # the last row may hold a trade's time
        return moments
    return [None if moment and is_midnight_utc(moment) else moment for moment in moments]


def are_midnights(moments: list[Timestamp | None], zone: str) -> bool:
    """Whether times without a zone are, in UTC, that zone's midnights. Only Sundays tell them from closing times."""
    sample = [moment for moment in moments[-400:] if moment]
    weekdays = {(local_day(moment, "UTC") - 1) % 7 for moment in sample}
    return (
        6 in weekdays
        and not weekdays & {4, 5}
        and all(m.naive for m in sample)
        and _fit(as_universal([*sample]), zone) >= _NEARLY_ALL
    )


def _fit(moments: list[Timestamp | None], zone: str) -> float:
    return sum(wall_time(moment, zone) % DAY == 0 for moment in moments if moment) / len(moments)


def midnight_zone(timeline: TimeColumn) -> str | None:
    """A zone whose midnights these times in UTC would be, unless their dates look right as they stand."""
    times = [time for time in timeline.times or () if time is not None]
    counts = Counter(round(time % 1 * 1440) for time in times)
    if len(counts) > 3 + len(times) * (1 - _NEARLY_ALL):
        return None
    # A download made during trading ends with the time of its latest trade.
    strays = {clock for clock, count in counts.items() if count == 1} if len(times) >= 10 else set()
    times = [time for time in times if round(time % 1 * 1440) not in strays]
    clocks = {round(time % 1 * 1440) or 1440 for time in times}  # London's is midnight UTC in winter
    if len(times) < 3 or len(clocks) > 3 or not 600 <= min(clocks) < 1440 or max(clocks) - min(clocks) > 120:
        return None
    days = [date.fromordinal(int(time)) for time in times]
    weekdays = Counter(day.weekday() for day in days)
    if (weekdays[4] and not weekdays[6]) or all(d.day == 1 for d in days):
        return None
    pairs = [(m, t) for m, t in zip(moments_of(timeline), timeline.times or (), strict=True) if m and t]
    if not any(round(t % 1 * 1440) not in strays for _, t in pairs[-400:]) or any(
        m.naive or local_day(m, "UTC") != int(t) or abs(m.ns % DAY / DAY - t % 1) > 1e-4 for m, t in pairs
    ):
        return None
    sample: list[Timestamp | None] = [m for m, t in pairs[-400:] if round(t % 1 * 1440) not in strays]
    best = max(_EAST, key=partial(_fit, sample))
    if _fit(sample, best) < 1:
        others = sorted(zone for zone in available_timezones() if zone.startswith(_CONTINENTS))
        best = max([best, *(zone for zone in others if _fit(sample[-1:], zone))], key=partial(_fit, sample))
    return best if _fit(sample, best) else None


def _moment(cell: object, time: float, unit: int) -> Timestamp | None:
    if isinstance(cell, datetime):
        return timestamp_of(cell)
    if unit:
        with suppress(ArithmeticError):
            return Timestamp(int(Decimal(label(cell).replace(",", ".")) * unit), False)
    found = _CLOCK.search(cell.casefold()) if isinstance(cell, str) else None
    if not found:
        return Timestamp(round((time - EPOCH_DAY) * 86_400_000) * 10**6, True) if time % 1 else None
    with suppress(ValueError):
        return timestamp_of(datetime.fromisoformat(str(cell)))
    ns = round((time - EPOCH_DAY) * 86_400) * SECOND + int((found["fraction"] or "").ljust(9, "0")[:9])
    if found["sign"]:
        minutes = 60 * int(found["hours"]) + int(found["minutes"] or 0)
        return Timestamp(ns - int(found["sign"] + "60") * minutes * SECOND, False)
    if found["name"] in _HOURS_AHEAD:
        return Timestamp(ns - _HOURS_AHEAD[found["name"]] * 3600 * SECOND, False)
    return Timestamp(ns, True)
