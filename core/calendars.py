"""An exchange's sessions, from the library exchange_calendars. Days are ordinals, and times are epoch nanoseconds."""

import difflib
import logging
from datetime import date, datetime, timedelta
from functools import cache
from typing import Any, NamedTuple

from bubblewatch.core.errors import SettingsError

log = logging.getLogger(__name__)
_YEARS_AT_ONCE = 20  # the library takes about as long to build one year
_KNOWN_YEARS = range(1700, 2240)  # pandas can hold no others


class Session(NamedTuple):
    open: int
    close: int


class Calendar:
    """Outside the years that the library knows, every usual weekday counts as a session with the usual hours."""

    def __init__(self, code: str) -> None:
        import exchange_calendars  # it is slow to import

        codes = exchange_calendars.get_calendar_names()
        if code not in codes:
            close = difflib.get_close_matches(code.upper(), codes, n=1)
            advice = f"did you mean {close[0]!r}?" if close else "give an exchange's code, such as XNYS, or 24/5"
            raise SettingsError(f"no calendar is called {code!r}: {advice}")
        self._code = code
        self._recent = exchange_calendars.get_calendar(code)
        self.zone = str(self._recent.tz)
        self._blocks: dict[int, dict[int, Session | None]] = {}  # by their first year
        self._has_warned = False

    def session(self, day: int) -> Session | None:
        """Return that day's session, or None if the exchange is closed."""
        year = date.fromordinal(day).year
        first_year = year - year % _YEARS_AT_ONCE
        if first_year not in self._blocks:
            self._blocks[first_year] = self._build_block(first_year)
        block = self._blocks[first_year]
        return block[day] if day in block else self._usual_session(day)

    def is_holiday(self, day: int) -> bool:
        """Return whether the exchange is closed on a day of the week on which it usually trades."""
        return self._is_usual_day(day) and self.session(day) is None

    def closes_early(self, day: int) -> bool:
        session = self.session(day)
        return session is not None and session.close < self._usual_hours(day).close

    def days_of_holiday_from(self, day: int) -> int:
        """Return by how many days holidays delay the first session on or after that day."""
        usual_day = day
        while not self._is_usual_day(usual_day):
            usual_day += 1
        open_day = usual_day
        while self.session(open_day) is None:
            open_day += 1
        return open_day - usual_day

    def _build_block(self, first_year: int) -> dict[int, Session | None]:
        if first_year not in _KNOWN_YEARS:
            return {}
        first = date(first_year, 1, 1)
        last = date(first_year + _YEARS_AT_ONCE - 1, 12, 31)
        if earliest := self._recent.bound_min():
            first = max(first, earliest.date())
        if latest := self._recent.bound_max():
            last = min(last, latest.date())
        if first >= last:
            return {}
        built = type(self._recent)(start=first.isoformat(), end=last.isoformat())
        block: dict[int, Session | None] = dict.fromkeys(range(first.toordinal(), last.toordinal() + 1))
        for label, opens, closes in zip(built.sessions.date, built.opens_nanos, built.closes_nanos, strict=True):
            block[label.toordinal()] = Session(int(opens), int(closes))
        return block

    def _usual_session(self, day: int) -> Session | None:
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "the calendar %s covers only some years, and does not reach %s: there, every weekday is a session",
                self._code,
                date.fromordinal(day),
            )
        return self._usual_hours(day) if self._is_usual_day(day) else None

    def _is_usual_day(self, day: int) -> bool:
        return bool(self._recent.weekmask[(day - 1) % 7] == "1")

    def _usual_hours(self, day: int) -> Session:
        recent = self._recent
        opens = self._usual_time(day, recent.open_times, recent.open_offset)
        closes = self._usual_time(day, recent.close_times, recent.close_offset)
        return Session(opens, closes)

    def _usual_time(self, day: int, times: Any, offset_days: int) -> int:
        """`times` pairs each clock time with the date from which it held, or None for the first."""
        when = date.fromordinal(day)
        held = [clock for since, clock in times if since is None or since.date() <= when]
        moment = datetime.combine(when + timedelta(days=offset_days), held[-1], self._recent.tz)
        return int(moment.timestamp()) * 10**9


@cache
def calendar_of(code: str) -> Calendar:
    """Raises `SettingsError` for an unknown code."""
    return Calendar(code)
