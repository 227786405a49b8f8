"""Which period a tick belongs to, and when that period ends. Times are epoch nanoseconds."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import EPOCH_DAY, PERIOD_OF, first_day
from bubblewatch.core.records import Observation, Timestamp, new_tuple
from bubblewatch.core.settings import Settings

SECOND = 10**9
DAY = 86_400 * SECOND
_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_SLOT = 900 * SECOND  # clocks change on the quarter of an hour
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
    """A series' zone, daily close and frequency."""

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
