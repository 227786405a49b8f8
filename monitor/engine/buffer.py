"""Holds a series' observations until they are whole: a period of ticks until it closes, a price until it is joined."""

from collections.abc import Mapping, Sequence

from bubblewatch.core.detection.preparation import validate_value
from bubblewatch.core.errors import Rejection
from bubblewatch.core.joins import JoinedSeries, joined
from bubblewatch.core.periods import DAYS, PERIOD_OF, iso
from bubblewatch.core.records import Observation, finite, new_tuple
from bubblewatch.core.ticks import SECOND, TradingHours
from bubblewatch.core.write_batch import BufferState, PendingObservation, Provisional, WriteBatch, new_version
from bubblewatch.engine.series import Series

_RECENT_DAYS = 3  # beyond its own length. A period that ended longer ago is being replayed.
_BELIEVED_AHEAD = 2 * 86_400  # seconds. A tick dated later has a wrong clock, and closes nothing.
_REPLAY_PAUSE = 30.0  # seconds of silence after which a replay is taken to be over


class PendingBuffer:
    """What it lets go gathers in `released`, for the engine to enter."""

    def __init__(
        self, series: Series, stored: BufferState | None = None, pending: Sequence[PendingObservation] = ()
    ) -> None:
        self.series, self._settings, self.stored = series, series.settings, stored
        self.released: list[Observation] = []
        self._period, self._hours = PERIOD_OF[series.settings.frequency], TradingHours(series.settings)
        self._joins = dict.fromkeys((name for name, _ in series.settings.join), 1.0)
        self._rows = {self._period(row.observation.day): row for row in pending}
        self._stored_days = {period: row.observation.day for period, row in self._rows.items()}
        self._deadlines = {period: self._deadline(period) for period, row in self._rows.items() if row.open}
        self._changed: set[int] = set()
        self._providers, self._provisional = (stored.providers, stored.provisional) if stored else ("", None)
        self._untried = any(not row.open for row in pending)  # whether a row has not yet met the providers
        self._refusal = ""
        self.moved = bool(self._deadlines)  # whether the provisional reading is out of date

    def take(self, item: Observation, now: float, from_file: bool = False) -> str:
        """Say what it was. A tick that moves an open period's close counts as stored, and any other as a duplicate."""
        validate_value(self._settings, item.value, (item.inputs or {}) | self._joins if self._joins else item.inputs)
        if not self._settings.ticks:
            return self._settled(item, now)
        period, at = self._hours.place(item)
        if self._deadlines and min(self._deadlines.values()) <= at < (now + _BELIEVED_AHEAD) * SECOND:
            self._close([open_one for open_one, deadline in self._deadlines.items() if at >= deadline])
        if period is None:
            return "duplicate"
        known = self._known(period)
        if known and period not in self._deadlines:
            # Two trades may share a time, and a repeat of the first must not undo the second.
            # A file gives only the last of them, so its word stands.
            closed_at = known.sent or self._hours.last_moment(period)
            late = at > closed_at or (at == closed_at and (from_file or item.moment is None))
            return self._settled(self._hours.as_close(item, period, at), now) if late else "duplicate"
        if known and (at < known.sent or (at == known.sent and item[2:4] == known[2:4])):
            return "duplicate"
        if not known:
            self._deadlines[period] = self._deadline(period)
        self._put(period, new_tuple(PendingObservation, (self._hours.as_close(item, period, at), True, now)))
        return "stored"

    def close_by_clock(self, read_up_to: float, patient: bool, streams: bool = True) -> None:
        """`read_up_to` is the time until which its source is known to have been read.

        If that `streams`, an old period's ticks may still be on their way. Only a pause shows that they are not.
        """
        due, grace = [], self._settings.grace_seconds
        for period, deadline in self._deadlines.items():
            overdue = read_up_to - deadline / SECOND
            recent = overdue < (DAYS[self._settings.frequency] + _RECENT_DAYS) * 86_400
            pause = grace * patient if recent else max(grace, _REPLAY_PAUSE)
            silent = not (pause and streams) or read_up_to - self._rows[period].received_at >= pause
            if (overdue >= 0 and silent) or not self._settings.ticks:
                due.append(period)
        self._close(due)

    @property
    def open_periods(self) -> int:
        return len(self._deadlines)

    def needs_join(self, versions: str) -> bool:
        return self._untried or versions != self._providers

    def join(self, providers: Mapping[str, JoinedSeries], versions: str) -> Rejection | None:
        """Release what can be joined, and what has changed with a provider. Returns a new reason why some cannot."""
        ledger, refusal = self.series.observations, None
        places = range(len(ledger) if versions != self._providers else 0)
        due = {self._period(ledger.days[place]): self._entered(place) for place in places}
        due |= {period: row.observation for period, row in self._rows.items() if not row.open}
        for period, observation in sorted(due.items()):
            whole = joined(observation, providers, self._settings.join_delay_days)
            if period not in self._rows and (lost := (observation.inputs or {}).keys() - (whole.inputs or {}).keys()):
                # Joining the rest would splice two providers.
                lack = f"the stored observation of {iso(whole.day)} no longer has a value of {min(lost)!r} to join"
                refusal = Rejection("missing_input", f"all waits: {lack}. Send one, or restore the settings")
                break
            if period not in self._rows and whole.inputs == observation.inputs:
                continue
            try:
                validate_value(self._settings, whole.value, whole.inputs)
            except Rejection as rejection:
                if rejection.reason != "missing_input":
                    refusal = refusal or Rejection(rejection.reason, f"{iso(whole.day)} waits: {rejection}")
                continue
            self.released.append(whole)
            if self._rows.pop(period, None):
                self._changed.add(period)
        self._providers, self._untried, self.moved = versions, False, bool(self._deadlines)
        told, self._refusal = self._refusal, str(refusal or "")
        return refusal if self._refusal != told else None

    def preview(self, providers: Mapping[str, JoinedSeries]) -> None:
        """Compute the reading that the latest open period would have if it closed now."""
        ledger, delay = self.series.observations, self._settings.join_delay_days
        rows = [joined(self._rows[period].observation, providers, delay) for period in sorted(self._deadlines)]
        rows, self._provisional, self.moved = [row for row in rows if ledger.is_new(row.day)], None, False
        if rows:
            reading = map(finite, self.series.preview(rows))
            self._provisional = Provisional(iso(rows[-1].day), rows[-1].value, *reading)

    def flush(self, source: str, changes: WriteBatch) -> None:
        name = self.series.name
        if self.stored:
            changes.expected_buffer_versions[name] = self.stored.version
        waiting, shown = len(self._rows) - len(self._deadlines), self._provisional if self._deadlines else None
        self.stored = BufferState(
            name, new_version(), source, self._settings.frequency, self._providers, waiting, shown
        )
        changes.buffers.append(self.stored)
        for period in self._changed:
            if period in self._stored_days:
                changes.pending_deletes.append((name, iso(self._stored_days.pop(period))))
            if row := self._rows.get(period):
                changes.pending.append(row)
                self._stored_days[period] = row.observation.day
        self._changed = set()

    def _deadline(self, period: int) -> int:
        return self._hours.end(period) + round(self._settings.grace_seconds * SECOND)

    def _put(self, period: int, row: PendingObservation) -> None:
        self._rows[period], self.moved = row, True
        self._changed.add(period)
        self._untried |= not row.open

    def _close(self, periods: list[int]) -> None:
        for period in sorted(periods):
            del self._deadlines[period]
            self._put(period, self._rows[period]._replace(open=False))
            if not self._joins:
                self.released.append(self._rows.pop(period).observation)

    def _entered(self, place: int) -> Observation:
        ledger = self.series.observations
        day = ledger.days[place]
        return Observation(self.series.name, day, ledger.values[place], ledger.inputs.get(day), ledger.sent[place])

    def _known(self, period: int) -> Observation | None:
        if row := self._rows.get(period):
            return row.observation
        place, taken = self.series.observations.find_period(period)
        return self._entered(place) if taken else None

    def _settled(self, item: Observation, now: float) -> str:
        """Takes the value of a period that is not open."""
        period = self._period(item.day)
        known = self._known(period)
        if known and 0 < item.sent < known.sent:
            return "duplicate"
        same = known and (known.value, self._own(known)) == (item.value, self._own(item))
        if known and same and item.sent <= known.sent:
            return "duplicate"
        if self._joins:
            self._put(period, PendingObservation(item._replace(day=(known or item).day), False, now))
        else:
            self.released.append(item)
        return "duplicate" if same else "revised" if known else "stored"

    def _own(self, observation: Observation) -> dict[str, float]:
        return {name: value for name, value in (observation.inputs or {}).items() if name not in self._joins}
