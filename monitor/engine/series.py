"""One series in the engine: observations go in, and readings, alerts and notices come out."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.preparation import validate_value
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation, finite
from bubblewatch.core.write_batch import (
    ESTIMATE,
    History,
    HistoryChunk,
    Revision,
    SeriesState,
    WriteBatch,
    episode_columns,
    new_version,
)
from bubblewatch.engine.alerts import AlertGenerator
from bubblewatch.engine.observations import ObservationLog
from bubblewatch.engine.readings import ReadingCalculator
from bubblewatch.engine.series_config import SeriesConfig

MakeCalculator = Callable[[str, SeriesConfig, ObservationLog], ReadingCalculator]


class Series:
    def __init__(
        self,
        name: str,
        config: SeriesConfig,
        history: History | None = None,
        *,
        origin: int | None = None,
        calculator: MakeCalculator = ReadingCalculator,
    ) -> None:
        """A series without dates has an `origin`; see `periods.spell_day`."""
        dated = origin is None
        self.name, self.config, self.settings = name, config, config.settings
        self.observations = ObservationLog(
            self.settings.frequency if dated else "daily", history
        )  # undated, day n is row n
        self.calculator = calculator(name, config, self.observations)
        self.alert_generator = AlertGenerator(name, config, self.observations, self.calculator, origin)
        self._stored: SeriesState | None = None
        self._written = len(self.observations)  # observations whose stored rows still hold
        self._fresh: list[Floats] = []  # columns for the observations after them
        self._computed = self._written  # observations that have either
        self._edited_from: int | None = None
        self._cause = "revision"

    @classmethod
    def restore(cls, config: SeriesConfig, summary: SeriesState, history: History, calculator: MakeCalculator) -> Self:
        """Under changed settings the readings are computed afresh. Raises `Rejection` if the past does not fit them."""
        series = cls(summary.name, config.for_stored(summary), history, calculator=calculator)
        series._stored, series.alert_generator.alerts = summary, summary.alerts
        series.alert_generator.tracker.load(summary.state.get("tracker", {}))
        if is_outdated(summary, config):
            series._check_past()
            series._edited_from, series._cause = 0, "settings"
        else:
            series.calculator.seek(len(series.observations))
        return series

    def take(self, observation: Observation, now: float, changes: WriteBatch) -> str:
        """Enter the observation and say what it was. A `Rejection` leaves the series as it stood."""
        validate_value(self.settings, observation.value, observation.inputs)
        if self.observations.is_new(observation.day):
            if self._edited_from is not None:
                self.settle(changes)
            self.observations.append(observation)
            return "stored"
        place, taken = self.observations.find(observation.day)
        if taken and self.observations.holds(observation, place):
            if observation.sent > self.observations.sent[place]:
                self.observations.sent[place] = observation.sent
                changes.timestamp_updates.append((observation.sent, self.name, iso(self.observations.days[place])))
            return "duplicate"
        if taken and 0 < observation.sent < self.observations.sent[place]:
            changes.superseded += 1
            return "duplicate"
        if self._edited_from is None:
            self.settle(changes)
        place, old_value, old_inputs = self.observations.edit(observation, observation.sent or int(now * 1e9))
        time = iso(self.observations.days[place])
        changes.revisions.append(
            Revision(
                series=self.name,
                time=time,
                old_value=old_value,
                old_inputs=old_inputs,
                new_value=observation.value,
                received_at=now,
            )
        )
        self._edited_from = place if self._edited_from is None else min(place, self._edited_from)
        return "stored" if old_value is None else "revised"

    def preview(self, observations: Sequence[Observation]) -> tuple[float, float]:
        """The statistic and threshold that would follow these new observations. Nothing changes."""
        ledger = self.observations.copy()
        for observation in observations:
            try:
                validate_value(self.settings, observation.value, observation.inputs)
            except Rejection:
                return np.nan, np.nan
            ledger.append(observation)
        calculator = ReadingCalculator(self.name, SeriesConfig(self.settings), ledger)
        calculator.seek(len(ledger) - 1)
        bsadf, threshold = calculator.compute_pending()[:2, 0].tolist()
        return bsadf, threshold

    @property
    def has_pending_revisions(self) -> bool:
        """Whether its past has changed since it was last settled."""
        return self._edited_from is not None

    def settle(self, changes: WriteBatch) -> None:
        """Bring readings, alerts and notices up to date with the ledger."""
        if self._edited_from is not None:
            self._rework(self._edited_from, changes)
            self._edited_from, self._cause = None, "revision"
        elif self._computed < len(self.observations.days):
            self._fresh.append(self.calculator.compute_pending())
            self.alert_generator.advance(self._computed, self._fresh[-1], changes)
        self._computed = len(self.observations.days)

    def flush(self, source: str, now: float, changes: WriteBatch) -> None:
        """Hand over all that is not yet stored. If it then fails to commit, this object must be thrown away."""
        self.settle(changes)
        ledger, stored, begin = self.observations, self._stored, self._written
        if stored:
            changes.expected_versions[self.name] = stored.version
        if stored and not self._fresh:
            # Even a duplicate was judged by this copy of the series, so the store must check its version.
            self._stored = stored._replace(version=new_version(), source=source)
        else:
            if stored and (first := iso(ledger.days[begin])) <= stored.time:
                changes.truncations.append((self.name, first))
            columns = self._fresh[0] if len(self._fresh) == 1 else np.hstack(self._fresh)
            inputs = ledger.inputs_in(begin, len(ledger.days)) if ledger.inputs else ()
            changes.chunks.append(
                HistoryChunk(
                    self.name, ledger.days[begin:], ledger.values[begin:], inputs, ledger.sent[begin:], columns
                )
            )
            changes.notices += self.alert_generator.notices
            changes.episodes += self.alert_generator.episodes
            self._written, self._fresh = len(ledger.days), []
            self.alert_generator.notices, self.alert_generator.episodes = [], []
            self._stored = self._summary(columns[:, -1].tolist(), source, now)
        changes.states.append(self._stored)

    def update_trigger_price(self, changes: WriteBatch) -> None:
        """Add the trigger price to the summary that `flush` has just handed over."""
        if self._stored and not self._stored.appraised:
            self._stored = self._stored._replace(trigger_price=finite(self.calculator.trigger()), appraised=1)
            changes.states[-1] = self._stored

    def _rework(self, edited: int, changes: WriteBatch) -> None:
        begin, columns = self._rerun(edited)
        unwritten = [np.hstack(self._fresh)[:, : edited - self._written]] if edited > self._written else []
        self._written, self._fresh = min(edited, self._written), [*unwritten, columns[:, edited - begin :]]
        self.alert_generator.rework(begin, edited, columns, self._cause, changes)

    def _rerun(self, edited: int) -> tuple[int, Floats]:
        """Readings from a lull before `edited`: after `release` quiet ones, no episode remembers what came earlier."""
        lull = b"\0" * self.settings.release
        back = 2 * len(lull)
        while True:
            begin = max(0, edited - back)
            self.calculator.seek(begin)
            columns = self.calculator.compute_pending()
            if begin == 0 or lull in (columns[0] > columns[1])[: edited - begin].tobytes():
                return begin, columns
            back *= 8

    def _summary(self, last: list[float], source: str, now: float) -> SeriesState:
        announcer, ledger, digest = self.alert_generator, self.observations, self.config.fit_digest
        tracker, episode = announcer.tracker.dump(), announcer.tracker.open
        return SeriesState(
            name=self.name,
            version=new_version(),
            source=source,
            settings=self.settings,
            state={"tracker": tracker, "fit": digest} if tracker or digest else {},
            observations=len(ledger.days),
            gaps=ledger.gaps,
            alerts=announcer.alerts,
            time=iso(ledger.days[-1]),
            value=ledger.values[-1],
            bsadf=finite(last[0]),
            threshold=finite(last[1]),
            p_value=finite(last[2]),
            measure=announcer.measure,
            estimate=finite(last[ESTIMATE]),
            received_at=now,
            group_name=self.settings.group,
            **episode_columns(episode),
        )

    def _check_past(self) -> None:
        ledger = self.observations
        if day := ledger.first_period_clash():
            self._refuse(day, f"it shares a {self.settings.frequency} period with the one before")
        for day, value, inputs in zip(ledger.days, ledger.values, ledger.inputs_in(0, len(ledger)), strict=True):
            try:
                validate_value(self.settings, value, inputs)
            except Rejection as rejection:
                self._refuse(day, rejection.detail)

    def _refuse(self, day: int, why: str) -> None:
        raise Rejection(
            "settings",
            f"the settings of {self.name!r} do not fit its stored observation of {iso(day)} ({why}): "
            "restore the settings, or send the series under a new name",
        )


def is_outdated(summary: SeriesState, config: SeriesConfig) -> bool:
    """Whether the stored readings were computed under other settings, or with another fit."""
    return summary.settings != config.for_stored(summary).settings or summary.state.get("fit", "") != config.fit_digest
