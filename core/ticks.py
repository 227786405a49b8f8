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
_first_day = lru_cache(maxsize=4096)(first_day)


def timestamp_of(when: datetime) -> Timestamp:
    offset = when.utcoffset()
    since = when.replace(tzinfo=None) - _EPOCH - (offset or timedelta())
    return Timestamp(since // _MICROSECOND * 1000, offset is None)


def wall_time(moment: Timestamp, zone: str) -> int:
    """What the zone's clocks showed."""
    if moment.naive or zone == "UTC" or abs(moment.ns) > _FURTHEST:
        return moment.ns
    return moment.ns + _offset(moment.ns // _SLOT, zone, False)


def local_day(moment: Timestamp, zone: str) -> int:
    return EPOCH_DAY + wall_time(moment, zone) // DAY


def is_midnight_utc(moment: Timestamp) -> bool:
    return not moment.naive and moment.ns % DAY == 0


def day_in_zone(observation: Observation, settings: Settings) -> int:
    """Its day as the series' zone counts days. Unless it is a tick, midnight UTC is how programs write a bare date."""
    moment = observation.moment
    if moment is None or settings.zone == "UTC" or (is_midnight_utc(moment) and not settings.ticks):
        return observation.day
    return local_day(moment, settings.zone)


def _universal(wall: int, zone: str) -> int:
    """Of an hour that the clocks show twice, the first."""
    return wall - _offset(wall // _SLOT, zone, True)


@lru_cache(maxsize=16_384)
def _offset(slot: int, zone: str, wall: bool) -> int:
    when = _EPOCH + timedelta(seconds=slot * _SLOT // SECOND)
    place = ZoneInfo(zone)
    local = when.replace(tzinfo=place) if wall else when.replace(tzinfo=UTC).astimezone(place)
    return (local.utcoffset() or timedelta()) // _MICROSECOND * 1000


class TradingHours:
    def __init__(self, settings: Settings) -> None:
        hours, minutes, seconds = map(int, [*settings.close.split(":"), "0"][:3])
        self._close = (hours * 3600 + minutes * 60 + seconds) * SECOND
        self._zone = settings.zone
        self._frequency = settings.frequency
        self._period = PERIOD_OF[settings.frequency]

    def place(self, tick: Observation) -> tuple[int | None, int]:
        """Its period, or None if it came after its day's close; and its time. A bare date stands for that close."""
        moment = tick.moment or Timestamp((tick.day - EPOCH_DAY) * DAY + min(self._close, DAY - 1), True)
        if abs(moment.ns) > _FURTHEST:
            raise Rejection("bad_time", "a tick's time must lie between the years 1680 and 2260")
        day, clock = divmod(wall_time(moment, self._zone), DAY)
        at = _universal(moment.ns, self._zone) if moment.naive else moment.ns
        return self._period(EPOCH_DAY + day) if clock <= self._close else None, at

    def end(self, period: int) -> int:
        last_day = first_day(period + 1, self._frequency) - 1
        return _universal((last_day - EPOCH_DAY) * DAY + self._close, self._zone)

    def last_moment(self, period: int) -> int:
        """The time of a bare date on its last day."""
        return self.end(period) - (self._close == DAY)

    def as_close(self, tick: Observation, period: int, at: int) -> Observation:
        """Dated by its period's first day, and with its event time as `sent`."""
        return new_tuple(Observation, (tick.series, _first_day(period, self._frequency), *tick[2:4], at, None))

    def closes(self, ticks: Iterable[Observation]) -> list[Observation]:
        """Of ticks with one time, the one that comes last."""
        last: dict[int, tuple[int, Observation]] = {}
        for tick in ticks:
            period, at = self.place(tick)
            if period is not None and (period not in last or at >= last[period][0]):
                last[period] = at, tick
        return [self.as_close(tick, period, at) for period, (at, tick) in sorted(last.items())]
