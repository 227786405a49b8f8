"""One series in the engine: observations go in, and readings, alerts and notices come out."""

import math
from collections.abc import Sequence
from typing import Any, NoReturn, Self

from bubblewatch.core.detection.notices import Point
from bubblewatch.core.detection.preparation import validate_value
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import DATED, TimeAxis, holiday_days_after, iso
from bubblewatch.core.records import Cause, Episode, Notice, Observation, Reading, finite
from bubblewatch.core.records.readings import ReadingArrays
from bubblewatch.core.records.write_batch import (
    IDENTITY,
    RECOMPUTE,
    History,
    HistoryChunk,
    HistoryRow,
    Outcome,
    Revision,
    RowKey,
    SeriesState,
    TimestampUpdate,
    WriteBatch,
    episode_columns,
    new_version,
)
from bubblewatch.engine.alerts import AlertGenerator
from bubblewatch.engine.frequency_check import FrequencyCheck
from bubblewatch.engine.observations import ObservationLog
from bubblewatch.engine.ownership import Dispute
from bubblewatch.engine.readings import ReadingCalculator
from bubblewatch.engine.series_config import SeriesConfig


class Series:
    """`add` only records an observation. `compute_readings` does the work, and `flush` hands the results over."""

    def __init__(
        self,
        name: str,
        config: SeriesConfig,
        history: History | None = None,
        *,
        axis: TimeAxis = DATED,
        live: bool = True,
        identity: str = "",
    ) -> None:
        self.name = name
        self.identity = identity or name  # see `SeriesState.identity`
        self.disputes: dict[str, Dispute] = {}  # by file, URL or topic
        self.config = config
        self._live = live
        self.settings = config.settings
        self.observations = ObservationLog(axis.spacing(self.settings.frequency), history, self.settings.calendar)
        self.calculator = ReadingCalculator(name, config, self.observations, axis, live=live)
        self._alerts = AlertGenerator(name, config, self.observations, self.calculator, axis, self.identity)
        self._stored: SeriesState | None = None
        self._saved_count = len(self.observations)  # observations whose stored rows are still right
        self._unsaved_readings: list[ReadingArrays] = []  # of the observations after those
        self._computed_count = self._saved_count  # observations that have a reading, saved or not
        self._first_edit: int | None = None  # the earliest position that was revised since the last computation
        self._edit_cause: Cause = "revision"
        self._unsaved_before_edit: HistoryChunk | None = None
        self._frequency_check: FrequencyCheck | None = None  # only once a period has had values of different times
        self._frequency_notice: Notice | None = None  # until it is written

    @classmethod
    def restore(cls, config: SeriesConfig, stored: SeriesState, history: History) -> Self:
        """Rebuild a stored series. Raises `Rejection` if its settings have changed and its past does not fit them."""
        series = cls(stored.name, config.with_group_of(stored.settings), history, identity=stored.identity)
        series._resume(stored, outdated=needs_recomputing(stored, config))
        return series

    @property
    def open_episode(self) -> Episode | None:
        return self._alerts.tracker.open

    @property
    def has_pending_revisions(self) -> bool:
        """Whether its past has changed since its readings were last computed."""
        return self._first_edit is not None

    def add(self, observation: Observation, now: float, batch: WriteBatch) -> Outcome:
        """Record an observation, and return whether it was stored, revised or a duplicate.

        Raises `Rejection`, and changes nothing, if the settings cannot take the value.
        """
        validate_value(self.settings, observation.value, observation.inputs)
        observations = self.observations
        if observations.is_new(observation.day):
            if self._first_edit is not None:  # a run of revisions ends here, and counts as one edit
                self.compute_readings(batch)
            observations.append(observation)
            return Outcome.STORED

        position, exists = observations.find(observation.day)
        if exists and observations.is_duplicate(observation, position):
            if observation.sent > observations.sent[position]:
                observations.sent[position] = observation.sent
                time = iso(observations.days[position])
                batch.timestamp_updates.append(TimestampUpdate(observation.sent, self.name, time))
            return Outcome.DUPLICATE
        if exists and 0 < observation.sent < observations.sent[position]:
            batch.superseded += 1
            return Outcome.DUPLICATE
        if exists:
            self.check_frequency(observation, observations.days[position], observations.values[position])
        self._revise(observation, now, batch)
        return Outcome.REVISED if exists else Outcome.STORED

    def withdraw(self, day: int, batch: WriteBatch) -> None:
        """Take out an observation that a release no longer holds. Only a backtest of vintages does that."""
        position, exists = self.observations.find(day)
        if exists and len(self.observations) > 1:
            self._begin_edit(batch)
            self.observations.remove(position)
            self._mark_edited(min(position, len(self.observations) - 1))

    def check_frequency(self, revision: Observation, old_day: int, old_value: float) -> None:
        """Take note of a value that replaces its period's, since it may really be a new observation."""
        is_same_time = revision.day == old_day and revision.moment is None
        if is_same_time or self.settings.ticks:
            return
        self._frequency_check = self._frequency_check or FrequencyCheck()
        if self._frequency_check.is_one_too_many(revision, self.observations.period_of(revision.day)):
            before = Point(old_day, old_value, old_value)
            now = Point(revision.day, revision.value, revision.value)
            self._frequency_notice = self._alerts.notice_factory.too_frequent(before, now, self.settings.frequency)

    def compute_readings(self, batch: WriteBatch) -> None:
        """Bring the readings, alerts and notices up to date with the observations."""
        count = len(self.observations.days)
        if self._first_edit is not None:
            self._apply_revisions(self._first_edit, batch)
            self._first_edit = None
            self._edit_cause = "revision"
        elif self._computed_count < count:
            readings = self.calculator.compute_pending()
            self._unsaved_readings.append(readings)
            self._alerts.process(self._computed_count, readings, batch)
        self._computed_count = count

    def flush(self, source: str, now: float, batch: WriteBatch) -> None:
        """Hand over all that is not yet stored. If the batch then fails to commit, this object must be thrown away."""
        stored = self._stored
        is_up_to_date = self._first_edit is None and not self._unsaved_readings
        if self._live and stored and is_up_to_date and self.calculator.can_compute_one:
            state = self._flush_one(source, now, batch)
        else:
            self.compute_readings(batch)
            state = self._flush_all(source, now, batch)
        if stored:
            batch.expected_versions[self.name] = stored.version
            if state.settings is stored.settings:
                batch.same_settings.add(self.name)
        self._stored = state
        batch.states.append(state)

    def update_trigger_price(self) -> SeriesState:
        """Return the state that `flush` has just handed over, with its trigger price."""
        assert self._stored is not None
        if not self._stored.appraised:
            self._stored = self._stored._replace(trigger_price=finite(self.calculator.trigger_price()), appraised=1)
        return self._stored

    def preview(self, upcoming: Sequence[Observation]) -> tuple[float, float]:
        """Return the statistic and threshold that would follow these new observations. Nothing changes."""
        observations = self.observations.copy()
        for observation in upcoming:
            try:
                validate_value(self.settings, observation.value, observation.inputs)
            except Rejection:
                return math.nan, math.nan
            observations.append(observation)
        calculator = ReadingCalculator(self.name, SeriesConfig(self.settings), observations)
        calculator.seek(len(observations) - 1)
        reading = calculator.compute_pending().reading(0)
        return reading.bsadf, reading.threshold

    def _resume(self, stored: SeriesState, *, outdated: bool) -> None:
        self._stored = stored
        self._alerts.alert_count = stored.alerts
        self._alerts.tracker.load(stored.state.get("tracker", {}))
        self.disputes = {source: Dispute.load(state) for source, state in stored.state.get("disputes", {}).items()}
        if "frequency_check" in stored.state and stored.settings.frequency == self.settings.frequency:
            self._frequency_check = FrequencyCheck.load(stored.state["frequency_check"])
        if outdated:
            self._check_past()
            self._first_edit = 0
            self._edit_cause = "settings"
        else:
            self.calculator.seek(len(self.observations))

    def _revise(self, observation: Observation, now: float, batch: WriteBatch) -> None:
        """Change the past: replace a value, or fill a period that was missing."""
        self._begin_edit(batch)
        edit = self.observations.edit(observation, revised_at=observation.sent or int(now * 1e9))
        revision = Revision(
            series=self.name,
            time=iso(self.observations.days[edit.position]),
            old_value=edit.old_value,
            old_inputs=edit.old_inputs,
            new_value=observation.value,
            received_at=now,
        )
        batch.revisions.append(revision)
        self._mark_edited(edit.position)

    def _begin_edit(self, batch: WriteBatch) -> None:
        """Earlier observations first get the readings that they had when they came."""
        if self._first_edit is None:
            self.compute_readings(batch)
            self._unsaved_before_edit = self._unsaved_chunk() if self._unsaved_readings else None

    def _mark_edited(self, position: int) -> None:
        if self._first_edit is None or position < self._first_edit:
            self._first_edit = position

    def _keep_first_readings(self, first_edit: int, batch: WriteBatch) -> None:
        """Have the store copy the readings that the edit replaces, and give it those that it has never had."""
        first_day = self.observations.days[first_edit]
        if self._stored and first_edit < self._saved_count:
            batch.revised_from.append(RowKey(self.name, iso(first_day)))
        if chunk := self._unsaved_before_edit:
            earlier = batch.first_readings.get(self.name, {})
            batch.first_readings[self.name] = chunk.first_readings(first_day) | earlier
        self._unsaved_before_edit = None

    def _apply_revisions(self, first_edit: int, batch: WriteBatch) -> None:
        if self._edit_cause == "revision":
            self._keep_first_readings(first_edit, batch)
        begin, readings = self._recompute_before(first_edit)
        still_right = []
        if first_edit > self._saved_count:
            unsaved = ReadingArrays.concatenate(self._unsaved_readings)
            still_right.append(unsaved[: first_edit - self._saved_count])
        self._saved_count = min(first_edit, self._saved_count)
        self._unsaved_readings = [*still_right, readings[first_edit - begin :]]
        self._alerts.reprocess(begin, first_edit, readings, self._edit_cause, batch)

    def _recompute_before(self, first_edit: int) -> tuple[int, ReadingArrays]:
        """Recompute from far enough before the edit to rebuild any episode. Returns that position and the readings.

        After `release` readings in a row below the threshold, no episode depends on what came earlier.
        """
        quiet_run = bytes(self.settings.release)
        look_back = 2 * len(quiet_run)
        while True:
            begin = max(0, first_edit - look_back)
            self.calculator.seek(begin)
            readings = self.calculator.compute_pending()
            if begin == 0 or quiet_run in readings.above[: first_edit - begin].tobytes():
                return begin, readings
            look_back *= 8

    def _flush_one(self, source: str, now: float, batch: WriteBatch) -> SeriesState:
        """Compute and hand over a single new observation, and return the series' state."""
        observations = self.observations
        position = self._saved_count
        day = observations.days[position]
        reading, flags = self.calculator.compute_one()
        run_up = self._alerts.process_one(position, reading, flags, batch)
        inputs = observations.inputs.get(day)
        batch.rows.append(
            HistoryRow(self.name, day, observations.values[position], inputs, observations.sent[position], reading)
        )
        self._saved_count += 1
        self._computed_count += 1
        self._flush_events(batch)
        return self._state(reading, math.nan, run_up, source, now)

    def _flush_all(self, source: str, now: float, batch: WriteBatch) -> SeriesState:
        """Hand over whatever has been computed, and return the series' state."""
        if self._stored and not self._unsaved_readings:
            # Even a duplicate was judged by this copy of the series, so the store must check its version.
            state = self._stored._replace(version=new_version(), source=source)
            return state._replace(state=self._dump()) if self.disputes or "disputes" in state.state else state
        readings = self._flush_history(batch)
        self._flush_events(batch)
        return self._state(readings.reading(-1), readings.estimate.item(-1), self._alerts.run_up(), source, now)

    def _flush_events(self, batch: WriteBatch) -> None:
        self._alerts.flush(batch)
        if self._frequency_notice:
            batch.notices.append(self._frequency_notice)
            self._frequency_notice = None

    def _flush_history(self, batch: WriteBatch) -> ReadingArrays:
        """Hand over the observations and readings that are not yet stored, and return those readings."""
        chunk = self._unsaved_chunk()
        first_time = iso(chunk.days[0])
        if self._stored and first_time <= self._stored.time:
            batch.truncations.append(RowKey(self.name, first_time))
        batch.chunks.append(chunk)
        self._saved_count = len(self.observations.days)
        self._unsaved_readings = []
        return chunk.readings

    def _unsaved_chunk(self) -> HistoryChunk:
        observations = self.observations
        begin = self._saved_count
        return HistoryChunk(
            series=self.name,
            days=observations.days[begin:],
            values=observations.values[begin:],
            inputs=observations.inputs_in(begin, len(observations.days)) if observations.inputs else (),
            sent=observations.sent[begin:],
            readings=ReadingArrays.concatenate(self._unsaved_readings),
        )

    def _dump(self) -> dict[str, Any]:
        """Return what the observations alone cannot rebuild."""
        tracker = self._alerts.tracker.dump()
        state: dict[str, Any] = {}
        if tracker or self.config.fit_digest:
            state = {"tracker": tracker, "fit": self.config.fit_digest}
        if self._frequency_check:
            state["frequency_check"] = self._frequency_check.dump()
        if self.disputes:
            state["disputes"] = {source: dispute.dump() for source, dispute in self.disputes.items()}
        if self.identity != self.name:
            state[IDENTITY] = self.identity
        return state

    def _state(self, latest: Reading, estimate: float, run_up: float | None, source: str, now: float) -> SeriesState:
        return SeriesState(
            name=self.name,
            version=new_version(),
            source=source,
            settings=self.settings,
            state=self._dump(),
            observations=len(self.observations.days),
            gaps=self.observations.gap_count,
            alerts=self._alerts.alert_count,
            time=iso(self.observations.days[-1]),
            value=self.observations.values[-1],
            bsadf=finite(latest.bsadf),
            threshold=finite(latest.threshold),
            p_value=finite(latest.p_value),
            measure=self._alerts.measure,
            estimate=finite(estimate),
            received_at=now,
            group_name=self.settings.group,
            holiday_days=holiday_days_after(
                self.observations.days[-1], self.settings.frequency, self.settings.calendar
            ),
            run_up=run_up,
            **episode_columns(self.open_episode),
        )

    def _check_past(self) -> None:
        """Raises `Rejection` unless every stored observation fits the present settings."""
        observations = self.observations
        if day := observations.first_period_clash():
            self._refuse_settings(day, f"it shares a {self.settings.frequency} period with the one before")
        for day, value in zip(observations.days, observations.values, strict=True):
            try:
                validate_value(self.settings, value, observations.inputs.get(day))
            except Rejection as rejection:
                self._refuse_settings(day, rejection.detail)

    def _refuse_settings(self, day: int, why: str) -> NoReturn:
        raise Rejection(
            "settings",
            f"the settings of {self.name!r} do not fit its stored observation of {iso(day)} ({why}): "
            "restore the settings, or send the series under a new name",
        )


def needs_recomputing(stored: SeriesState, config: SeriesConfig) -> bool:
    """Return whether the settings have changed, or an upgrade has marked the stored readings as wrong."""
    return RECOMPUTE in stored.state or is_outdated(stored, config)


def is_outdated(stored: SeriesState, config: SeriesConfig) -> bool:
    """Return whether the stored readings were computed under other settings, or with another fit."""
    return not config.matches(stored.settings, stored.fit_digest)
