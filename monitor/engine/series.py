"""One series in the engine: observations go in, and entries and alerts come out."""

import hashlib
import json
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Self

import numpy as np

from bubblewatch.core.detector import Reading
from bubblewatch.core.episodes import Episode, Tracker
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import iso
from bubblewatch.core.preparation import Preparer, transformed
from bubblewatch.core.roots import Root, estimate_root
from bubblewatch.core.settings import Settings
from bubblewatch.engine.gauge import Estimates, Gauge
from bubblewatch.engine.ledger import Ledger
from bubblewatch.engine.message import Observation
from bubblewatch.engine.plan import Treatment
from bubblewatch.sinks.records import Alert, Changes, Entry, History, Revision, Summary, finite, stored_settings

_new = tuple.__new__
_settings_json = lru_cache(maxsize=1024)(Settings.model_dump_json)


class Series:
    def __init__(self, name: str, treatment: Treatment, history: History | None = None, dated: bool = True) -> None:
        self.name, self.treatment, self.settings = name, treatment, treatment.settings
        self.ledger = Ledger(self.settings.frequency if dated else "daily", history)  # undated, day n is row n
        self.tracker = Tracker(self.settings.confirm, self.settings.release)
        self._settings_json = _settings_json(self.settings)
        self._measure = treatment.fit.measure if treatment.fit else None
        self._gauge = Gauge(name, treatment, self.ledger, 0)
        self._stored: Summary | None = None
        self._alerts = 0
        self._written = len(self.ledger)  # observations whose stored entries still hold
        self._fresh: list[tuple[Reading, float | None]] = []  # readings and estimates of the observations after them
        self._edited_from: int | None = None
        self._cause = "revision"

    @classmethod
    def restore(cls, treatment: Treatment, summary: Summary, history: History) -> Self:
        """Under changed settings the readings are computed afresh. Raises `Rejection` if the past does not fit them."""
        series = cls(summary.name, treatment, history)
        series._stored, series._alerts = summary, summary.alerts
        series.tracker.load(json.loads(summary.state).get("tracker", {}))
        if is_outdated(summary, treatment):
            series._check_past()
            series._edited_from, series._cause = 0, "settings"
        else:
            series._gauge = Gauge(summary.name, treatment, series.ledger, len(series.ledger))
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
        changes.revisions.append(Revision(self.name, time, old_value, old_inputs, observation.value, now))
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
        readings, estimates = self._gauge.catch_up()
        self._fresh += zip(readings, estimates, strict=True)
        for i, reading in enumerate(readings, place):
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
            changes.entries += self._fresh_entries()
            self._written, self._fresh = len(ledger.days), []
            self._stored = self._summary(changes.entries[-1], source, now)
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
        begin, readings, estimates = self._rerun(first)
        kept = min(first, self._written)
        self._fresh[first - kept :] = zip(readings[first - begin :], estimates[first - begin :], strict=True)
        self._written = kept
        announced, self.tracker = self.tracker.open, Tracker(self.settings.confirm, self.settings.release)
        for day, reading in zip(self.ledger.days[begin:], readings, strict=True):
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

    def _rerun(self, first: int) -> tuple[int, list[Reading], Estimates]:
        """Readings from a lull before `first`: after `release` quiet ones, no episode remembers what came earlier."""
        lull = b"\0" * self.settings.release
        back = 2 * len(lull)
        while True:
            begin = max(0, first - back)
            self._gauge = Gauge(self.name, self.treatment, self.ledger, begin)
            readings, estimates = self._gauge.catch_up()
            if begin == 0 or lull in bytes(reading.above for reading in readings[: first - begin]):
                return begin, readings, estimates
            back *= 8

    def _alert(self, kind: str, episode: Episode, place: int, cause: str) -> Alert:
        self._alerts += 1
        day, (reading, estimate) = self.ledger.days[place], self._fresh[place - self._written]
        identity = json.dumps([self.name, self._alerts, kind, episode.direction, iso(day)])
        return Alert(
            hashlib.sha256(identity.encode()).hexdigest()[:32], self.name, self._alerts, kind, episode.direction, day,
            episode.start, episode.peak, episode.end, cause, self.settings.statistic, self.ledger.values[place],
            finite(reading.bsadf), finite(reading.threshold), finite(reading.p_value), self._measure, estimate,
            *self.root_of(episode),
        )  # fmt: skip

    def _fresh_entries(self) -> Iterator[Entry]:
        """The service's hottest loop, so `finite` and the named tuple's constructor are spelled out."""
        name, days, values, inputs = self.name, self.ledger.days, self.ledger.values, self.ledger.inputs
        for i, (reading, estimate) in enumerate(self._fresh, self._written):
            bsadf, threshold, p_value, adf, window, rising = reading
            yield _new(Entry, (
                name, iso(days[i]), values[i], inputs.get(days[i]), bsadf if bsadf == bsadf else None,
                threshold if threshold == threshold else None, p_value if p_value == p_value else None,
                adf if adf == adf else None, window, ("up" if rising else "down") if bsadf > threshold else None,
                estimate,
            ))  # fmt: skip

    def _summary(self, last: Entry, source: str, now: float) -> Summary:
        tracker, digest, episode = self.tracker.dump(), self.treatment.fit_digest, self.tracker.open
        state = json.dumps({"tracker": tracker, "fit": digest}) if tracker or digest else "{}"
        return Summary(
            self.name, self._stored.version + 1 if self._stored else 1, source, self._settings_json, state,
            len(self.ledger.days), self.ledger.gaps, self._alerts, last.time, last.value, last.bsadf, last.threshold,
            last.p_value, episode.direction if episode else None, iso(episode.start) if episode else None,
            self._measure, last.estimate, now,
        )  # fmt: skip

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


def is_outdated(summary: Summary, treatment: Treatment) -> bool:
    """Whether the stored readings were computed under other settings, or with another fit."""
    digest = json.loads(summary.state).get("fit", "")
    return stored_settings(summary.settings) != treatment.settings or digest != treatment.fit_digest
