"""The times of day in a column of dates, and the time zone in which its days are counted.

A *time* is a number of days, as the file wrote it. A *moment* is a `Timestamp`, exact to the nanosecond.
"""

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from zoneinfo import available_timezones

from bubblewatch.core.errors import InputError, NeedsOption
from bubblewatch.core.periods import EPOCH_DAY, parse_iso_time
from bubblewatch.core.records import Timestamp
from bubblewatch.core.ticks import DAY, SECOND, is_midnight_utc, local_day, timestamp_of, wall_time
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.text import cell_text
from bubblewatch.reader.diagnostics import Diagnostics
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.table.base import Table
from bubblewatch.reader.times.detect import TimeColumn
from bubblewatch.reader.times.numeric import Notation, epoch_unit

_CLOCK = re.compile(
    r"\d:\d\d(?::\d\d(?:[.,](?P<fraction>\d+))?)? ?(?:[ap]\.?m?\.?)? ?(?P<name>z|utc|gmt|[a-z]{2,3}t)?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
# Only abbreviations that mean one thing: CST, IST and BST each name several zones.
_HOURS_AHEAD = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cdt": -5, "pst": -8, "pdt": -7, "cet": 1, "cest": 2}
_HOURS_AHEAD |= {"jst": 9, "kst": 9, "hkt": 8, "sgt": 8}
# Zones east of Greenwich, whose midnights fall on the day before in UTC. The best known are tried first.
_COMMON_EASTERN_ZONES = [
    *(f"Europe/{city}" for city in ("Berlin", "London", "Athens", "Moscow")),
    *(f"Asia/{city}" for city in ("Dubai", "Tehran", "Karachi", "Kolkata", "Dhaka", "Bangkok", "Shanghai", "Tokyo")),
    *("Africa/Lagos", "Africa/Johannesburg", "Australia/Sydney", "Australia/Brisbane", "Pacific/Auckland"),
]
_EASTERN_REGIONS = ("Africa/", "Asia/", "Australia/", "Europe/", "Indian/", "Pacific/")
_NEARLY_ALL = 0.9
_SAMPLE_SIZE = 400
_MINUTES_PER_DAY = 1440
_FRIDAY = 4
_SATURDAY = 5
_SUNDAY = 6


def apply_zone(
    table: Table, time_column: TimeColumn, options: ReadOptions, diagnostics: Diagnostics, *, ticks: bool
) -> None:
    """Count the days in the zone that the options or the file state, and keep the moments of ticks.

    Without a zone, warn if the times seem to need one.
    """
    times = time_column.times
    if not times:
        return
    zone = options.zone or _known_zone(table.grid.zone)
    if ticks:
        time_column.moments = _moments_of(time_column)
        if zone:
            time_column.times = _local_times(times, time_column.moments, zone)
    elif zone:
        moments = _moments_of(time_column)
        if _are_midnights_in_utc(moments, zone):
            moments = _as_utc(moments)
            diagnostics.notes.append(
                f"the times run from Sunday to Thursday, so they are read as midnights in {zone}, saved in UTC"
            )
        elif options.zone and any(moments) and all(moment.naive for moment in moments if moment):
            diagnostics.notes.append(f"the times name no zone, so they are read as local times in {zone}")
        time_column.times = _local_times(times, _without_bare_dates(moments), zone)
    elif not options.shift_days and (likely_zone := _guess_zone_of_midnights(time_column)):
        warning = (
            "the times look like local midnights saved in UTC, which makes every date a day early: "
            f"pass --zone {likely_zone}, or the right zone"
        )
        diagnostics.warnings.append(warning)
        diagnostics.missing_option = NeedsOption(warning, {"zone": likely_zone})
        return
    if options.shift_days:
        if ticks:
            raise InputError("--shift-days moves bars, and cannot move ticks: pass --zone or --calendar")
        time_column.times = [None if time is None else time + options.shift_days for time in time_column.times or ()]
    elif not ticks:
        _warn_of_evening_stamps(time_column, diagnostics)


def _warn_of_evening_stamps(time_column: TimeColumn, diagnostics: Diagnostics) -> None:
    """A daily bar may carry the time at which it opened, on the evening before its trading day."""
    times = sorted({time for time in time_column.times or () if time is not None})
    weekdays = Counter((int(time) - 1) % 7 for time in times)
    is_daily = len({int(time) for time in times}) == len(times) and len(weekdays) >= 5
    # The last row may hold the time of a trade on a Friday.
    if not is_daily or weekdays[_SUNDAY] < 3 or weekdays[_FRIDAY] + weekdays[_SATURDAY] > 1:
        return
    usual_minute = statistics.median_low(round(time % 1 * _MINUTES_PER_DAY) for time in times)
    if usual_minute < 12 * 60:
        return
    warning = (
        "the dates include Sundays, but no Fridays. Unless this market trades from Sunday to Thursday, each bar is "
        "stamped on the evening before its day, and is read a day early: pass --shift-days 1"
    )
    diagnostics.warnings.append(warning)
    if usual_minute >= 17 * 60 and usual_minute % 60 == 0:  # no market with such a week closes then
        diagnostics.missing_option = NeedsOption(warning, {"shift_days": 1})


def _known_zone(zone: str | None) -> str | None:
    return zone if zone and zone in available_timezones() else None


def _local_times(times: list[float | None], moments: list[Timestamp | None], zone: str) -> list[float | None]:
    """Return the times as the zone's clocks show them, to the millisecond. A row without a moment keeps its time."""
    return [
        EPOCH_DAY + wall_time(moment, zone) // 10**6 / 864e5 if moment else time
        for time, moment in zip(times, moments, strict=True)
    ]


def _moments_of(time_column: TimeColumn) -> list[Timestamp | None]:
    """Return each row's moment, or None for a bare date."""
    times = time_column.times or []
    # With a separate column of times of day, a cell of the dates says less than the row's time does.
    cells = time_column.dates.cells if time_column.clock is None else [None] * len(times)
    notation = time_column.notation
    moments = [
        None if time is None else _parse_moment(cell, time, notation) for cell, time in zip(cells, times, strict=True)
    ]
    if not _heading_says_utc(time_column):
        return moments
    if any(moments):  # then midnight is a time like any other
        for row, time in enumerate(times):
            if moments[row] is None and time is not None:
                moments[row] = Timestamp(int(time - EPOCH_DAY) * DAY, naive=True)
    return _as_utc(moments)


def _heading_says_utc(time_column: TimeColumn) -> bool:
    words = vocabulary.fold(time_column.dates.name).split()
    if time_column.clock:
        words += vocabulary.fold(time_column.clock.name).split()
    return "utc" in words or "gmt" in words


def _parse_moment(cell: object, time: float, notation: Notation | None) -> Timestamp | None:
    """Return the moment of a cell that was read as `time`."""
    if isinstance(cell, datetime):
        return timestamp_of(cell)
    if notation:
        with suppress(ArithmeticError):
            count = Decimal(cell_text(cell).replace(",", "."))  # a float would lose the nanoseconds
            if unit := epoch_unit(notation, float(count)):
                return Timestamp(int(count * unit), naive=False)
    clock = _CLOCK.search(cell.casefold()) if isinstance(cell, str) else None
    if not clock:
        if not time % 1:
            return None
        milliseconds = round((time - EPOCH_DAY) * 86_400_000)
        return Timestamp(milliseconds * 10**6, naive=True)
    with suppress(ValueError):
        return timestamp_of(parse_iso_time(str(cell)))

    seconds = round((time - EPOCH_DAY) * 86_400)
    nine_decimals = (clock["fraction"] or "").ljust(9, "0")[:9]
    ns = seconds * SECOND + int(nine_decimals)
    minutes_ahead = _minutes_ahead_of_utc(clock)
    if minutes_ahead is None:
        return Timestamp(ns, naive=True)
    return Timestamp(ns - minutes_ahead * 60 * SECOND, naive=False)


def _minutes_ahead_of_utc(clock: re.Match[str]) -> int | None:
    """Return the offset that a time of day states in figures or by a zone's abbreviation, or None."""
    if clock["sign"]:
        minutes = 60 * int(clock["hours"]) + int(clock["minutes"] or 0)
        return -minutes if clock["sign"] == "-" else minutes
    if clock["name"] in _HOURS_AHEAD:
        return 60 * _HOURS_AHEAD[clock["name"]]
    return None


def _as_utc(moments: Sequence[Timestamp | None]) -> list[Timestamp | None]:
    return [moment._replace(naive=False) if moment else None for moment in moments]


def _without_bare_dates(moments: list[Timestamp | None]) -> list[Timestamp | None]:
    """Drop the moments at midnight UTC if nearly all are, since that is how programs write a bare date."""
    given = [moment for moment in moments if moment]
    if sum(map(is_midnight_utc, given)) < _NEARLY_ALL * (len(given) - 1):  # the last row may hold a trade's time
        return moments
    return [None if moment and is_midnight_utc(moment) else moment for moment in moments]


def _are_midnights_in_utc(moments: list[Timestamp | None], zone: str) -> bool:
    """Return whether times without a zone are that zone's midnights, written in UTC.

    Only a week that runs from Sunday to Thursday tells such times from local closing times.
    """
    sample = [moment for moment in moments[-_SAMPLE_SIZE:] if moment]
    weekdays = {(local_day(moment, "UTC") - 1) % 7 for moment in sample}
    if _SUNDAY not in weekdays or _FRIDAY in weekdays or _SATURDAY in weekdays:
        return False
    return all(moment.naive for moment in sample) and _share_at_midnight(_as_utc(sample), zone) >= _NEARLY_ALL


def _share_at_midnight(moments: Sequence[Timestamp | None], zone: str) -> float:
    return sum(wall_time(moment, zone) % DAY == 0 for moment in moments if moment) / len(moments)


def _guess_zone_of_midnights(time_column: TimeColumn) -> str | None:
    """Return a zone whose midnights these times in UTC would be, unless their dates look right as they stand."""
    times = [time for time in time_column.times or () if time is not None]
    minutes = [round(time % 1 * _MINUTES_PER_DAY) for time in times]
    counts = Counter(minutes)
    if len(counts) > 3 + len(times) * (1 - _NEARLY_ALL):
        return None
    # A download made during trading ends with the time of its latest trade.
    strays = {minute for minute, count in counts.items() if count == 1} if len(times) >= 10 else set()
    if not _could_be_eastern_midnights(counts.keys() - strays):
        return None
    days = [date.fromordinal(int(time)) for time, minute in zip(times, minutes, strict=True) if minute not in strays]
    if len(days) < 3 or _dates_look_right(days):
        return None

    rows = zip(_moments_of(time_column), time_column.times or (), strict=True)
    timed_rows = [(moment, time) for moment, time in rows if moment and time]
    sample = [moment for moment, time in timed_rows[-_SAMPLE_SIZE:] if round(time % 1 * _MINUTES_PER_DAY) not in strays]
    if not sample or not all(_is_written_in_utc(moment, time) for moment, time in timed_rows):
        return None
    zone = _zone_with_most_midnights(sample)
    # A zone whose summer time starts on another day would leave some weeks a day early.
    weekdays = {(local_day(moment, zone or "UTC") - 1) % 7 for moment in sample}
    return None if weekdays >= {_SUNDAY, _FRIDAY} and _SATURDAY not in weekdays else zone


def _could_be_eastern_midnights(minutes: set[int]) -> bool:
    """Return whether these minutes of the day in UTC are few, close together, and from 10:00 on."""
    minutes = {minute or _MINUTES_PER_DAY for minute in minutes}  # London's midnight is 24:00 UTC in winter
    if not 1 <= len(minutes) <= 3:
        return False
    return 600 <= min(minutes) < _MINUTES_PER_DAY and max(minutes) - min(minutes) <= 120


def _dates_look_right(days: list[date]) -> bool:
    """Return whether the days include Fridays and no Sundays, or are all the first of a month."""
    weekdays = {day.weekday() for day in days}
    return (_FRIDAY in weekdays and _SUNDAY not in weekdays) or all(day.day == 1 for day in days)


def _is_written_in_utc(moment: Timestamp, time: float) -> bool:
    if moment.naive or local_day(moment, "UTC") != int(time):
        return False
    return abs(moment.ns % DAY / DAY - time % 1) <= 1e-4


def _zone_with_most_midnights(moments: list[Timestamp]) -> str | None:
    share_in = partial(_share_at_midnight, moments)
    best = max(_COMMON_EASTERN_ZONES, key=share_in)
    if share_in(best) < 1:
        zones = sorted(zone for zone in available_timezones() if zone.startswith(_EASTERN_REGIONS))
        fitting_the_last = [zone for zone in zones if _share_at_midnight(moments[-1:], zone)]
        best = max([best, *fitting_the_last], key=share_in)
    return best if share_in(best) else None
