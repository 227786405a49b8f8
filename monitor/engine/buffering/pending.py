"""The observations of one series that are pending, by period, and which of them must be written."""

from collections.abc import Sequence

from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation
from bubblewatch.core.records.write_batch import PendingObservation, RowKey, WriteBatch
from bubblewatch.engine.series import Series


class PendingRows:
    """Read `by_period` freely, but change it only through `put` and `remove`."""

    def __init__(self, series: Series, stored: Sequence[PendingObservation]) -> None:
        self._series = series
        period_of = series.observations.period_of
        self.by_period = {period_of(row.observation.day): row for row in stored}
        self._stored_days = {period: row.observation.day for period, row in self.by_period.items()}
        self._changed: set[int] = set()

    def put(self, period: int, row: PendingObservation) -> None:
        self.by_period[period] = row
        self._changed.add(period)

    def remove(self, period: int) -> None:
        if self.by_period.pop(period, None):
            self._changed.add(period)

    def latest_value(self, period: int) -> Observation | None:
        """Return the period's pending observation, or else the one in the series, or None."""
        if row := self.by_period.get(period):
            return row.observation
        position, exists = self._series.observations.find_period(period)
        return self.in_series(position) if exists else None

    def in_series(self, position: int) -> Observation:
        """Return an observation that has already entered the series."""
        observations = self._series.observations
        day = observations.days[position]
        return Observation(
            series=self._series.name,
            day=day,
            value=observations.values[position],
            inputs=observations.inputs.get(day),
            sent=observations.sent[position],
        )

    def flush(self, batch: WriteBatch) -> None:
        for period in self._changed:
            if period in self._stored_days:
                batch.pending_deletes.append(RowKey(self._series.name, iso(self._stored_days.pop(period))))
            if row := self.by_period.get(period):
                batch.pending.append(row)
                self._stored_days[period] = row.observation.day
        self._changed = set()
