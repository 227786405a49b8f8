"""Turns one series' readings into its alerts and notices."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.episodes import EpisodeTracker, Event
from bubblewatch.core.detection.following import past_episode, root_of, track_episodes
from bubblewatch.core.detection.grades import SeverityGrader
from bubblewatch.core.detection.notices import LONG_GAP, NoticeFactory, Point
from bubblewatch.core.detection.preparation import divided
from bubblewatch.core.periods import iso, spell_day
from bubblewatch.core.records import Alert, Episode, Notice, PastEpisode, finite, stable_id
from bubblewatch.core.settings import Settings
from bubblewatch.core.write_batch import ESTIMATE, JUMPED, WriteBatch
from bubblewatch.engine.observations import ObservationLog
from bubblewatch.engine.readings import ReadingCalculator
from bubblewatch.engine.series_config import SeriesConfig


class AlertGenerator:
    """`begin` is always the place in the ledger of the first of `columns`.

    An alert stands once it is raised. Notices and past episodes follow the data: a revision can withdraw them.
    """

    def __init__(
        self, name: str, config: SeriesConfig, ledger: ObservationLog, calculator: ReadingCalculator, origin: int | None
    ) -> None:
        self._name, self._settings, self._ledger, self._calculator = name, config.settings, ledger, calculator
        self.measure = config.fit.measure if config.fit else None
        self.tracker = EpisodeTracker(self._settings.confirm, self._settings.release)
        self.alerts = 0  # raised so far
        self.notices: list[Notice] = []  # not yet handed over
        self.episodes: list[PastEpisode] = []  # likewise
        self._dated = origin is None
        self._wording = NoticeFactory(
            name, self._settings.divide_by, partial(spell_day, dated=self._dated, origin=origin or 0)
        )
        self._grader = SeverityGrader(self._settings, calculator, self._wording, self._dated)

    def advance(self, begin: int, columns: Floats, changes: WriteBatch) -> None:
        for i, (kind, episode) in self._follow(begin, columns):
            changes.alerts.append(alert := self._alert(kind, episode, begin + i, columns[:, i], "reading"))
            if kind == "end" and episode.revised_start:
                self.episodes.append(past_episode(self._name, self._calculator, episode, begin + i))
            elif kind == "end":  # its root is not estimated twice
                self.episodes.append(PastEpisode._make(getattr(alert, name) for name in PastEpisode._fields))

    def rework(self, begin: int, edited: int, columns: Floats, cause: str, changes: WriteBatch) -> None:
        """Go over the past again from the place `edited`. New alerts only say how the present has changed."""
        day = self._ledger.days[edited]
        kept, self.notices = [notice for notice in self.notices if notice.time < day], []
        announced, self.tracker = self.tracker.open, EpisodeTracker(self._settings.confirm, self._settings.release)
        self._grader = SeverityGrader(self._settings, self._calculator, self._wording, self._dated)
        self.episodes = [episode for episode in self.episodes if episode.time < day]
        for i, (kind, episode) in self._follow(begin, columns):
            if kind == "end" and begin + i >= edited:
                self.episodes.append(past_episode(self._name, self._calculator, episode, begin + i))
        self.notices = kept + [notice for notice in self.notices if notice.time >= day]
        found, last = self.tracker.open, len(self._ledger) - 1
        if announced and found and announced.direction == found.direction:
            found.revised_start = found.start if found.start != announced.start else None
            found.start, found.peak = announced.start, max(found.peak, announced.start)
            return
        if announced:
            ended = replace(announced, end=self._ledger.days[-1])
            changes.alerts.append(self._alert("end", ended, last, columns[:, -1], cause))
        if found:
            changes.alerts.append(self._alert("onset", found, last, columns[:, -1], cause))
            changes.backfilled.add(self._name)  # more corrections may be on their way

    def _follow(self, begin: int, columns: Floats) -> Iterator[tuple[int, Event]]:
        self.notices += data_notices(self._wording, self._settings, self._ledger, begin, columns[JUMPED])
        return track_episodes(self.tracker, self._grader, self._calculator, begin, columns, self.notices)

    def _alert(self, kind: str, episode: Episode, place: int, column: Floats, cause: str) -> Alert:
        self.alerts += 1
        day, cells = self._ledger.days[place], column.tolist()
        bsadf, threshold, p_value = map(finite, cells[:3])
        return Alert(
            id=stable_id(self._name, self.alerts, kind, episode.direction, iso(day)),
            series=self._name,
            seq=self.alerts,
            kind=kind,
            direction=episode.direction,
            time=day,
            started=episode.start,
            peak=episode.peak,
            ended=episode.end,
            cause=cause,
            statistic=self._settings.statistic,
            value=self._ledger.values[place],
            bsadf=bsadf,
            threshold=threshold,
            p_value=p_value,
            measure=self.measure,
            estimate=finite(cells[ESTIMATE]),
            severity=episode.severity,
            escalated=episode.escalated,
            rise=episode.rise,
            rise_since=episode.rise_since,
            robust_p_value=episode.robust_p_value,
            **root_of(self._calculator, episode, interval=kind == "end")._asdict(),
        )


def data_notices(
    wording: NoticeFactory, settings: Settings, ledger: ObservationLog, begin: int, jumped: Floats
) -> list[Notice]:
    """The gaps and jumps among the observations that `jumped` covers."""
    found = []
    if ledger.gaps:
        for place, missing in ledger.gaps_in(begin, begin + len(jumped), LONG_GAP[ledger.frequency]):
            found.append(wording.gap(*_step_to(place, settings, ledger), missing, ledger.frequency))
    if settings.jumps != "ignore":
        for i in jumped.nonzero()[0].tolist():
            found.append(wording.jump(*_step_to(begin + i, settings, ledger), settings.jumps == "mend"))
    return found


def _step_to(place: int, settings: Settings, ledger: ObservationLog) -> tuple[Point, Point]:
    days, values = ledger.days[place - 1 : place + 1], ledger.values[place - 1 : place + 1]
    levels = divided(settings, values, ledger.inputs_in(place - 1, place + 1)).tolist()
    before, now = map(Point, days, values, levels)
    return before, now
