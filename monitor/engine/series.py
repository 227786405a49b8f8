"""One series in the engine: observations go in, and rows of history and alerts come out."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from bubblewatch.core.changes import Changes, History, HistoryRow, Revision, Summary
from bubblewatch.core.detection.episodes import Tracker
from bubblewatch.core.detection.preparation import Preparer, transformed
from bubblewatch.core.detection.roots import estimate_root
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Alert, Episode, Observation, Root, finite, stable_id
from bubblewatch.engine.calculator import Calculator, Computed
from bubblewatch.engine.ledger import Ledger
from bubblewatch.engine.plan import SeriesConfig

MakeCalculator = Callable[[str, SeriesConfig, Ledger], Calculator]


class Series:
    def __init__(
        self,
        name: str,
        config: SeriesConfig,
        history: History | None = None,
        *,
        dated: bool = True,
        calculator: MakeCalculator = Calculator,
    ) -> None:
        self.name, self.config, self.settings = name, config, config.settings
        self.ledger = Ledger(self.settings.frequency if dated else "daily", history)  # undated, day n is row n
        self.tracker = Tracker(self.settings.confirm, self.settings.release)
        self.calculator = calculator(name, config, self.ledger)
        self._measure = config.fit.measure if config.fit else None
        self._stored: Summary | None = None
        self._alerts = 0
        self._written = len(self.ledger)  # observations whose stored rows still hold
        self._fresh: list[Computed] = []  # for the observations after them
        self._edited_from: int | None = None
        self._cause = "revision"

    @classmethod
    def restore(cls, config: SeriesConfig, summary: Summary, history: History, calculator: MakeCalculator) -> Self:
        """Under changed settings the readings are computed afresh. Raises `Rejection` if the past does not fit them."""
        series = cls(summary.name, config, history, calculator=calculator)
        series._stored, series._alerts = summary, summary.alerts
        series.tracker.load(summary.state.get("tracker", {}))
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
        if self.ledger.holds(observation):
            return "duplicate"
        if self._edited_from is None:
            self.settle(changes)
        place, old_value, old_inputs = self.ledger.edit(observation)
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

    def settle(self, changes: Changes) -> None:
        """Bring readings and alerts up to date with the ledger."""
        if self._edited_from is not None:
            self._rework(self._edited_from, changes)
            self._edited_from, self._cause = None, "revision"
            return
        days, place = self.ledger.days, self._written + len(self._fresh)
        if place == len(days):
            return
        computed = self.calculator.catch_up()
        self._fresh += computed
        for i, (reading, _) in enumerate(computed, place):
            for kind, episode in self.tracker.step(days[i], reading):
                changes.alerts.append(self._alert(kind, episode, i, "reading"))

    def flush(self, source: str, now: float, changes: Changes) -> None:
        """Hand over all that is not yet stored. If it then fails to commit, this object must be thrown away."""
        self.settle(changes)
        name, ledger, stored = self.name, self.ledger, self._stored
        if stored and not self._fresh:
            # Even a duplicate was judged by this copy of the series, so the store must check its version.
            self._stored = stored._replace(version=stored.version + 1, source=source)
        else:
            if stored and (first := iso(ledger.days[self._written])) <= stored.time:
                changes.rewinds.append((name, first))
            changes.rows += self._fresh_rows()
            self._written, self._fresh = len(ledger.days), []
            self._stored = self._summary(changes.rows[-1], source, now)
        changes.summaries.append(self._stored)

    def root_of(self, episode: Episode) -> Root:
        ledger, settings = self.ledger, self.settings
        end = bisect_right(ledger.days, episode.peak)
        begin = 0 if settings.fundamentals else max(0, end - episode.peak_window)
        numbers = Preparer(settings).extend(
            ledger.values[begin:end], ledger.inputs_in(begin, end) if settings.inputs else ()
        )
        return estimate_root(np.array(numbers[-episode.peak_window :]))

    def _rework(self, first: int, changes: Changes) -> None:
        """Recompute from an edit onward. Past alerts stand; new ones only say how the present has changed."""
        begin, computed = self._rerun(first)
        kept = min(first, self._written)
        self._fresh[first - kept :] = computed[first - begin :]
        self._written = kept
        announced, self.tracker = self.tracker.open, Tracker(self.settings.confirm, self.settings.release)
        for day, (reading, _) in zip(self.ledger.days[begin:], computed, strict=True):
            self.tracker.step(day, reading)
        found, last = self.tracker.open, len(self.ledger) - 1
        if announced and found and announced.direction == found.direction:
            found.start, found.peak = announced.start, max(found.peak, announced.start)
            return
        if announced:
            changes.alerts.append(self._alert("end", replace(announced, end=self.ledger.days[-1]), last, self._cause))
        if found:
            changes.alerts.append(self._alert("onset", found, last, self._cause))
            changes.backfilled.add(self.name)  # more corrections may be on their way

    def _rerun(self, first: int) -> tuple[int, list[Computed]]:
        """Readings from a lull before `first`: after `release` quiet ones, no episode remembers what came earlier."""
        lull = b"\0" * self.settings.release
        back = 2 * len(lull)
        while True:
            begin = max(0, first - back)
            self.calculator.seek(begin)
            computed = self.calculator.catch_up()
            if begin == 0 or lull in bytes(reading.above for reading, _ in computed[: first - begin]):
                return begin, computed
            back *= 8

    def _alert(self, kind: str, episode: Episode, place: int, cause: str) -> Alert:
        self._alerts += 1
        day, (reading, estimate) = self.ledger.days[place], self._fresh[place - self._written]
        return Alert(
            id=stable_id(self.name, self._alerts, kind, episode.direction, iso(day)),
            series=self.name,
            seq=self._alerts,
            kind=kind,
            direction=episode.direction,
            time=day,
            started=episode.start,
            peak=episode.peak,
            ended=episode.end,
            cause=cause,
            statistic=self.settings.statistic,
            value=self.ledger.values[place],
            bsadf=finite(reading.bsadf),
            threshold=finite(reading.threshold),
            p_value=finite(reading.p_value),
            measure=self._measure,
            estimate=estimate,
            **self.root_of(episode)._asdict(),
        )

    def _fresh_rows(self) -> Iterator[HistoryRow]:
        """The service's hottest loop, so `finite` is spelled out."""
        name, days, values, inputs = self.name, self.ledger.days, self.ledger.values, self.ledger.inputs
        for i, (reading, estimate) in enumerate(self._fresh, self._written):
            bsadf, threshold, p_value, adf, window, rising = reading
            yield HistoryRow(
                series=name,
                time=iso(days[i]),
                value=values[i],
                inputs=inputs.get(days[i]),
                bsadf=bsadf if bsadf == bsadf else None,
                threshold=threshold if threshold == threshold else None,
                p_value=p_value if p_value == p_value else None,
                adf=adf if adf == adf else None,
                window_length=window,
                direction=("up" if rising else "down") if bsadf > threshold else None,
                estimate=estimate,
            )

    def _summary(self, last: HistoryRow, source: str, now: float) -> Summary:
        tracker, digest, episode = self.tracker.dump(), self.config.fit_digest, self.tracker.open
        return Summary(
            name=self.name,
            version=self._stored.version + 1 if self._stored else 1,
            source=source,
            settings=self.settings,
            state={"tracker": tracker, "fit": digest} if tracker or digest else {},
            observations=len(self.ledger.days),
            gaps=self.ledger.gaps,
            alerts=self._alerts,
            time=last.time,
            value=last.value,
            bsadf=last.bsadf,
            threshold=last.threshold,
            p_value=last.p_value,
            direction=episode.direction if episode else None,
            started=iso(episode.start) if episode else None,
            measure=self._measure,
            estimate=last.estimate,
            received_at=now,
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
    return summary.settings != config.settings or summary.state.get("fit", "") != config.fit_digest
