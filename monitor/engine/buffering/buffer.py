"""Holds a series' observations back: ticks until their period closes, and prices until they are joined."""

from collections.abc import Mapping, Sequence

from bubblewatch.core.detection.preparation import validate_value
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation, finite, new_tuple
from bubblewatch.core.records.joins import JoinedSeries, joined
from bubblewatch.core.records.write_batch import (
    BufferState,
    Outcome,
    PendingObservation,
    Provisional,
    WriteBatch,
    new_version,
)
from bubblewatch.core.ticks import trading_hours
from bubblewatch.engine.buffering.joins import join_inputs
from bubblewatch.engine.buffering.open_periods import OpenPeriods
from bubblewatch.engine.buffering.pending import PendingRows
from bubblewatch.engine.series import Series


class PendingBuffer:
    """`open_periods.py` decides when a period closes, and `joins.py` when a price has its inputs.

    What has passed both is released, and the engine collects it with `take_released`.
    """

    def __init__(
        self, series: Series, stored: BufferState | None = None, pending: Sequence[PendingObservation] = ()
    ) -> None:
        self.series = series
        self.stored = stored
        self._settings = series.settings
        self._rows = PendingRows(series, pending)
        self._released: list[Observation] = []

        self._hours = trading_hours(series.settings)
        self._periods = OpenPeriods(series.settings, self._hours, self._rows)
        self._provisional = stored.provisional if stored else None
        self.provisional_is_stale = bool(self._periods.deadlines)

        # Each joined input has a stand-in value, so that an observation can be validated before it is joined.
        self._joined_inputs = {name: 1.0 for name, _ in series.settings.join}
        self._joined_versions = stored.providers if stored else ""
        self._has_untried_rows = any(not row.open for row in pending)
        self._reported_problem = ""

    def add(self, item: Observation, now: float, *, from_file: bool = False) -> Outcome:
        """Hold an observation. A tick counts as stored if it moves an open period's close, or else as a duplicate."""
        inputs = (item.inputs or {}) | self._joined_inputs if self._joined_inputs else item.inputs
        validate_value(self._settings, item.value, inputs)
        if not self._settings.ticks:
            return self._add_to_closed_period(item, now)

        period, tick_time = self._hours.place(item)
        if ended := self._periods.ended_by_tick(tick_time, now):
            self._close(ended)
        if period is None:  # after its day's close
            return Outcome.DUPLICATE
        known = self._rows.latest_value(period)
        if known is None:
            self._periods.open(period)
        elif period not in self._periods.deadlines:
            # Two trades may share a time, and a repeat of the first must not undo the second.
            # A file gives only the last of them, and a bare date is a correction, so those two win a tie.
            closed_at = known.sent or self._hours.last_moment(period)
            wins_tie = from_file or item.moment is None
            if tick_time > closed_at or (tick_time == closed_at and wins_tie):
                return self._add_to_closed_period(self._hours.as_close(item, period, tick_time), now)
            return Outcome.DUPLICATE
        elif tick_time < known.sent or (tick_time == known.sent and _same_values(item, known)):
            return Outcome.DUPLICATE
        close = self._hours.as_close(item, period, tick_time)
        self._put(period, new_tuple(PendingObservation, (close, True, now)))
        return Outcome.STORED

    def value_in(self, period: int) -> float | None:
        known = self._rows.latest_value(period)
        return known.value if known else None

    def take_released(self) -> Sequence[Observation]:
        released = self._released
        if not released:
            return ()
        self._released = []
        return released

    def close_by_clock(self, watermark: float, *, wait_for_grace: bool, history_arrives_gradually: bool) -> bool:
        """Close the periods that `OpenPeriods.ended_by_clock` names, and return whether there were any."""
        ended = self._periods.ended_by_clock(
            watermark, wait_for_grace=wait_for_grace, history_arrives_gradually=history_arrives_gradually
        )
        self._close(ended)
        return bool(ended)

    def needs_join(self, versions: str) -> bool:
        """`versions` identifies the present state of the series that this one takes inputs from."""
        return self._has_untried_rows or versions != self._joined_versions

    def join(self, others: Mapping[str, JoinedSeries], versions: str) -> Rejection | None:
        """Release what now has its inputs, or has new ones. Returns why some cannot, if that reason is a new one."""
        result = join_inputs(self.series, self._rows, others, others_changed=versions != self._joined_versions)
        self._released += result.ready
        self._joined_versions = versions
        self._has_untried_rows = False
        self.provisional_is_stale = bool(self._periods.deadlines)
        problem = str(result.problem or "")
        is_news = problem != self._reported_problem
        self._reported_problem = problem
        return result.problem if is_news else None

    def update_provisional(self, others: Mapping[str, JoinedSeries]) -> None:
        """Compute the reading that the latest open period would have if it closed now."""
        upcoming = []
        for period in sorted(self._periods.deadlines):
            observation = self._rows.by_period[period].observation
            if self.series.observations.is_new(observation.day):
                upcoming.append(joined(observation, others, self._settings.join_delay_days))
        self._provisional = None
        self.provisional_is_stale = False
        if upcoming:
            latest = upcoming[-1]
            bsadf, threshold = self.series.preview(upcoming)
            self._provisional = Provisional(iso(latest.day), latest.value, finite(bsadf), finite(threshold))

    def flush(self, source: str, batch: WriteBatch) -> None:
        if self.stored:
            batch.expected_buffer_versions[self.series.name] = self.stored.version
        open_count = len(self._periods.deadlines)
        self.stored = BufferState(
            name=self.series.name,
            version=new_version(),
            source=source,
            frequency=self._settings.frequency,
            providers=self._joined_versions,
            waiting=len(self._rows.by_period) - open_count,
            provisional=self._provisional if open_count else None,
        )
        batch.buffers.append(self.stored)
        self._rows.flush(batch)

    def _put(self, period: int, row: PendingObservation) -> None:
        self._rows.put(period, row)
        self.provisional_is_stale = True
        if not row.open:
            self._has_untried_rows = True

    def _close(self, periods: list[int]) -> None:
        for period in sorted(periods):
            self._periods.close(period)
            row = self._rows.by_period[period]._replace(open=False)
            self._put(period, row)
            if not self._joined_inputs:
                self._rows.remove(period)
                self._released.append(row.observation)

    def _add_to_closed_period(self, item: Observation, now: float) -> Outcome:
        period = self.series.observations.period_of(item.day)
        known = self._rows.latest_value(period)
        if known is None:
            outcome = Outcome.STORED
        elif 0 < item.sent < known.sent:
            return Outcome.DUPLICATE
        elif known.value != item.value or self._own_inputs(known) != self._own_inputs(item):
            outcome = Outcome.REVISED
            if self._joined_inputs:  # the series will get it under the first value's day
                self.series.check_frequency(item, known.day, known.value)
        elif item.sent <= known.sent:
            return Outcome.DUPLICATE
        else:  # the same value, but its later timestamp must be stored
            outcome = Outcome.DUPLICATE

        if self._joined_inputs:
            day = known.day if known else item.day
            self._put(period, PendingObservation(item._replace(day=day), open=False, received_at=now))
        else:
            self._released.append(item)
        return outcome

    def _own_inputs(self, observation: Observation) -> dict[str, float]:
        inputs = observation.inputs or {}
        return {name: value for name, value in inputs.items() if name not in self._joined_inputs}


def _same_values(one: Observation, other: Observation) -> bool:
    return one.value == other.value and one.inputs == other.inputs
