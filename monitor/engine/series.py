"""One series in the engine: observations go in, and readings, alerts and notices come out."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.preparation import transformed
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation, finite
from bubblewatch.core.write_batch import (
    ESTIMATE,
    Block,
    Changes,
    History,
    Revision,
    Summary,
    episode_columns,
    new_version,
)
from bubblewatch.engine.alerts import Announcer
from bubblewatch.engine.observations import Ledger
from bubblewatch.engine.readings import Calculator
from bubblewatch.engine.series_config import SeriesConfig

MakeCalculator = Callable[[str, SeriesConfig, Ledger], Calculator]


class Series:
    def __init__(
        self,
        name: str,
        config: SeriesConfig,
        history: History | None = None,
        *,
        origin: int | None = None,
        calculator: MakeCalculator = Calculator,
    ) -> None:
        """A series without dates has an `origin`; see `periods.spell_day`."""
        dated = origin is None
        self.name, self.config, self.settings = name, config, config.settings
        self.ledger = Ledger(self.settings.frequency if dated else "daily", history)  # undated, day n is row n
        self.calculator = calculator(name, config, self.ledger)
        self.announcer = Announcer(name, config, self.ledger, self.calculator, origin)
        self._stored: Summary | None = None
        self._written = len(self.ledger)  # observations whose stored rows still hold
        self._fresh: list[Floats] = []  # columns for the observations after them
        self._computed = self._written  # observations that have either
        self._edited_from: int | None = None
        self._cause = "revision"

    @classmethod
    def restore(cls, config: SeriesConfig, summary: Summary, history: History, calculator: MakeCalculator) -> Self:
        """Under changed settings the readings are computed afresh. Raises `Rejection` if the past does not fit them."""
        series = cls(summary.name, config.for_stored(summary), history, calculator=calculator)
        series._stored, series.announcer.alerts = summary, summary.alerts
        series.announcer.tracker.load(summary.state.get("tracker", {}))
        if is_outdated(summary, config):
            series._check_past()
            series._edited_from, series._cause = 0, "settings"
        else:
            series.calculator.seek(len(series.ledger))
        return series

    def take(self, observation: Observation, now: float, changes: Changes) -> str:
        """Enter the observation and say what it was. A `Rejection` leaves the series as it stood."""
        transformed(self.settings, observation.value, observation.inputs)
        if self.ledger.is_new(observation.day):
            if self._edited_from is not None:
                self.settle(changes)
            self.ledger.append(observation)
            return "stored"
        place, taken = self.ledger.find(observation.day)
        if taken and self.ledger.holds(observation, place):
            if observation.sent > self.ledger.sent[place]:
                self.ledger.sent[place] = observation.sent
                changes.resent.append((observation.sent, self.name, iso(self.ledger.days[place])))
            return "duplicate"
        if taken and 0 < observation.sent < self.ledger.sent[place]:
            changes.superseded += 1
            return "duplicate"
        if self._edited_from is None:
            self.settle(changes)
        place, old_value, old_inputs = self.ledger.edit(observation, observation.sent or int(now * 1e9))
        time = iso(self.ledger.days[place])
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
        ledger = self.ledger.copy()
        for observation in observations:
            try:
                transformed(self.settings, observation.value, observation.inputs)
            except Rejection:
                return np.nan, np.nan
            ledger.append(observation)
        calculator = Calculator(self.name, SeriesConfig(self.settings), ledger)
        calculator.seek(len(ledger) - 1)
        bsadf, threshold = calculator.catch_up()[:2, 0].tolist()
        return bsadf, threshold

    @property
    def editing(self) -> bool:
        """Whether its past has changed since it was last settled."""
        return self._edited_from is not None

    def settle(self, changes: Changes) -> None:
        """Bring readings, alerts and notices up to date with the ledger."""
        if self._edited_from is not None:
            self._rework(self._edited_from, changes)
            self._edited_from, self._cause = None, "revision"
        elif self._computed < len(self.ledger.days):
            self._fresh.append(self.calculator.catch_up())
            self.announcer.advance(self._computed, self._fresh[-1], changes)
        self._computed = len(self.ledger.days)

    def flush(self, source: str, now: float, changes: Changes) -> None:
        """Hand over all that is not yet stored. If it then fails to commit, this object must be thrown away."""
        self.settle(changes)
        ledger, stored, begin = self.ledger, self._stored, self._written
        if stored:
            changes.replaced[self.name] = stored.version
        if stored and not self._fresh:
            # Even a duplicate was judged by this copy of the series, so the store must check its version.
            self._stored = stored._replace(version=new_version(), source=source)
        else:
            if stored and (first := iso(ledger.days[begin])) <= stored.time:
                changes.rewinds.append((self.name, first))
            columns = self._fresh[0] if len(self._fresh) == 1 else np.hstack(self._fresh)
            inputs = ledger.inputs_in(begin, len(ledger.days)) if ledger.inputs else ()
            changes.blocks.append(
                Block(self.name, ledger.days[begin:], ledger.values[begin:], inputs, ledger.sent[begin:], columns)
            )
            changes.notices += self.announcer.notices
            changes.episodes += self.announcer.episodes
            self._written, self._fresh = len(ledger.days), []
            self.announcer.notices, self.announcer.episodes = [], []
            self._stored = self._summary(columns[:, -1].tolist(), source, now)
        changes.summaries.append(self._stored)

    def appraise(self, changes: Changes) -> None:
        """Add the trigger price to the summary that `flush` has just handed over."""
        if self._stored and not self._stored.appraised:
            self._stored = self._stored._replace(trigger_price=finite(self.calculator.trigger()), appraised=1)
            changes.summaries[-1] = self._stored

    def _rework(self, edited: int, changes: Changes) -> None:
        begin, columns = self._rerun(edited)
        unwritten = [np.hstack(self._fresh)[:, : edited - self._written]] if edited > self._written else []
        self._written, self._fresh = min(edited, self._written), [*unwritten, columns[:, edited - begin :]]
        self.announcer.rework(begin, edited, columns, self._cause, changes)

    def _rerun(self, edited: int) -> tuple[int, Floats]:
        """Readings from a lull before `edited`: after `release` quiet ones, no episode remembers what came earlier."""
        lull = b"\0" * self.settings.release
        back = 2 * len(lull)
        while True:
            begin = max(0, edited - back)
            self.calculator.seek(begin)
            columns = self.calculator.catch_up()
            if begin == 0 or lull in (columns[0] > columns[1])[: edited - begin].tobytes():
                return begin, columns
            back *= 8

    def _summary(self, last: list[float], source: str, now: float) -> Summary:
        announcer, ledger, digest = self.announcer, self.ledger, self.config.fit_digest
        tracker, episode = announcer.tracker.dump(), announcer.tracker.open
        return Summary(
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
        ledger = self.ledger
        if day := ledger.crowded_day():
            self._refuse(day, f"it shares a {self.settings.frequency} period with the one before")
        for day, value, inputs in zip(ledger.days, ledger.values, ledger.inputs_in(0, len(ledger)), strict=True):
            try:
                transformed(self.settings, value, inputs)
            except Rejection as rejection:
                self._refuse(day, rejection.detail)

    def _refuse(self, day: int, why: str) -> None:
        raise Rejection(
            "settings",
            f"the settings of {self.name!r} do not fit its stored observation of {iso(day)} ({why}): "
            "restore the settings, or send the series under a new name",
        )


def is_outdated(summary: Summary, config: SeriesConfig) -> bool:
    """Whether the stored readings were computed under other settings, or with another fit."""
    return summary.settings != config.for_stored(summary).settings or summary.state.get("fit", "") != config.fit_digest
