"""Which periods of a series of ticks are still open, and when each one closes."""

from bubblewatch.core.periods import DAYS
from bubblewatch.core.settings import Settings
from bubblewatch.core.ticks import SECOND, TradingHours
from bubblewatch.engine.buffering.pending import PendingRows

_RECENT_DAYS = 3  # a period that ended longer ago than this, plus its own length, is being replayed
_BELIEVED_AHEAD_SECONDS = 2 * 86_400  # a tick dated later than this has a wrong clock, and closes nothing
_REPLAY_PAUSE_SECONDS = 30.0  # of silence, after which a replay is taken to be over


class OpenPeriods:
    def __init__(self, settings: Settings, hours: TradingHours, rows: PendingRows) -> None:
        self._settings = settings
        self._hours = hours
        self._rows = rows
        self.deadlines: dict[int, int] = {}  # by period: its end plus the grace, in epoch nanoseconds
        for period, row in rows.by_period.items():
            if row.open:
                self.open(period)

    def open(self, period: int) -> None:
        self.deadlines[period] = self._hours.end(period) + round(self._settings.grace_seconds * SECOND)

    def close(self, period: int) -> None:
        del self.deadlines[period]

    def ended_by_tick(self, tick_time: int, now: float) -> list[int]:
        """Return the periods that a tick of that time shows to be over."""
        if not self.deadlines or tick_time < min(self.deadlines.values()):
            return []
        if tick_time >= (now + _BELIEVED_AHEAD_SECONDS) * SECOND:
            return []
        return [period for period, deadline in self.deadlines.items() if tick_time >= deadline]

    def ended_by_clock(self, watermark: float, *, wait_for_grace: bool, history_arrives_gradually: bool) -> list[int]:
        """Return the periods that are over, given that their source had been read to its end at the time `watermark`.

        Where history arrives gradually, more of an old period's ticks may follow. Only a silence shows that none will.
        """
        if not self._settings.ticks:  # the setting has been switched off, so no tick will come
            return list(self.deadlines)
        ended = []
        for period, deadline in self.deadlines.items():
            overdue = watermark - deadline / SECOND
            if overdue < 0:
                continue
            needed = self._silence_needed(overdue, wait_for_grace=wait_for_grace) if history_arrives_gradually else 0
            silence = watermark - self._rows.by_period[period].received_at
            if not needed or silence >= needed:
                ended.append(period)
        return ended

    def _silence_needed(self, overdue: float, *, wait_for_grace: bool) -> float:
        grace = self._settings.grace_seconds
        is_replayed = overdue >= (DAYS[self._settings.frequency] + _RECENT_DAYS) * 86_400
        if is_replayed:
            return max(grace, _REPLAY_PAUSE_SECONDS)
        return grace if wait_for_grace else 0
