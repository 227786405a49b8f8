"""Which period a tick belongs to, and when that period ends. Times are epoch nanoseconds."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from bubblewatch.core.calendars import Calendar, calendar_of
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import EPOCH_DAY, PERIOD_OF, first_day
from bubblewatch.core.records import Observation, Timestamp, new_tuple
from bubblewatch.core.settings import Settings

SECOND = 10**9
DAY = 86_400 * SECOND
_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_SLOT = 900 * SECOND  # clocks change on the quarter of an hour
_AUCTION = 5 * SECOND  # an exchange prints its closing auction just after the close
_FURTHEST = 2**63 - 400 * DAY  # what a database's integer holds, with room for a period's end


def timestamp_of(when: datetime) -> Timestamp:
    offset = when.utcoffset()
    since = when.replace(tzinfo=None) - _EPOCH - (offset or timedelta())
    return Timestamp(since // _MICROSECOND * 1000, naive=offset is None)


def wall_time(moment: Timestamp, zone: str) -> int:
    """Return what the zone's clocks showed."""
    if moment.naive or zone == "UTC" or abs(moment.ns) > _FURTHEST:
        return moment.ns
    return moment.ns + _offset_at_utc_time(moment.ns // _SLOT, zone)


def local_day(moment: Timestamp, zone: str) -> int:
    return EPOCH_DAY + wall_time(moment, zone) // DAY


def is_midnight_utc(moment: Timestamp) -> bool:
    return not moment.naive and moment.ns % DAY == 0


def day_in_zone(observation: Observation, settings: Settings) -> int:
    """Return its day in the series' zone. Unless it is a tick, midnight UTC is how programs write a bare date."""
    moment = observation.moment
    if moment is None or settings.zone == "UTC" or (is_midnight_utc(moment) and not settings.ticks):
        return observation.day
    return local_day(moment, settings.zone)


def _to_utc(clock_time: int, zone: str) -> int:
    """Of an hour that the clocks show twice, this takes the first."""
    return clock_time - _offset_at_clock_time(clock_time // _SLOT, zone)


@lru_cache(maxsize=16_384)
def _offset_at_utc_time(slot: int, zone: str) -> int:
    return _offset(_start_of(slot).replace(tzinfo=UTC).astimezone(ZoneInfo(zone)))


@lru_cache(maxsize=16_384)
def _offset_at_clock_time(slot: int, zone: str) -> int:
    return _offset(_start_of(slot).replace(tzinfo=ZoneInfo(zone)))


def _start_of(slot: int) -> datetime:
    return _EPOCH + timedelta(seconds=slot * _SLOT // SECOND)


def _offset(local: datetime) -> int:
    return (local.utcoffset() or timedelta()) // _MICROSECOND * 1000


class TradingHours:
    """A series' zone, daily close and frequency. Every day is a trading day."""

    def __init__(self, settings: Settings) -> None:
        hours, minutes, seconds = map(int, [*settings.close.split(":"), "0"][:3])
        self._close = (hours * 3600 + minutes * 60 + seconds) * SECOND
        self._zone = settings.zone
        self._frequency = settings.frequency
        self._period_of = PERIOD_OF[settings.frequency]

    def place(self, tick: Observation) -> tuple[int | None, int]:
        """Return the tick's period, or None if it came after its day's close, and its time in UTC.

        A bare date stands for that day's close.
        """
        moment = tick.moment or Timestamp((tick.day - EPOCH_DAY) * DAY + min(self._close, DAY - 1), naive=True)
        if abs(moment.ns) > _FURTHEST:
            raise Rejection("bad_time", "a tick's time must lie between the years 1680 and 2260")
        days, time_of_day = divmod(wall_time(moment, self._zone), DAY)
        tick_time = _to_utc(moment.ns, self._zone) if moment.naive else moment.ns
        if time_of_day > self._close:
            return None, tick_time
        return self._period_of(EPOCH_DAY + days), tick_time

    def end(self, period: int) -> int:
        """Return the time of the close on the period's last day."""
        last_day = first_day(period + 1, self._frequency) - 1
        return _to_utc((last_day - EPOCH_DAY) * DAY + self._close, self._zone)

    def last_moment(self, period: int) -> int:
        """Return the time that `place` gives a bare date on the period's last day."""
        closes_at_midnight = self._close == DAY
        return self.end(period) - 1 if closes_at_midnight else self.end(period)

    def as_close(self, tick: Observation, period: int, tick_time: int) -> Observation:
        """Return the tick as its period's observation: dated by the first day, and with its own time as `sent`."""
        day = first_day(period, self._frequency)
        return new_tuple(Observation, (tick.series, day, tick.value, tick.inputs, tick_time, None))

    def closes(self, ticks: Iterable[Observation]) -> list[Observation]:
        """Return each period's close. Of ticks with the same time, the one that comes last counts."""
        latest_times: dict[int, int] = {}
        latest_ticks: dict[int, Observation] = {}
        for tick in ticks:
            period, tick_time = self.place(tick)
            if period is not None and tick_time >= latest_times.get(period, tick_time):
                latest_times[period] = tick_time
                latest_ticks[period] = tick
        return [self.as_close(latest_ticks[period], period, latest_times[period]) for period in sorted(latest_times)]


class ExchangeHours(TradingHours):
    """Only an exchange's sessions count, each up to its own close. A stated `close` replaces the usual one."""

    def __init__(self, settings: Settings, calendar: Calendar) -> None:
        super().__init__(settings)
        self._calendar = calendar
        self._last_times: dict[int, int | None] = {}  # by day

    def place(self, tick: Observation) -> tuple[int | None, int]:
        _, tick_time = super().place(tick)
        if tick.moment is None:
            close = self._last_time(tick.day)
            return (None, tick_time) if close is None else (self._period_of(tick.day), close)
        zone = self._calendar.zone if self._close == DAY else self._zone
        day = local_day(Timestamp(tick_time, naive=False), zone)
        last_time = self._last_time(day)
        if last_time is not None and tick_time <= last_time:
            return self._period_of(day), tick_time
        next_session = self._calendar.session(day + 1)
        if next_session and tick_time >= next_session.open:  # it opens on the evening before
            return self._period_of(day + 1), tick_time
        return None, tick_time

    def end(self, period: int) -> int:
        """Return the last time that counts in the period's last session."""
        days = range(first_day(period, self._frequency), first_day(period + 1, self._frequency))
        last_times = (self._last_time(day) for day in reversed(days))
        return next((time for time in last_times if time is not None), super().end(period))

    def last_moment(self, period: int) -> int:
        return self.end(period)

    def _last_time(self, day: int) -> int | None:
        if day not in self._last_times:
            self._last_times[day] = self._find_last_time(day)
        return self._last_times[day]

    def _find_last_time(self, day: int) -> int | None:
        """Return the last time that counts in that day's session, or None if there is no session."""
        session = self._calendar.session(day)
        if session is None:
            return None
        if session.close - session.open >= DAY and self._close == DAY:  # trading round the clock has no auction
            return session.close - 1
        close = session.close
        if self._close != DAY:
            stated = _to_utc((day - EPOCH_DAY) * DAY + self._close, self._zone)
            close = min(stated, close) if self._calendar.closes_early(day) else stated
        return close + _AUCTION


def trading_hours(settings: Settings) -> TradingHours:
    if settings.calendar:
        return _exchange_hours(settings, settings.calendar)
    return TradingHours(settings)


@lru_cache(maxsize=256)
def _exchange_hours(settings: Settings, calendar: str) -> ExchangeHours:
    """Series with the same settings share one, and so its cache of closes."""
    return ExchangeHours(settings, calendar_of(calendar))
